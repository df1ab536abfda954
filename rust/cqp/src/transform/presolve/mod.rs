//! Presolve: reductions that remove rows and variables, and their undoing.
//!
//! No reduction changes an entry of `H` or `A`. The reduced matrices are therefore submatrices, and
//! stay valid for as long as the same entities are kept, whatever happens to `g` and the bounds.
//!
//! N. Gould and Ph. Toint, "Preprocessing for quadratic programming", Math. Programming 100 (2004).

mod columns;
mod duplicates;
mod patch;
mod rows;

use std::cell::OnceCell;
use std::sync::Arc;

pub(super) use columns::denoised;
pub(crate) use patch::Patch;

use crate::model::matrix::{ByRows, DROPPED};
use crate::model::settings::PresolveSettings;
use crate::model::vector::keep;
use crate::model::{Monitor, Point, Qp, Tolerance};
use crate::{Matrix, Status};

/// Long chains of reductions are rare, and each pass may read every row.
const MAX_PASSES: usize = 24;
/// The entries examined between polls of the limits.
const POLL_WORK: usize = 1 << 14;
/// Quantities this close, relative to the terms that made them, are equal but for rounding.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// Which reductions to make.
#[derive(Clone, Copy)]
pub(crate) struct Rules<'a> {
    pub settings: PresolveSettings,
    /// The violation of a row that is not yet a conflict.
    pub tolerance: Tolerance,
    /// Whether the two slacks of a row are left for the caps.
    pub keeps_slacks: bool,
    /// Rows known to be redundant.
    pub redundant: &'a [u32],
    /// If given, it looks only for the reductions that it made on this problem with the same
    /// matrices.
    pub earlier: Option<&'a Reduction>,
}

/// One reduction, with what its undoing needs.
enum Step {
    Fixed(columns::Fixed),
    Slack(columns::Slack),
    Singleton(rows::Singleton),
    Forcing(rows::Forcing),
    Constant(rows::Constant),
    Duplicate(duplicates::Duplicate),
}

/// Which of an entity's bounds a reduction replaced by one from a row.
#[derive(Clone, Copy)]
struct Tightened {
    lower: bool,
    upper: bool,
}

impl Tightened {
    /// Whether this multiplier pushes on such a bound.
    fn bears(self, multiplier: f64) -> bool {
        if multiplier > 0.0 { self.lower } else { self.upper }
    }
}

/// Multipliers of rows that cannot hold together within the bounds on the variables.
type Conflict = Vec<(usize, f64)>;

/// Why presolve ended early.
enum Halt {
    Conflict(Conflict),
    Limit(Status),
}

/// The problem while it is being reduced.
struct Presolver<'a> {
    qp: &'a Qp,
    rows: &'a ByRows,
    rules: Rules<'a>,
    g: Vec<f64>,
    f: f64,
    lower: Vec<f64>,
    upper: Vec<f64>,
    alive: Vec<bool>,
    /// Entities that have changed since they were last examined.
    dirty: Vec<bool>,
    /// Entities that are not examined, since an earlier presolve kept them.
    settled: Vec<bool>,
    /// Variables whose bounds have changed since their rows were last marked.
    has_new_bounds: Vec<bool>,
    /// The largest magnitude in each whole row, if a long row has needed it.
    row_norms: OnceCell<Vec<f64>>,
    /// The live entries of `A` in each column and row.
    count: Vec<u32>,
    /// The live entries of `H` off the diagonal in each column.
    coupling: Vec<u32>,
    /// The size of the terms moved into each variable's cost, and into each row's bounds.
    moved: Vec<f64>,
    steps: Vec<Step>,
}

/// The outcome of presolve.
pub(crate) struct Reduction {
    /// The original number of each entity that is left, variables first.
    pub kept: Vec<u32>,
    /// How many of them are variables.
    pub n: usize,
    g: Vec<f64>,
    f: f64,
    lower: Vec<f64>,
    upper: Vec<f64>,
    /// See [`Presolver::moved`].
    moved: Vec<f64>,
    /// `A` before the reductions.
    pub rows: Arc<ByRows>,
    steps: Vec<Step>,
    /// Multipliers `y` of the reduced problem that show it to be infeasible, if presolve met any.
    pub conflict: Option<Vec<f64>>,
}

