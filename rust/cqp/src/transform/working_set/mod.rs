//! A working set: the problem in a few variables, while the others rest on bounds or kinks.
//!
//! A soft row on one variable counts as a part of that variable, whether it has caps or slack
//! columns. In the working set, each variable keeps to one linear piece of its cost, so the small
//! problem has only bounds and the rows that couple variables.

mod descent;

use std::sync::Arc;

use super::slacks::slack_entry;
use crate::model::caps::Yield;
use crate::model::matrix::DROPPED;
use crate::model::vector::{axpy, clip, larger, norm_2, vectorized};
use crate::model::{Fit, Point, Qp};

/// For each variable in the set, this many others are priced in the rounds between full pricings.
const WATCHED_RATIO: usize = 3;

/// A variable with its bounds and its own penalty.
#[derive(Clone, Copy)]
struct Variable {
    column: usize,
    bounds: [f64; 2],
    /// The interval in which it pays nothing, and the price below it and above it. That is zero
    /// for a side that is not soft.
    kinks: [f64; 2],
    prices: [f64; 2],
    is_soft: [bool; 2],
    /// The row that states the penalty, and the slack column of each side.
    row: Option<usize>,
    slacks: [Option<usize>; 2],
}

impl Variable {
    /// The ends and the slope of the piece that goes on from `x`, upwards or not.
    #[inline]
    fn piece(&self, x: f64, rises: bool) -> ([f64; 2], f64) {
        let is_below = |kink: f64| if rises { x < kink } else { x <= kink };
        let ([from, to], slope) = match self.kinks {
            [kink, _] if is_below(kink) => ([f64::NEG_INFINITY, kink], -self.prices[0]),
            [_, kink] if !is_below(kink) => ([kink, f64::INFINITY], self.prices[1]),
            kinks => (kinks, 0.0),
        };
        ([from.max(self.bounds[0]), to.min(self.bounds[1])], slope)
    }

    fn rests_at(&self, x: f64) -> bool {
        self.bounds.contains(&x) || self.kinks.contains(&x)
    }
}

pub(crate) struct WorkingSet {
    variables: Vec<Variable>,
    /// The rows that couple variables, and each row's place among those.
    rows: Vec<usize>,
    places: Vec<u32>,
    /// The point, but for its slacks and for all multipliers except those of these rows.
    point: Point,
    /// `Hx`, and `Rx − d`.
    curvature: Vec<f64>,
    residual: Vec<f64>,
    /// The gradient of each variable, without its own penalty.
    gradient: Vec<f64>,
    /// Which variables are priced; empty for all.
    watched: Vec<bool>,
    has_priced_all: bool,
    /// The variables in the set, each with whether it takes the piece above it.
    pub members: Vec<(usize, bool)>,
}

/// What pricing found.
pub(crate) struct Prices {
    /// The variables that rest and should not, and those that are between their rests.
    pub violated: usize,
    pub moving: usize,
}

