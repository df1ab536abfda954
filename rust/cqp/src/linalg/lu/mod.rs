//! A sparse LU factorisation whose columns are replaced one at a time.
//!
//! A solve costs in proportion to the entries that it meets, and a replacement to those of one
//! solve. Each column has a *slot*, its place in the order of elimination, which a column that
//! replaces it takes over.
//!
//! G. Dantzig and W. Orchard-Hays, "The product form for the inverse in the simplex method", Math.
//! Tables Aids Comput. 8 (1954).

mod factor;

/// Each replacement adds its rounding to every later solve.
const MAX_UPDATES: usize = 200;
/// Listing an entry of a solution costs as much as this many entries of a factor.
const ENTRY_WORK: usize = 3;

/// Sparse columns that are appended one after another.
#[derive(Default)]
pub(crate) struct Columns {
    ends: Vec<u32>,
    entries: Vec<(u32, f64)>,
}

impl Columns {
    pub fn clear(&mut self) {
        self.ends.clear();
        self.ends.push(0);
        self.entries.clear();
    }

    #[inline(always)]
    pub fn push(&mut self, row: usize, value: f64) {
        self.entries.push((row as u32, value));
    }

    /// Ends a column, and returns whether it has entries.
    #[inline(always)]
    pub fn close(&mut self) -> bool {
        let end = self.entries.len() as u32;
        let is_empty = self.ends.last() == Some(&end);
        self.ends.push(end);
        !is_empty
    }

    #[inline(always)]
    pub fn col(&self, j: usize) -> &[(u32, f64)] {
        &self.entries[self.ends[j] as usize..self.ends[j + 1] as usize]
    }
}

/// A dense vector that marks the entries which may not be zero.
#[derive(Default)]
struct Marked {
    values: Vec<f64>,
    marks: Vec<u64>,
}

#[inline(always)]
fn mark(marks: &mut [u64], k: usize) {
    marks[k / 64] |= 1 << (k % 64);
}

impl Marked {
    #[inline(always)]
    fn add(&mut self, k: usize, value: f64) {
        self.values[k] += value;
        mark(&mut self.marks, k);
    }

    /// Subtracts a multiple of a column, and returns the work.
    #[inline(always)]
    fn subtract(&mut self, multiple: f64, column: &[(u32, f64)]) -> usize {
        if multiple == 0.0 {
            return 0;
        }
        column.iter().for_each(|&(k, value)| self.add(k as usize, -multiple * value));
        column.len()
    }

    /// Hands over each marked entry, and leaves zeros.
    #[inline(always)]
    fn drain(&mut self, mut take: impl FnMut(usize, f64)) {
        for (word, marks) in self.marks.iter_mut().enumerate() {
            while *marks != 0 {
                let k = 64 * word + marks.trailing_zeros() as usize;
                *marks &= *marks - 1;
                take(k, std::mem::take(&mut self.values[k]));
            }
        }
    }
}

#[derive(Default)]
pub(crate) struct Lu {
    /// The slot of each row.
    slots: Vec<u32>,
    /// The triangles, with each column divided by its pivot, and which columns have entries.
    lower: Columns,
    upper: Columns,
    filled: [Vec<u64>; 2],
    /// What the entry of each slot is multiplied by at the end of a solve.
    inverse: Vec<f64>,
    /// The solution for each column that has come in since, its slot, and its reciprocal pivot.
    replacements: Columns,
    pivots: Vec<(u32, f64)>,
    vector: Marked,
    scratch: factor::Scratch,
    /// The entries that all its calls have met.
    pub work: usize,
    /// Those of the last factorisation, and those that solves have met in replacements since.
    factor_work: usize,
    update_work: usize,
}

impl Lu {
    /// Adds an entry to the right-hand side of the next solve.
    #[inline(always)]
    pub fn add(&mut self, row: usize, value: f64) {
        self.vector.add(self.slots[row] as usize, value);
    }