/// Reduces `qp`, whose `A` has these `rows`.
pub(crate) fn presolve(
    qp: &Qp,
    rows: Arc<ByRows>,
    rules: Rules<'_>,
    monitor: &mut dyn Monitor,
) -> Result<Reduction, Status> {
    let lengths =
        |matrix: &Matrix| matrix.ptr.windows(2).map(|span| span[1] - span[0]).collect::<Vec<_>>();
    let mut state = Presolver {
        qp,
        rows: &rows,
        rules,
        g: qp.g.clone(),
        f: qp.f,
        lower: qp.lower.clone(),
        upper: qp.upper.clone(),
        alive: vec![true; qp.size()],
        dirty: vec![true; qp.size()],
        settled: vec![false; qp.size()],
        has_new_bounds: vec![false; qp.n()],
        row_norms: OnceCell::new(),
        count: (lengths(&qp.a).into_iter())
            .chain((0..qp.m()).map(|i| rows.row(i).columns.len() as u32))
            .collect(),
        coupling: lengths(&qp.h.coupled)
            .iter()
            .zip(&qp.h.diag)
            .map(|(len, &d)| len.saturating_sub((d != 0.0).into()))
            .collect(),
        moved: vec![0.0; qp.size()],
        steps: Vec::new(),
    };
    rules
        .earlier
        .iter()
        .flat_map(|earlier| &earlier.kept)
        .for_each(|&k| state.settled[k as usize] = true);
    let conflict = match state.reduce(monitor) {
        Ok(()) => None,
        Err(Halt::Conflict(conflict)) => Some(conflict),
        Err(Halt::Limit(status)) => return Err(status),
    };
    let Presolver { mut g, f, mut lower, mut upper, alive, moved, steps, .. } = state;
    let kept: Vec<u32> = (0..qp.size() as u32).filter(|&k| alive[k as usize]).collect();
    if kept.len() < qp.size() {
        for values in [&mut g, &mut lower, &mut upper] {
            let mut flags = alive.iter();
            values.retain(|_| flags.next() == Some(&true));
        }
    }
    let n = g.len();
    let conflict = conflict.map(|weights| {
        let weight = |&k: &u32| {
            weights.iter().find(|entry| entry.0 + qp.n() == k as usize).map_or(0.0, |e| e.1)
        };
        kept[n..].iter().map(weight).collect()
    });
    Ok(Reduction { kept, n, g, f, lower, upper, moved, rows, steps, conflict })
}

impl Presolver<'_> {
    fn reduce(&mut self, monitor: &mut dyn Monitor) -> Result<(), Halt> {
        let n = self.qp.n();
        for &i in self.rules.redundant {
            self.drop_row(i as usize);
        }
        for k in 0..self.qp.size() {
            if k < n && self.qp.is_fixed(k) {
                self.fix(k, self.lower[k]);
            } else if k >= n && self.alive[k] {
                self.drop_if_free(k - n);
            }
        }
        if self.rules.settings.simplify {
            self.sweep(monitor)?;
            let had_duplicates = |earlier: &Reduction| {
                earlier.steps.iter().any(|step| matches!(step, Step::Duplicate(_)))
            };
            if self.rules.earlier.is_none_or(had_duplicates)
                && self.merge_duplicates().map_err(Halt::Conflict)?
            {
                self.sweep(monitor)?;
            }
        }
        Ok(())
    }

    /// Examines what has changed until nothing does.
    fn sweep(&mut self, monitor: &mut dyn Monitor) -> Result<(), Halt> {
        let n = self.qp.n();
        let size = self.qp.size();
        let mut work = 0;
        for _ in 0..MAX_PASSES {
            let mut examined = false;
            for k in (n..size).chain(0..n) {
                if std::mem::take(&mut self.dirty[k]) && self.alive[k] {
                    examined = true;
                    work += 1 + self.count[k] as usize;
                    if work > POLL_WORK {
                        work = 0;
                        monitor.poll().map_err(Halt::Limit)?;
                    }
                    if k < n {
                        self.examine_column(k)
                    } else if !self.settled[k] {
                        self.examine_row(k - n).map_err(Halt::Conflict)?
                    }
                }
            }
            if !examined {
                break;
            }
        }
        Ok(())
    }

    /// The live entries of row `i`.
    fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        self.rows.row(i).iter().filter(|entry| self.alive[entry.0])
    }

    /// The live entries of column `j`, by the rows' entity numbers.
    fn column(&self, j: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.qp
            .a
            .col(j)
            .iter()
            .map(|(i, v)| (i + self.qp.n(), v))
            .filter(|entry| self.alive[entry.0])
    }
}

/// A point of the original problem while reductions are being undone.
struct Undo<'a> {
    qp: &'a Qp,
    x: &'a [f64],
    z: &'a mut [f64],
    /// The multipliers of the rows in the problem as it stood at this step.
    y: &'a mut [f64],
    /// What earlier steps moved from `y` into `g`; `None` for a certificate, which knows no
    /// objective.
    moved: Option<&'a mut [f64]>,
}

