//! Splitting a certificate of infeasibility into parts that each prove something alone.
//!
//! It is Fourier–Motzkin elimination, guided by the multipliers. In each variable the positive
//! terms balance the negative ones, so they can be paired off as in a transport problem, and the
//! pairs are fewer than the inequalities that they replace. On a network this is the decomposition
//! of a flow into paths and cycles, and takes time nearly in proportion to its size.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::dependence::{Accumulator, Sparse};
use crate::model::{Monitor, memory};
use crate::{Matrix, Status};

/// The memory is probed each time that this many entries have been made.
const PROBE_PERIOD: usize = 1 << 15;
/// What an entry may come to take, and what the growth of the lists takes for each inequality.
const BYTES_PER_ENTRY: usize = 200;
const BYTES_PER_INEQUALITY: usize = 300;
/// Right-hand sides that differ by less than this fraction of their terms are equal.
const ROUNDING: f64 = 1e-13;

/// `entries · x ≥ bound`, which the certificate holds `weight` times.
struct Inequality {
    entries: Sparse,
    bound: f64,
    /// The size of the terms of the bound.
    size: f64,
    cost: f64,
    /// Zero once it has been used up.
    weight: f64,
    /// The two earlier ones that it sums, with their factors.
    parents: [(u32, f64); 2],
}

struct Elimination {
    all: Vec<Inequality>,
    /// The inequalities that hold each variable, or once did, and how many still do.
    holders: Vec<Vec<u32>>,
    counts: Vec<u32>,
    /// The last inequality with each hash of its normal.
    parallel: HashMap<u64, u32>,
    /// The best of those that have no variable left, and what it proves for its cost.
    best: Option<(usize, f64)>,
    entries: usize,
}

impl Elimination {
    fn add(&mut self, mut new: Inequality) {
        let index = self.all.len();
        new.entries.sort_unstable_by_key(|entry| entry.0);
        self.entries += 1 + new.entries.len();
        let Some(&(_, lead)) = new.entries.first() else {
            let merit = (new.bound - ROUNDING * new.size) / new.cost;
            if merit > self.best.map_or(0.0, |best| best.1) {
                self.best = Some((index, merit));
                self.all.push(new);
            }
            return;
        };
        // Of two with one normal, the stronger takes the weight of both.
        let normal = |own: &Inequality| -> Vec<(usize, u32)> {
            let unit = own.entries.first().map_or(1.0, |entry| entry.1.abs());
            own.entries.iter().map(|&(j, value)| (j, ((value / unit) as f32).to_bits())).collect()
        };
        let key = normal(&new);
        let hash = FixedState::default().hash_one(&key);
        if let Some(&other) = self.parallel.get(&hash)
            && let old = &mut self.all[other as usize]
            && normal(old) == key
        {
            let ratio = lead / old.entries[0].1;
            let gain = new.bound - ratio * old.bound;
            let is_tie = gain.abs() <= ROUNDING * new.size;
            if if is_tie { new.cost >= ratio * old.cost } else { gain < 0.0 } {
                old.weight += new.weight * ratio;
                return;
            }
            new.weight += old.weight / ratio;
            self.retire(other as usize);
        }
        self.parallel.insert(hash, index as u32);
        for &(j, _) in &new.entries {
            self.holders[j].push(index as u32);
            self.counts[j] += 1;
        }
        self.all.push(new);
    }

    fn retire(&mut self, index: usize) -> Sparse {
        let old = &mut self.all[index];
        old.weight = 0.0;
        old.entries.iter().for_each(|&(j, _)| self.counts[j] -= 1);
        std::mem::take(&mut old.entries)
    }

