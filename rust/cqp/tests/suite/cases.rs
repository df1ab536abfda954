//! Seeded problems built from a chosen answer, and a check of answers that shares no code with the
//! crate's.

use cqp::{Certificate, Matrix, Problem, Solution, Status};
use fastrand::Rng;

const INF: f64 = f64::INFINITY;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Strictly convex, so that `x` is unique.
    Definite,
    /// Strictly convex, with zero multipliers on active bounds and more active bounds than
    /// variables.
    Degenerate,
    /// A singular or zero `H`, dependent rows, and degeneracy.
    RankDeficient,
    Infeasible,
    Unbounded,
}

pub const KINDS: [Kind; 5] =
    [Kind::Definite, Kind::Degenerate, Kind::RankDeficient, Kind::Infeasible, Kind::Unbounded];

/// A dense problem with what is known of its answer. `lower` and `upper` hold the variables, then
/// the rows.
#[derive(Clone, Debug)]
pub struct Case {
    pub kind: Kind,
    pub h: Vec<Vec<f64>>,
    pub g: Vec<f64>,
    pub a: Vec<Vec<f64>>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// An optimal point, if there is one.
    pub x: Vec<f64>,
    /// The size of a typical `x[j]`, and of a typical objective.
    pub units: Vec<f64>,
    pub cost: f64,
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// A multiple of 1/8, so that the sums and products that build a problem are exact.
fn number(rng: &mut Rng) -> f64 {
    f64::from(rng.i32(1..=24)) / if rng.bool() { 8.0 } else { -8.0 }
}

/// Random rows, each orthogonal to `ray`, whose first entry is ±1 unless it is zero.
fn rows(rng: &mut Rng, count: usize, ray: &[f64]) -> Vec<Vec<f64>> {
    let density = [1.0, 0.5, 2.5 / ray.len() as f64][rng.usize(..3)];
    let row = |_| {
        let mut row: Vec<f64> =
            ray.iter().map(|_| if rng.f64() < density { number(rng) } else { 0.0 }).collect();
        row[0] -= dot(&row, ray) * ray[0];
        row
    };
    (0..count).map(row).collect()
}

fn combine(rows: &[Vec<f64>], weights: &[f64], n: usize) -> Vec<f64> {
    (0..n).map(|j| rows.iter().zip(weights).map(|(row, weight)| row[j] * weight).sum()).collect()
}

impl Case {
    pub fn new(rng: &mut Rng, kind: Kind, most: usize) -> Self {
        let shape = (rng.usize(1..=most), rng.usize(0..=most));
        Self::of_shape(rng, kind, shape)
    }

    pub fn of_shape(rng: &mut Rng, kind: Kind, (n, m): (usize, usize)) -> Self {
        let mut ray = vec![0.0; n];
        if kind == Kind::Unbounded {
            ray.iter_mut().for_each(|d| *d = f64::from(rng.i32(-1..=1)));
            ray[0] = if rng.bool() { 1.0 } else { -1.0 };
        }
        let definite = matches!(kind, Kind::Definite | Kind::Degenerate)
            || (kind == Kind::Infeasible && rng.bool());
        let rank = if rng.u8(..3) == 0 { 0 } else { rng.usize(..n) };
        let factor = rows(rng, rank, &ray);
        let entry = |i: usize, j: usize| {
            factor.iter().map(|row| row[i] * row[j]).sum::<f64>() + f64::from(definite && i == j)
        };
        let h: Vec<Vec<f64>> = (0..n).map(|i| (0..n).map(|j| entry(i, j)).collect()).collect();
        let mut a = rows(rng, m, &ray);
        for i in 1..m {
            if kind != Kind::Definite && rng.u8(..6) == 0 {
                let first = rng.usize(..i);
                let second = rng.usize(..i);
                let weight = f64::from(rng.i32(-1..=1));
                a[i] =
                    a[first].iter().zip(&a[second]).map(|(u, v)| -2.0 * u + weight * v).collect();
            }
        }
        let x: Vec<f64> =
            (0..n).map(|_| if rng.u8(..4) == 0 { 0.0 } else { number(rng) }).collect();

        let (mut lower, mut upper, mut w) = (Vec::new(), Vec::new(), Vec::new());
        let activity = if kind == Kind::Definite { 0.3 } else { rng.f64() };
        for (k, value) in x.iter().copied().chain(a.iter().map(|row| dot(row, &x))).enumerate() {
            let [below, above] = [(); 2].map(|()| if rng.bool() { INF } else { number(rng).abs() });
            let size =
                if kind != Kind::Definite && rng.u8(..3) == 0 { 0.0 } else { number(rng).abs() };
            let (below, above, multiplier) = match rng.u8(..if k < n { 12 } else { 3 }) {
                _ if rng.f64() > activity => (below, above, 0.0),
                0 => (0.0, 0.0, number(rng)),
                side if side % 2 == 1 => (0.0, above, size),
                _ => (below, 0.0, -size),
            };
            let direction = ray.get(k).copied().unwrap_or(0.0);
            lower.push(if direction < 0.0 { -INF } else { value - below });
            upper.push(if direction > 0.0 { INF } else { value + above });
            w.push(multiplier);
        }
        let pull = combine(&a, &w[n..], n);
        let mut g: Vec<f64> = (0..n).map(|j| pull[j] + w[j] - dot(&h[j], &x)).collect();
        g[0] -= (dot(&g, &ray) + 1.0) * ray[0];
        if kind == Kind::Infeasible {
            // The active bounds imply that this row is at least its value at x.
            let row: Vec<f64> = (0..n).map(|j| pull[j] + w[j]).collect();
            upper.push(dot(&row, &x) - [1.0, 0.125, 1.0 / 32.0][rng.usize(..3)]);
            lower.push(-INF);
            a.push(row);
        }
        Self { kind, h, g, a, lower, upper, x, units: vec![1.0; n], cost: 1.0 }
    }