impl Reduction {
    /// The reduced problem. `matrices`, if given, stands in for its `H` and `A`.
    pub fn problem(&mut self, qp: &Qp, matrices: Option<&Qp>) -> Qp {
        let (h, a) = match matrices {
            Some(old) => (old.h.clone(), old.a.clone()),
            None if self.kept.len() == qp.size() => (qp.h.clone(), qp.a.clone()),
            None => {
                let (columns, rows) = self.kept.split_at(self.n);
                let mut new_row = vec![DROPPED; qp.m()];
                rows.iter()
                    .enumerate()
                    .for_each(|(new, &k)| new_row[k as usize - qp.n()] = new as u32);
                let h =
                    if self.n == qp.n() { qp.h.clone() } else { Arc::new(qp.h.principal(columns)) };
                (h, Arc::new(qp.a.select(columns, &new_row, rows.len())))
            }
        };
        let [g, lower, upper] = [&mut self.g, &mut self.lower, &mut self.upper].map(std::mem::take);
        let caps = qp.caps.select(self.kept[self.n..].iter().map(|&k| k as usize - qp.n()));
        Qp { g, f: self.f, lower, upper, caps, ..Qp::of_matrices(h, a) }
    }

    /// Turns a point of the reduced problem into one of the original. `scratch` has an entry for
    /// each row.
    pub fn undo(&self, qp: &Qp, reduced: &Point, full: &mut Point, scratch: &mut [f64]) {
        full.x.fill(0.0);
        self.kept.iter().zip(&reduced.x).for_each(|(&j, &x)| full.x[j as usize] = x);
        scratch.fill(0.0);
        for step in self.steps.iter().rev() {
            match step {
                Step::Fixed(step) => step.restore_value(&mut full.x),
                Step::Slack(step) => step.restore_value(&self.rows, &mut full.x, scratch),
                _ => {}
            }
        }
        self.restore_multipliers(qp, &reduced.w, full, Some(scratch));
    }

    /// Turns the multipliers `y` of a certificate for the reduced problem into those for the
    /// original.
    pub fn undo_certificate(&self, qp: &Qp, y: &[f64]) -> Vec<f64> {
        let mut full = Point::zeros(qp);
        let mut all = vec![0.0; qp.m()];
        self.kept[self.n..].iter().zip(y).for_each(|(&k, &y)| all[k as usize - qp.n()] = y);
        let z = self.kept[..self.n].iter().map(|&j| -qp.a.col(j as usize).dot(&all));
        self.restore_multipliers(
            qp,
            &z.chain(y.iter().copied()).collect::<Vec<_>>(),
            &mut full,
            None,
        );
        full.w.split_off(qp.n())
    }

    /// Turns a ray of the reduced problem into one of the original.
    pub fn undo_ray(&self, qp: &Qp, reduced: &[f64]) -> Vec<f64> {
        let mut ray = vec![0.0; qp.n()];
        self.kept.iter().zip(reduced).for_each(|(&j, &d)| ray[j as usize] = d);
        for step in self.steps.iter().rev() {
            if let Step::Slack(step) = step {
                step.restore_direction(&self.rows, &mut ray);
            }
        }
        ray
    }

    fn restore_multipliers(
        &self,
        qp: &Qp,
        reduced: &[f64],
        full: &mut Point,
        moved: Option<&mut [f64]>,
    ) {
        full.w.fill(0.0);
        self.kept.iter().zip(reduced).for_each(|(&k, &w)| full.w[k as usize] = w);
        let (z, y) = full.w.split_at_mut(qp.n());
        let mut undo = Undo { qp, x: &full.x, z, y, moved };
        for step in self.steps.iter().rev() {
            match step {
                Step::Fixed(step) => step.undo(&mut undo),
                Step::Slack(step) => step.undo(&mut undo),
                Step::Singleton(step) => step.undo(&mut undo),
                Step::Forcing(step) => step.undo(&mut undo),
                Step::Constant(step) => step.undo(&mut undo),
                Step::Duplicate(step) => step.undo(&mut undo),
            }
        }
    }

    /// Writes the point of the reduced problem that corresponds to one of the original.
    pub fn enter(&self, full: &Point, reduced: &mut Point) {
        reduced.w.clone_from(&full.w);
        let (z, y) = reduced.w.split_at_mut(full.x.len());
        for step in &self.steps {
            match step {
                Step::Slack(step) => step.enter(z, y),
                Step::Singleton(step) => step.enter(z, y),
                Step::Duplicate(step) => step.enter(y),
                _ => {}
            }
        }
        reduced.x.clone_from(&full.x);
        keep(&mut reduced.x, &self.kept[..self.n]);
        keep(&mut reduced.w, &self.kept);
    }
}