impl WorkingSet {
    /// Starts from `start`, or else with each variable on its bound or kink nearest to zero.
    ///
    /// Returns `None` if more than `most_rows` rows couple variables.
    pub fn new(
        qp: &Qp,
        fit: Option<&Fit>,
        start: Option<&Point>,
        most_rows: usize,
    ) -> Option<Self> {
        let n = qp.n();
        let slack = |j: usize| {
            let is_linear = qp.h.diag[j] == 0.0 && fit.is_none_or(|fit| fit.r.span(j).is_empty());
            slack_entry(qp, j).filter(|entry| is_linear && entry.1.abs() == 1.0)
        };
        let mut slacks = vec![[None; 2]; qp.m()];
        let mut counts = vec![0; qp.m()];
        let mut variables = Vec::with_capacity(n);
        for j in 0..n {
            if let Some((i, entry)) = slack(j) {
                slacks[i][usize::from(entry < 0.0)].replace(j).is_none().then_some(())?;
                continue;
            }
            qp.a.col(j).iter().for_each(|(i, _)| counts[i] += 1);
            let bounds = [qp.lower[j], qp.upper[j]];
            variables.push(Variable {
                column: j,
                bounds,
                kinks: [f64::NEG_INFINITY, f64::INFINITY],
                prices: [0.0; 2],
                is_soft: [false; 2],
                row: None,
                slacks: [None; 2],
            });
        }
        let mut is_own = vec![false; qp.m()];
        for variable in &mut variables {
            let Some((i, _)) =
                qp.a.col(variable.column).iter().find(|&(i, entry)| counts[i] == 1 && entry == 1.0)
            else {
                continue;
            };
            is_own[i] = true;
            (variable.row, variable.slacks) = (Some(i), slacks[i]);
            variable.kinks = [qp.lower[n + i], qp.upper[n + i]];
            let caps = qp.caps.sides.get(i).unwrap_or(&[Yield::HARD; 2]);
            for (side, (slack, own)) in slacks[i].iter().zip(caps).enumerate() {
                let is_linear = own.is_linear() && slack.is_none();
                (is_linear || !own.is_soft()).then_some(())?;
                let price = slack.map(|j| qp.g[j]).or(is_linear.then_some(own.cap));
                variable.is_soft[side] = price.is_some();
                variable.prices[side] = price.unwrap_or(0.0);
            }
            let hard = |side: usize| {
                if variable.is_soft[side] { variable.bounds[side] } else { variable.kinks[side] }
            };
            variable.bounds = [variable.bounds[0].max(hard(0)), variable.bounds[1].min(hard(1))];
            (variable.bounds[0] <= variable.bounds[1]).then_some(())?;
        }
        let rows: Vec<usize> = (0..qp.m()).filter(|&i| !is_own[i]).collect();
        let are_hard = rows.iter().all(|&i| slacks[i] == [None; 2] && !qp.caps.is_soft(i));
        let are_rigid = qp.caps.compliance.iter().all(|&own| own == 0.0);
        (rows.len() <= most_rows && are_hard && are_rigid).then_some(())?;
        let mut places = vec![DROPPED; qp.m()];
        rows.iter().zip(0..).for_each(|(&i, place)| places[i] = place);
        let mut set = Self {
            point: Point::zeros(qp),
            curvature: vec![0.0; n],
            residual: fit.map_or(Vec::new(), |fit| fit.d.iter().map(|d| -d).collect()),
            gradient: vec![0.0; variables.len()],
            watched: Vec::new(),
            has_priced_all: false,
            members: Vec::new(),
            variables,
            rows,
            places,
        };
        for k in 0..set.variables.len() {
            let Variable { column, bounds, kinks, .. } = set.variables[k];
            let x = start.map_or(clip(0.0, kinks[0], kinks[1]), |start| start.x[column]);
            set.shift(qp, fit, column, clip(x, bounds[0], bounds[1]));
        }
        start.inspect(|start| set.rows.iter().for_each(|&i| set.point.w[n + i] = start.w[n + i]));
        Some(set)
    }

    /// How many variables there are, slacks apart.
    pub fn count(&self) -> usize {
        self.variables.len()
    }

    /// How many of them are on no bound or kink.
    pub fn moving(&self) -> usize {
        self.variables.iter().filter(|own| !own.rests_at(self.point.x[own.column])).count()
    }

    /// Whether some variable pays to leave its rest, which makes the answer sparse.
    pub fn is_penalised(&self, qp: &Qp) -> bool {
        self.variables.iter().any(|own| own.prices != [0.0; 2] || qp.g[own.column] > 0.0)
    }

    /// The length of `Rx − d`.
    pub fn misfit(&self) -> f64 {
        norm_2(&self.residual)
    }

