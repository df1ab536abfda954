//! Linear dependence among sparse rows, by Gaussian elimination with threshold pivoting.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::Monitor;
use crate::model::Qp;
use crate::model::matrix::DROPPED;
use crate::model::vector::larger;
use crate::{Matrix, Status};

/// An entry that has cancelled to this fraction of the terms that made it is zero.
const CANCELLED: f64 = 1e-10;
/// A pivot is at least this fraction of the largest entry left in its row; among those, the
/// column with the fewest rows to come wins.
const THRESHOLD: f64 = 0.1;

/// A sparse vector as index and value pairs.
pub(crate) type Sparse = Vec<(usize, f64)>;

/// A dense vector with the list of its nonzeros, and the size of the terms summed into each.
pub(crate) struct Accumulator {
    sums: Vec<(f64, f64)>,
    touched: Vec<usize>,
}

impl Accumulator {
    pub fn new(len: usize) -> Self {
        Self { sums: vec![(0.0, 0.0); len], touched: Vec::new() }
    }

    /// Returns whether the entry is new.
    pub fn add(&mut self, index: usize, term: f64) -> bool {
        let (sum, size) = &mut self.sums[index];
        let is_new = *size == 0.0 && term != 0.0;
        (*sum, *size) = (*sum + term, *size + term.abs());
        if is_new {
            self.touched.push(index);
        }
        is_new
    }

    fn get(&self, index: usize) -> f64 {
        let (sum, size) = self.sums[index];
        if sum.abs() > CANCELLED * size { sum } else { 0.0 }
    }

    /// The entries that have not cancelled. The accumulator is empty afterwards.
    pub fn take(&mut self) -> Sparse {
        let entries = self
            .touched
            .iter()
            .map(|&index| (index, self.get(index)))
            .filter(|e| e.1 != 0.0)
            .collect();
        self.touched.drain(..).for_each(|index| self.sums[index] = (0.0, 0.0));
        entries
    }
}

/// An independent row, after the elimination of the earlier ones from it.
struct Reduced {
    row: usize,
    pivot: (usize, f64),
    entries: Sparse,
    /// The multiple of each earlier reduced row that was taken off.
    multipliers: Sparse,
}

/// The rows in the order of elimination: equalities first, and short rows before long ones.
///
/// Otherwise it is a breadth-first search in reverse. So a chain or a tree is taken from its ends,
/// and no row has to be reduced by many others.
fn elimination_order(
    qp: &Qp,
    rows: &Matrix,
    chosen: &[usize],
    counts: &impl Fn(usize) -> bool,
) -> Vec<usize> {
    let mut is_waiting = vec![false; qp.m()];
    chosen.iter().for_each(|&i| is_waiting[i] = true);
    let mut is_open: Vec<bool> = (0..qp.n()).map(counts).collect();
    let mut order = Vec::with_capacity(chosen.len());
    for &root in chosen.iter().rev() {
        let mut next = order.len();
        order.extend(std::mem::take(&mut is_waiting[root]).then_some(root));
        while let Some(&row) = order.get(next) {
            for (j, _) in rows.col(row).iter().filter(|entry| std::mem::take(&mut is_open[entry.0]))
            {
                let neighbours = qp.a.col(j).iter().map(|entry| entry.0);
                order.extend(neighbours.filter(|&i| std::mem::take(&mut is_waiting[i])));
            }
            next += 1;
        }
    }
    order.reverse();
    let length = |i: usize| rows.col(i).iter().filter(|entry| counts(entry.0)).count().max(1);
    order.sort_by_cached_key(|&i| (!qp.is_fixed(qp.n() + i), length(i).ilog(4)));
    order
}

