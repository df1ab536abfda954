//! New vectors for a reduced problem, as long as they differ only where no reduction has looked.

use super::{Reduction, Step};
use crate::model::Qp;
use crate::model::matrix::DROPPED;

pub(crate) struct Patch {
    /// The problem that the reduced one stands for, and the reduced one.
    source: Qp,
    pub reduced: Qp,
    /// The place in the reduced problem of each cost, and of each entity's bounds. It is
    /// [`DROPPED`] if a reduction has changed them, or relies on them.
    costs: Vec<u32>,
    bounds: Vec<u32>,
}

/// What the methods may take for granted about a pair of bounds.
fn kind(qp: &Qp, k: usize) -> [bool; 3] {
    [qp.is_fixed(k), qp.lower[k].is_finite(), qp.upper[k].is_finite()]
}

impl Patch {
    pub fn new(source: &Qp, reduction: &Reduction, reduced: &Qp) -> Self {
        let n = source.n();
        let mut places = vec![DROPPED; source.size()];
        reduction.kept.iter().zip(0..).for_each(|(&k, place)| places[k as usize] = place);
        let mut bounds = places.clone();
        for k in (0..source.size()).filter(|&k| places[k] == DROPPED) {
            match k.checked_sub(n) {
                None => source.a.col(k).iter().for_each(|(i, _)| bounds[n + i] = DROPPED),
                Some(i) => reduction.rows.row(i).iter().for_each(|(j, _)| bounds[j] = DROPPED),
            }
        }
        for step in &reduction.steps {
            if let Step::Duplicate(duplicate) = step {
                bounds[n + duplicate.kept] = DROPPED;
            }
        }
        let moved = places[..n].iter().zip(&reduction.moved);
        let costs = moved.map(|(&place, &size)| if size == 0.0 { place } else { DROPPED });
        Self { source: source.clone(), reduced: reduced.clone(), costs: costs.collect(), bounds }
    }

    /// Takes the vectors of a problem with the same matrices. Returns false if that needs a new
    /// presolve, and is then of no more use.
    pub fn follow(&mut self, new: &Qp) -> bool {
        let Self { source, reduced, costs, bounds } = self;
        if new.caps != source.caps {
            return false;
        }
        for ((&g, old), &place) in new.g.iter().zip(&mut source.g).zip(&*costs) {
            match reduced.g.get_mut(place as usize) {
                Some(own) => (*own, *old) = (g, g),
                None if g == *old => {}
                None => return false,
            }
        }
        for (k, &place) in bounds.iter().enumerate() {
            let pair = (new.lower[k], new.upper[k]);
            if pair != (source.lower[k], source.upper[k]) {
                if place == DROPPED || kind(new, k) != kind(source, k) {
                    return false;
                }
                (source.lower[k], source.upper[k]) = pair;
                (reduced.lower[place as usize], reduced.upper[place as usize]) = pair;
            }
        }
        reduced.f += new.f - std::mem::replace(&mut source.f, new.f);
        true
    }
}