    /// Writes the slots, in order, and the values of the solution that are larger than `least`.
    pub fn solve(&mut self, least: f64, solution: &mut Vec<(u32, f64)>) {
        let Self { vector, filled: [in_lower, in_upper], .. } = self;
        let mut work = vector.marks.len();
        for (word, filled) in in_lower.iter().enumerate() {
            let mut due = *filled;
            while let found @ 1.. = vector.marks[word] & due {
                let bit = found.trailing_zeros() as usize;
                due &= !1 << bit;
                work += vector
                    .subtract(vector.values[64 * word + bit], self.lower.col(64 * word + bit));
            }
        }
        for (word, filled) in in_upper.iter().enumerate().rev() {
            let mut due = *filled;
            while let found @ 1.. = vector.marks[word] & due {
                let bit = found.ilog2() as usize;
                due &= (1 << bit) - 1;
                work += vector
                    .subtract(vector.values[64 * word + bit], self.upper.col(64 * word + bit));
            }
        }
        let mut updates = self.pivots.len();
        for (index, &(slot, inverse)) in self.pivots.iter().enumerate() {
            let own = &mut vector.values[slot as usize];
            *own = if (*own * inverse).abs() > least { *own * inverse } else { 0.0 };
            let multiple = *own;
            updates += vector.subtract(multiple, self.replacements.col(index));
        }
        solution.clear();
        vector.drain(|slot, value| {
            let value = value * self.inverse[slot];
            if value.abs() > least {
                solution.push((slot as u32, value));
            }
        });
        self.update_work += updates;
        self.work += work + updates + ENTRY_WORK * solution.len();
    }

    /// Replaces the column in `slot` by the one for which a solve gave `solution`.
    pub fn update(&mut self, slot: usize, solution: &[(u32, f64)]) {
        for &(k, value) in solution {
            let unscaled = value / self.inverse[k as usize];
            match k as usize == slot {
                true => self.pivots.push((k, 1.0 / unscaled)),
                false => self.replacements.push(k as usize, unscaled),
            }
        }
        self.replacements.close();
        self.inverse[slot] = 1.0;
    }

    /// Whether the replacements have cost more than new factors would, or risk their accuracy.
    pub fn is_worn(&self) -> bool {
        self.update_work > self.factor_work || self.pivots.len() >= MAX_UPDATES
    }

    pub fn is_updated(&self) -> bool {
        !self.pivots.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    /// A few random entries, and a large one in row `own`.
    fn column(size: usize, own: usize, rng: &mut Rng) -> Vec<f64> {
        let mut column = vec![0.0; size];
        (0..3).for_each(|_| column[rng.usize(..size)] = rng.f64() - 0.5);
        column[own] = 2.0;
        column
    }

    fn factored(dense: &[Vec<f64>], lu: &mut Lu, order: &mut Vec<u32>) -> Option<usize> {
        let mut matrix = Columns::default();
        matrix.clear();
        for column in dense {
            let entries = column.iter().enumerate().filter(|entry| *entry.1 != 0.0);
            entries.for_each(|(i, &value)| matrix.push(i, value));
            matrix.close();
        }
        lu.factor(&matrix, usize::MAX, order)
    }

    #[test]
    fn it_solves_after_any_replacements_and_finds_a_repeated_column() {
        let rng = &mut Rng::with_seed(0);
        for size in [2, 7, 64, 65, 300] {
            let mut dense: Vec<_> = (0..size).map(|j| column(size, j, rng)).collect();
            let (mut lu, mut order, mut solution) = (Lu::default(), Vec::new(), Vec::new());
            assert_eq!(factored(&dense, &mut lu, &mut order), Some(size));
            for _ in 0..50 {
                let slot = rng.usize(..size);
                let entering = column(size, order[slot] as usize, rng);
                entering.iter().enumerate().for_each(|(i, &value)| lu.add(i, value));
                lu.solve(0.0, &mut solution);
                for (i, wanted) in entering.iter().enumerate() {
                    let terms =
                        solution.iter().map(|&(k, x)| dense[order[k as usize] as usize][i] * x);
                    assert!((terms.sum::<f64>() - wanted).abs() < 1e-12);
                }
                lu.update(slot, &solution);
                dense[order[slot] as usize] = entering;
            }
            dense[0] = dense[size - 1].clone();
            assert_eq!(factored(&dense, &mut lu, &mut order), Some(size - 1));
        }
    }
}