/// Up to `most` combinations of the given rows that vanish on the columns where `counts` holds.
///
/// Each starts with a dependent row, at weight 1, that no other combination holds. `rows` is `Aᵀ`.
pub(crate) fn vanishing_combinations(
    qp: &Qp,
    rows: &Matrix,
    chosen: impl Iterator<Item = usize>,
    counts: impl Fn(usize) -> bool,
    most: usize,
    monitor: &mut dyn Monitor,
) -> Result<Vec<Sparse>, Status> {
    let start = monitor.now();
    let chosen = elimination_order(qp, rows, &Vec::from_iter(chosen), &counts);
    let mut to_come = vec![0u32; qp.n()];
    chosen.iter().flat_map(|&i| rows.col(i).row).for_each(|&j| to_come[j as usize] += 1);
    let mut reduced = Vec::<Reduced>::new();
    let mut combinations = Vec::new();
    let mut pivot_of = vec![DROPPED; qp.n()];
    let mut waiting = BinaryHeap::new();
    let (mut work, mut weights) = (Accumulator::new(qp.n()), Accumulator::new(chosen.len()));
    for row in chosen {
        if combinations.len() == most {
            break;
        }
        monitor.poll()?;
        rows.col(row).iter().for_each(|(j, _)| to_come[j] -= 1);
        let add = |work: &mut Accumulator, waiting: &mut BinaryHeap<_>, j: usize, term: f64| {
            if work.add(j, term) && pivot_of[j] != DROPPED {
                waiting.push(Reverse(pivot_of[j] as usize));
            }
        };
        rows.col(row)
            .iter()
            .filter(|entry| counts(entry.0))
            .for_each(|(j, v)| add(&mut work, &mut waiting, j, v));
        let mut multipliers = Vec::new();
        while let Some(Reverse(index)) = waiting.pop() {
            let earlier = &reduced[index];
            let multiplier = work.get(earlier.pivot.0) / earlier.pivot.1;
            if multiplier != 0.0 {
                earlier
                    .entries
                    .iter()
                    .for_each(|&(j, v)| add(&mut work, &mut waiting, j, -multiplier * v));
                multipliers.push((index, multiplier));
            }
        }
        let entries = work.take();
        let largest = entries.iter().fold(0.0, |most, entry| larger(most, entry.1.abs()));
        let candidates = entries.iter().filter(|entry| entry.1.abs() >= THRESHOLD * largest);
        match candidates.min_by_key(|entry| to_come[entry.0]) {
            Some(&pivot) => {
                pivot_of[pivot.0] = reduced.len() as u32;
                reduced.push(Reduced { row, pivot, entries, multipliers });
            }
            None => combinations.push(combination(row, &multipliers, &reduced, &mut weights)),
        }
    }
    let least = reduced.iter().map(|row| row.pivot.1.abs()).min_by(f64::total_cmp);
    monitor.inform().non_negligible_pivot = least.unwrap_or(0.0);
    monitor.charge(start, |times| &mut times.find_dependent);
    Ok(combinations)
}

/// Writes `row − Σ multiplier × reduced row` in terms of the original rows.
fn combination(
    row: usize,
    multipliers: &Sparse,
    reduced: &[Reduced],
    weights: &mut Accumulator,
) -> Sparse {
    let mut combination = vec![(row, 1.0)];
    let mut waiting = BinaryHeap::new();
    let mut source = multipliers;
    let mut weight = 1.0;
    loop {
        waiting.extend(
            source
                .iter()
                .filter(|entry| weights.add(entry.0, -weight * entry.1))
                .map(|entry| entry.0),
        );
        let Some(index) = waiting.pop() else { break };
        (source, weight) = (&reduced[index].multipliers, weights.get(index));
        if weight != 0.0 {
            combination.push((reduced[index].row, weight));
        }
    }
    weights.take();
    combination
}

/// The equality rows that follow from the others. One that contradicts them stays, to be proved
/// infeasible.
pub(crate) fn redundant_equalities(qp: &Qp, monitor: &mut dyn Monitor) -> Result<Vec<u32>, Status> {
    let rows = &qp.a.transpose();
    let n = qp.n();
    let equalities = (0..qp.m()).filter(|&i| qp.is_equality(n + i));
    let agrees = |combination: &Sparse| {
        let terms = combination.iter().map(|&(i, weight)| weight * qp.lower[n + i]);
        terms.clone().sum::<f64>().abs() <= CANCELLED * terms.map(f64::abs).sum::<f64>()
    };
    let combinations = vanishing_combinations(qp, rows, equalities, |_| true, usize::MAX, monitor)?;
    Ok(combinations.into_iter().filter(agrees).map(|combination| combination[0].0 as u32).collect())
}