    /// The same problem with each variable, each row and the objective in other units, up to
    /// `10^±decades` and of either sign.
    pub fn rescaled(&self, rng: &mut Rng, decades: f64) -> Self {
        let n = self.x.len();
        let mut factor = |signed: bool| {
            10f64.powf(decades * (2.0 * rng.f64() - 1.0))
                * if signed && rng.bool() { -1.0 } else { 1.0 }
        };
        let (units, cost): (Vec<f64>, f64) =
            (self.lower.iter().map(|_| factor(true)).collect(), factor(false));
        let mut new = Self {
            units: units[..n].iter().map(|unit| unit.abs()).collect(),
            cost,
            ..self.clone()
        };
        for (k, unit) in units.iter().enumerate() {
            let ends = (self.lower[k] * unit, self.upper[k] * unit);
            (new.lower[k], new.upper[k]) = (ends.0.min(ends.1), ends.0.max(ends.1));
        }
        for j in 0..n {
            (new.x[j], new.g[j]) = (self.x[j] * units[j], self.g[j] * cost / units[j]);
            new.h.iter_mut().zip(&units).for_each(|(row, unit)| row[j] *= cost / (unit * units[j]));
            new.a.iter_mut().zip(&units[n..]).for_each(|(row, unit)| row[j] *= unit / units[j]);
        }
        new
    }

    /// The same problem with its variables and its rows in another order.
    pub fn shuffled(&self, rng: &mut Rng) -> Self {
        let n = self.x.len();
        let mut order: Vec<usize> = (0..self.lower.len()).collect();
        rng.shuffle(&mut order[..n]);
        rng.shuffle(&mut order[n..]);
        let pick = |values: &[f64]| {
            order.iter().take(values.len()).map(|&k| values[k]).collect::<Vec<_>>()
        };
        Self {
            h: order[..n].iter().map(|&j| pick(&self.h[j])).collect(),
            a: order[n..].iter().map(|&k| pick(&self.a[k - n])).collect(),
            g: pick(&self.g),
            lower: pick(&self.lower),
            upper: pick(&self.upper),
            x: pick(&self.x),
            units: pick(&self.units),
            ..*self
        }
    }

    pub fn problem(&self) -> Problem {
        let (n, m) = (self.g.len(), self.a.len());
        let h = Matrix::from_rows(n, n, &self.h.concat()).unwrap();
        let a = Matrix::from_rows(m, n, &self.a.concat()).unwrap();
        let builder =
            Problem::builder(n, m).h(h).g(&self.g).a(a).x_l(&self.lower[..n]).x_u(&self.upper[..n]);
        builder.c_l(&self.lower[n..]).c_u(&self.upper[n..]).build().unwrap()
    }

    pub fn status(&self) -> Status {
        match self.kind {
            Kind::Infeasible => Status::Infeasible,
            Kind::Unbounded => Status::Unbounded,
            _ => Status::Success,
        }
    }

    pub fn objective(&self, x: &[f64]) -> f64 {
        self.h.iter().zip(&self.g).zip(x).map(|((row, g), xj)| xj * (g + 0.5 * dot(row, x))).sum()
    }