    fn shift(&mut self, qp: &Qp, fit: Option<&Fit>, j: usize, x: f64) {
        let change = x - std::mem::replace(&mut self.point.x[j], x);
        if change != 0.0 {
            vectorized!({
                match qp.h.coupled.col(j) {
                    column if column.len() == 0 => self.curvature[j] = qp.h.diag[j] * x,
                    column => column.add_to(&mut self.curvature, change),
                }
                fit.inspect(|fit| fit.r.col(j).add_to(&mut self.residual, change));
            });
        }
    }

    /// Finds the gradient of the variables that are watched, or else of all.
    fn find_gradient(&mut self, qp: &Qp, fit: Option<&Fit>) {
        let Self { variables, gradient, watched, point, .. } = self;
        vectorized!(for (k, (variable, gradient)) in variables.iter().zip(gradient).enumerate() {
            if watched.get(k) != Some(&false) {
                let j = variable.column;
                *gradient = qp.g[j] + self.curvature[j] - qp.a.col(j).dot(point.y());
                if let Some(fit) = fit {
                    *gradient += fit.r.col(j).dot(&self.residual);
                }
            }
        })
    }

    /// Whether the last pricing looked at every variable.
    pub fn has_priced_all(&self) -> bool {
        self.has_priced_all
    }

    /// Has the next pricing look at every variable.
    pub fn watch_all(&mut self) {
        self.watched.clear();
    }

    /// Finds the gradient. The next set is the variables that are between rests, and `intake`
    /// of those whose slope, times their `scale`, is most beyond `noise`.
    ///
    /// In a wide fit it looks only at those that were nearest to moving, while any of them should.
    pub fn price(
        &mut self,
        qp: &Qp,
        fit: Option<&Fit>,
        scale: &[f64],
        noise: f64,
        intake: usize,
    ) -> Prices {
        let mut resting = Vec::new();
        self.members.clear();
        self.find_gradient(qp, fit);
        self.has_priced_all = self.watched.is_empty();
        for (k, (variable, gradient)) in self.variables.iter().zip(&self.gradient).enumerate() {
            let j = variable.column;
            let x = self.point.x[j];
            if !variable.rests_at(x) {
                self.members.push((k, true));
            } else if self.watched.get(k) != Some(&false) {
                let slope = |can_move: bool, slope: f64| if can_move { slope } else { f64::MIN };
                let up = slope(x < variable.bounds[1], -*gradient - variable.piece(x, true).1);
                let down = slope(x > variable.bounds[0], *gradient + variable.piece(x, false).1);
                resting.push((k, up > down, larger(up, down) * scale[j]));
            }
        }
        let violated = resting.iter().filter(|own| own.2 > noise).count();
        if violated == 0 && !self.has_priced_all {
            self.watch_all();
            return self.price(qp, fit, scale, noise, intake);
        }
        let prices = Prices { violated, moving: self.members.len() };
        let watched = WATCHED_RATIO * (prices.moving + intake);
        let watches = self.has_priced_all
            && fit.is_some()
            && violated <= watched
            && 2 * watched < resting.len();
        let wanted = if watches { watched } else { violated.min(intake) };
        let steepest = |a: &(usize, bool, f64), b: &(usize, bool, f64)| b.2.total_cmp(&a.2);
        if wanted < resting.len() {
            resting.select_nth_unstable_by(wanted, steepest);
            resting.truncate(wanted);
        }
        resting.sort_unstable_by(steepest);
        self.members.extend(resting.iter().take(violated.min(intake)).map(|own| (own.0, own.1)));
        self.members.sort_unstable();
        if watches {
            self.watched.resize(self.variables.len(), false);
            let near = resting.iter().map(|own| own.0).chain(self.members.iter().map(|own| own.0));
            near.for_each(|k| self.watched[k] = true);
        }
        prices
    }