    /// Replaces the inequalities that hold variable `j` by sums that do not.
    fn eliminate(&mut self, j: usize, sum: &mut Accumulator) {
        // For each sign: the inequality, its entries, the size of its entry, and its weighted term.
        let mut sides: [Vec<(usize, Sparse, f64, f64)>; 2] = Default::default();
        for index in std::mem::take(&mut self.holders[j]).into_iter().map(|index| index as usize) {
            let Inequality { ref entries, weight, .. } = self.all[index];
            if let Ok(place) = entries.binary_search_by_key(&j, |entry| entry.0) {
                let value = entries[place].1;
                sides[usize::from(value < 0.0)].push((
                    index,
                    self.retire(index),
                    value.abs(),
                    weight * value.abs(),
                ));
            }
        }
        // The small terms come first, so that what is left over at the end is only rounding.
        sides.iter_mut().for_each(|side| side.sort_by(|a, b| b.3.total_cmp(&a.3)));
        let [positive, negative] = &mut sides;
        while let (Some(first), Some(second)) = (positive.last_mut(), negative.last_mut()) {
            let term = first.3.min(second.3);
            let mut new = Inequality {
                entries: Vec::new(),
                bound: 0.0,
                size: 0.0,
                cost: 0.0,
                weight: term,
                parents: [(0, 0.0); 2],
            };
            for (parent, (index, entries, entry, left)) in
                new.parents.iter_mut().zip([first, second])
            {
                let old = &self.all[*index];
                entries.iter().for_each(|&(k, value)| _ = sum.add(k, value / *entry));
                new.bound += old.bound / *entry;
                new.size += old.size / *entry;
                new.cost += old.cost / *entry;
                *parent = (*index as u32, 1.0 / *entry);
                *left -= term;
            }
            new.entries = sum.take();
            self.add(new);
            for side in [&mut *positive, &mut *negative] {
                side.pop_if(|last| !last.3.is_normal());
            }
        }
    }
}

/// The weight of each member in the part that proves the most for its cost; zeros if there is none.
///
/// Each column of `members` is a normal and then its bound. The normals sum to zero.
pub(crate) fn strongest_part(
    members: &Matrix,
    costs: impl Iterator<Item = f64>,
    monitor: &mut dyn Monitor,
) -> Result<Vec<f64>, Status> {
    let n = members.nrows() - 1;
    let mut state = Elimination {
        all: Vec::new(),
        holders: vec![Vec::new(); n],
        counts: vec![0; n],
        parallel: HashMap::default(),
        best: None,
        entries: 0,
    };
    // Each member is the sum of itself and nothing.
    for (k, cost) in costs.enumerate() {
        let bound = members.get(n, k);
        let entries = members.col(k).iter().filter(|entry| entry.0 < n).collect();
        state.add(Inequality {
            entries,
            bound,
            size: bound.abs(),
            cost,
            weight: 1.0,
            parents: [(k as u32, 1.0), (0, 0.0)],
        });
    }
    let originals = state.all.len();
    let mut waiting: BinaryHeap<_> = (0..n).map(|j| Reverse((state.counts[j], j))).collect();
    let mut sum = Accumulator::new(n);
    while let Some(Reverse((count, j))) = waiting.pop() {
        if state.counts[j] > count {
            waiting.push(Reverse((state.counts[j], j)));
            continue;
        }
        if state.entries >= PROBE_PERIOD {
            let bytes = BYTES_PER_ENTRY * std::mem::take(&mut state.entries)
                + BYTES_PER_INEQUALITY * state.all.len();
            memory::require(bytes, "the search for a conflict")
                .map_err(|error| monitor.fail(&error))?;
            monitor.poll()?;
        }
        state.eliminate(j, &mut sum);
    }

    let mut shares = vec![0.0; state.all.len()];
    state.best.inspect(|best| shares[best.0] = 1.0);
    let mut weights = vec![0.0; members.ncols()];
    for (index, own) in state.all.iter().enumerate().rev() {
        let share = shares[index];
        let targets = if index < originals { &mut weights } else { &mut shares };
        own.parents.iter().for_each(|&(parent, factor)| targets[parent as usize] += share * factor);
    }
    Ok(weights)
}