    /// Says what is wrong with a solution that has the expected status, if anything.
    pub fn verify(&self, solution: &Solution) -> Result<(), String> {
        let require = |holds: bool, what: &str| {
            if holds { Ok(()) } else { Err(format!("{what} ({:?})", self.kind)) }
        };
        require(solution.status == self.status(), &format!("the status is {}", solution.status))?;
        let n = self.g.len();
        let x = &solution.x;
        let sum = |terms: &mut dyn Iterator<Item = f64>| {
            terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()))
        };
        let product = |row: &[f64], x: &[f64]| sum(&mut row.iter().zip(x).map(|(a, x)| a * x));
        let small =
            |(value, size): (f64, f64), absolute: f64| value.abs() <= absolute + 2e-9 * size;
        let pulls = |j: usize, y: &[f64], z: &[f64]| {
            self.a.iter().zip(y).map(|(row, y)| row[j] * y).chain([z[j]]).collect::<Vec<_>>()
        };
        let supports = |y: &[f64], z: &[f64]| {
            let pushing = z.iter().chain(y).enumerate().filter(|entry| *entry.1 != 0.0);
            pushing
                .map(|(k, w)| w * if *w > 0.0 { self.lower[k] } else { self.upper[k] })
                .collect::<Vec<_>>()
        };
        if let Some(Certificate::Infeasible { y, z }) = &solution.certificate {
            require(
                (0..n).all(|j| small(sum(&mut pulls(j, y, z).into_iter()), 0.0)),
                "A'y + z is not zero",
            )?;
            return require(
                supports(y, z).iter().sum::<f64>() > 0.0,
                "the support is not positive",
            );
        }
        require(
            (0..n).all(|j| self.lower[j] <= x[j] && x[j] <= self.upper[j]),
            "x is outside its bounds",
        )?;
        for (k, row) in (n..).zip(&self.a) {
            let (value, size) = product(row, x);
            require(
                small((value - value.clamp(self.lower[k], self.upper[k]), size), 1e-8),
                "a row is violated",
            )?;
        }
        if let Some(Certificate::Unbounded { x: ray }) = &solution.certificate {
            let changes =
                ray.iter().map(|&d| (d, 0.0)).chain(self.a.iter().map(|row| product(row, ray)));
            let is_free = |(k, change): (usize, (f64, f64))| {
                small(change, 0.0)
                    || [self.lower[k], self.upper[k]][usize::from(change.0 > 0.0)].is_infinite()
            };
            require(changes.enumerate().all(is_free), "a bound blocks the ray")?;
            return require(
                self.h.iter().all(|row| small(product(row, ray), 0.0)) && dot(&self.g, ray) < 0.0,
                "the ray does not fall",
            );
        }
        require(solution.is_success(), "there is no certificate")?;
        let gradient = |j: usize| self.h[j].iter().zip(x).map(|(h, x)| h * x).chain([self.g[j]]);
        let residual = |j: usize| {
            sum(&mut gradient(j).chain(pulls(j, &solution.y, &solution.z).iter().map(|pull| -pull)))
        };
        require((0..n).all(|j| small(residual(j), 1e-8)), "the dual residual is large")?;
        let support = supports(&solution.y, &solution.z).into_iter().map(|term| -term);
        require(
            small(
                sum(&mut (0..n)
                    .flat_map(|j| gradient(j).map(move |term| term * x[j]))
                    .chain(support)),
                1e-8,
            ),
            "the gap is large",
        )?;
        let best = self.objective(&self.x);
        require(
            (solution.obj - best).abs() <= 1e-6 * (self.cost + best.abs()),
            "the objective is not the least",
        )?;
        let is_unique = self.kind != Kind::RankDeficient;
        require(
            !is_unique || (0..n).all(|j| (x[j] - self.x[j]).abs() <= 1e-6 * self.units[j]),
            "x is not the chosen optimum",
        )
    }
}

/// The problem of a seed: any kind, usually small, and for odd seeds badly scaled.
pub fn seeded(seed: u64) -> Case {
    let rng = &mut Rng::with_seed(seed);
    let kind = KINDS[rng.usize(..KINDS.len())];
    let most = [4, 4, 10, 10, 25, 60][rng.usize(..6)];
    let case = Case::new(rng, kind, most).shuffled(rng);
    if seed % 2 == 1 { case.rescaled(rng, [3.0, 6.0][(seed / 2 % 2) as usize]) } else { case }
}