    /// The problem in the variables of the set, and the current point of that.
    pub fn restricted(&self, qp: &Qp, fit: Option<&Fit>) -> (Qp, Option<Fit>, Point) {
        let n = qp.n();
        let columns: Vec<u32> =
            self.members.iter().map(|own| self.variables[own.0].column as u32).collect();
        let x: Vec<f64> = columns.iter().map(|&j| self.point.x[j as usize]).collect();
        let a = qp.a.select(&columns, &self.places, self.rows.len());
        let mut small = Qp::of_matrices(Arc::new(qp.h.principal(&columns)), Arc::new(a));
        let mut w = Vec::new();
        for (place, &(k, rises)) in self.members.iter().enumerate() {
            let variable = &self.variables[k];
            let ([from, to], slope) = variable.piece(x[place], rises);
            let j = variable.column;
            let others = if qp.h.coupled.span(j).is_empty() {
                0.0
            } else {
                self.curvature[j] - small.h.dot(place, &x)
            };
            small.g.push(qp.g[j] + slope + others);
            small.lower.push(from);
            small.upper.push(to);
            w.push(0.0);
        }
        let mut resting = self.point.x.clone();
        columns.iter().for_each(|&j| resting[j as usize] = 0.0);
        let values = qp.values(&resting);
        for k in self.rows.iter().map(|i| n + i) {
            small.lower.push(qp.lower[k] - values[k]);
            small.upper.push(qp.upper[k] - values[k]);
            w.push(self.point.w[k]);
        }
        let fit = fit.map(|fit| {
            let r = fit.r.select_columns(&columns);
            Fit { r: Arc::new(r), d: fit.residual(&resting).iter().map(|r| -r).collect() }
        });
        (small, fit, Point { x, w })
    }

    /// Moves to a point of the restricted problem.
    pub fn take(&mut self, qp: &Qp, fit: Option<&Fit>, small: &Point) {
        for (place, &x) in small.x.iter().enumerate() {
            self.shift(qp, None, self.variables[self.members[place].0].column, x);
        }
        if let Some(fit) = fit {
            self.residual.fill(0.0);
            vectorized!({
                axpy(&mut self.residual, -1.0, &fit.d);
                for (j, &x) in self.point.x.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
                    fit.r.col(j).add_to(&mut self.residual, x);
                }
            });
        }
        self.rows.iter().zip(small.y()).for_each(|(&i, &y)| self.point.w[qp.n() + i] = y);
    }

    /// Takes a finer value of `Rx − d`, if there is one, for the multipliers of the variables' own
    /// rows. The check finds those of their bounds.
    pub fn refine(&mut self, qp: &Qp, fit: Option<&Fit>, residual: Option<&[f64]>) {
        residual.inspect(|residual| self.residual.copy_from_slice(residual));
        let is_needed =
            |own: &Variable| own.row.is_some() || !own.rests_at(self.point.x[own.column]);
        self.watched = self.variables.iter().map(is_needed).collect();
        self.gradient.fill(0.0);
        self.find_gradient(qp, fit);
    }

    /// Writes the whole point, by the gradient that was last found.
    pub fn restore(&self, qp: &Qp, point: &mut Point) {
        point.set(&self.point);
        for (variable, &gradient) in self.variables.iter().zip(&self.gradient) {
            let Variable { column: j, kinks, prices, .. } = *variable;
            let x = point.x[j];
            let hard = |side: usize| {
                if variable.is_soft[side] { prices[side] } else { f64::INFINITY }
            };
            let most = if x <= kinks[0] {
                hard(0)
            } else if x > kinks[1] {
                -hard(1)
            } else {
                0.0
            };
            let least = if x >= kinks[1] {
                -hard(1)
            } else if x < kinks[0] {
                hard(0)
            } else {
                0.0
            };
            let own = clip(gradient, least, most);
            point.w[j] = if x == qp.pushed_bound(j, gradient - own) { gradient - own } else { 0.0 };
            let Some(i) = variable.row else { continue };
            point.w[qp.n() + i] = own;
            for (side, sign) in [1.0, -1.0].into_iter().enumerate() {
                if let Some(slack) = variable.slacks[side] {
                    point.x[slack] = larger(0.0, sign * (kinks[side] - x));
                    point.w[slack] = prices[side] - sign * own;
                }
            }
        }
    }
}
