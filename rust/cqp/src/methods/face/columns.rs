//! The dense factors of a face: a QR factorisation, with pivoting, whose columns come and go.
//!
//! With `CᵀC = H`, the free columns of `[R; C; A]` are `QU`, where `A` has the held rows. Their
//! penalty changes no answer, and makes `U` regular whenever the face has one minimiser. A second
//! factorisation, of `U⁻ᵀAᵀ`, gives the multipliers. Neither squares a condition number. A column
//! or a row that depends on the others is left out, and its unknown stays where it is.

use faer::Mat;

use super::{Data, FaceFactors};
use crate::Status;
use crate::linalg::lanes::{self, Lane, ZERO, lanes_for};
use crate::linalg::qr::Qr;
use crate::linalg::tall;
use crate::linalg::threads::Interrupt;
use crate::model::matrix::Hessian;
use crate::model::vector::{axpy, vectorized};
use crate::model::{Monitor, Qp, memory};

/// A column with less than this fraction of its length outside the others' span depends on them.
/// The gradient that it is left with passes the strict check.
const DEPENDENT_COLUMN: f64 = 2e-14;
/// The same for a row.
const DEPENDENT_ROW: f64 = 1e-13;
/// The copies of the dense matrix that there may be at once.
const COPIES: usize = 5;

/// Independent vectors from among some candidates, and their factorisation.
#[derive(Default)]
struct Basis {
    members: Vec<usize>,
    qr: Qr,
    stride: usize,
}

impl Basis {
    fn reset(&mut self, len: usize) {
        self.members.clear();
        self.stride = lanes_for(len).max(1);
        self.qr.reset(self.stride);
    }

    /// Adds candidates, those furthest from the span first, until the rest are within `least` of
    /// it.
    fn extend(
        &mut self,
        candidates: &[usize],
        least: f64,
        write: impl Fn(usize, &mut [Lane]),
        monitor: &mut dyn Monitor,
    ) -> Result<(), Status> {
        let mut coordinates = vec![0.0; self.stride * lanes::WIDTH];
        let mut scratch = coordinates.clone();
        let mut remainders = Vec::new();
        for &k in candidates {
            let mut vector = vec![ZERO; self.stride];
            write(k, &mut vector);
            let whole = vectorized!(lanes::dot(&vector, &vector));
            vectorized!(self.qr.project(&mut vector, &mut coordinates));
            remainders.push((k, whole, vectorized!(lanes::dot(&vector, &vector)), vector));
        }
        loop {
            remainders.retain(|&(_, whole, left, _)| left > least * least * whole);
            let fraction = |place: usize| remainders[place].2 / remainders[place].1;
            let best = (0..remainders.len()).max_by(|&a, &b| fraction(a).total_cmp(&fraction(b)));
            let Some(best) = best.filter(|_| self.members.len() < coordinates.len()) else {
                return Ok(());
            };
            let (k, whole, _, mut vector) = remainders.swap_remove(best);
            vector.fill(ZERO);
            write(k, &mut vector);
            vectorized!({
                self.qr.project(&mut vector, &mut coordinates);
                self.qr.reproject(&mut vector, &mut coordinates, &mut scratch);
                let square = lanes::dot(&vector, &vector);
                if square > least * least * whole {
                    self.qr.push(&coordinates, &vector, square.sqrt());
                    self.members.push(k);
                    for (_, _, left, other) in &mut remainders {
                        let overlap = lanes::dot(&vector, other) / square;
                        lanes::axpy(other, -overlap, &vector);
                        *left = lanes::dot(other, other);
                    }
                }
            });
            monitor.poll()?;
        }
    }

    /// Removes the members that are not to stay.
    fn retain(&mut self, stays: impl Fn(usize) -> bool) {
        let mut spare = vec![ZERO; self.stride];
        let mut coordinates = vec![0.0; self.stride * lanes::WIDTH];
        for place in (0..self.members.len()).rev() {
            if !stays(self.members[place]) {
                self.members.remove(place);
                vectorized!(self.qr.remove(place, &mut coordinates, &mut spare));
            }
        }
    }
}

pub(crate) struct ColumnFactors {
    /// `[R; C]`, or a triangle in place of a tall `R`, with its columns scaled by `root_scale`.
    root: Mat<f64>,
    root_scale: Vec<f64>,
    /// The scales of the variables, and the held rows with theirs, that `columns` is made for.
    scale: Vec<f64>,
    held: Vec<(usize, f64)>,
    /// Those rows, scaled, each as a column.
    normals: Mat<f64>,
    columns: Basis,
    rows: Basis,
    /// Whether every free column and every held row is in its basis.
    pub is_regular: bool,
}

/// Rows whose Gram matrix is the scaled `H`, by a Cholesky factorisation with pivoting. It ends
/// where rounding, or a slight indefiniteness, outweighs what is left.
fn hessian_root(
    h: &Hessian,
    scale: &[f64],
    monitor: &mut dyn Monitor,
) -> Result<Vec<Vec<f64>>, Status> {
    let n = scale.len();
    let whole: Vec<f64> = h.diag.iter().zip(scale).map(|(d, s)| d * s * s).collect();
    let mut left = whole.clone();
    let mut rows: Vec<Vec<f64>> = Vec::new();
    loop {
        let fractions = (0..n).filter(|&j| whole[j] > 0.0).map(|j| (left[j] / whole[j], j));
        let noise = fractions.clone().fold(n as f64 * f64::EPSILON, |most, own| most.max(-own.0));
        let best = fractions.max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, j)) = best.filter(|best| best.0 > noise) else { return Ok(rows) };
        let mut row = vec![0.0; n];
        h.col(j).for_each(|(i, v)| row[i] = v * scale[i] * scale[j]);
        vectorized!(for earlier in rows.iter().filter(|earlier| earlier[j] != 0.0) {
            axpy(&mut row, -earlier[j], earlier);
        });
        let pivot = left[j].sqrt();
        for (entry, left) in row.iter_mut().zip(&mut left) {
            *entry /= pivot;
            *left -= *entry * *entry;
        }
        left[j] = 0.0;
        rows.push(row);
        monitor.poll()?;
    }
}

impl ColumnFactors {
    /// About how many multiplications the first face takes, with this many `held` rows.
    pub fn work(Data { qp, fit }: Data<'_>, held: usize) -> f64 {
        let n = qp.n() as f64;
        let held = held as f64;
        let observations = fit.map_or(0.0, |fit| fit.d.len() as f64);
        let rows = observations.min(n) + if qp.h.is_zero() { 0.0 } else { n } + held;
        n * rows.min(n) * (observations + 3.0 * (rows + held)) + n * rows
    }

    /// Finds what does not depend on the face. `scale` is that of any face.
    pub fn new(
        Data { qp, fit }: Data<'_>,
        scale: &[f64],
        monitor: &mut dyn Monitor,
    ) -> Result<Self, Status> {
        let n = qp.n();
        let scale = &scale[..n];
        let top = fit.map_or(0, |fit| fit.d.len().min(n));
        let height = top + if qp.h.is_zero() { 0 } else { n };
        memory::require(
            COPIES * size_of::<f64>() * n * (height + tall::BLOCK.min(top)),
            "the dense factors",
        )
        .map_err(|error| monitor.fail(&error))?;
        let curvature = hessian_root(&qp.h, scale, monitor)?;
        let mut root = Mat::from_fn(top + curvature.len(), n, |i, j| {
            if i < top { 0.0 } else { curvature[i - top][j] }
        });
        match fit {
            Some(fit) if fit.d.len() > n => {
                let triangle = Interrupt::guard(monitor, |interrupt| {
                    tall::triangle(&fit.r, scale, interrupt)
                })?;
                root.subrows_mut(0, n).copy_from(triangle.map_err(|_| Status::Stopped)?);
            }
            Some(fit) => fit.r.entries().for_each(|(i, j, v)| root[(i, j)] = v * scale[j]),
            None => {}
        }
        Ok(Self {
            root,
            root_scale: scale.to_vec(),
            scale: Vec::new(),
            held: Vec::new(),
            normals: Mat::new(),
            columns: Basis::default(),
            rows: Basis::default(),
            is_regular: false,
        })
    }

    /// How many of the free columns are independent.
    pub fn rank(&self) -> usize {
        self.columns.members.len()
    }

    /// Changes to another face. While the held rows and the scales stay, it only updates.
    pub fn factor(
        &mut self,
        qp: &Qp,
        sign: &[f64],
        scale: &[f64],
        monitor: &mut dyn Monitor,
    ) -> Result<(), Status> {
        let n = qp.n();
        let held: Vec<_> =
            (n..qp.size()).filter(|&k| sign[k] != 0.0).map(|k| (k, scale[k])).collect();
        if held != self.held || scale[..n] != self.scale {
            memory::require(
                COPIES * size_of::<f64>() * n * (self.root.nrows() + held.len()),
                "the dense factors",
            )
            .map_err(|error| monitor.fail(&error))?;
            let mut places = vec![None; qp.m()];
            held.iter().enumerate().for_each(|(place, &(k, _))| places[k - n] = Some(place));
            self.normals = Mat::zeros(n, held.len());
            for (i, j, v) in qp.a.entries() {
                places[i].inspect(|&place| self.normals[(j, place)] = v * scale[j] * scale[n + i]);
            }
            self.columns.reset(self.root.nrows() + held.len());
            self.held = held;
            scale[..n].clone_into(&mut self.scale);
        }
        let Self { root, root_scale, held, normals, columns, rows, .. } = self;
        columns.retain(|j| sign[j] == 0.0);
        let mut is_wanted: Vec<bool> = sign[..n].iter().map(|&sign| sign == 0.0).collect();
        let free = is_wanted.iter().filter(|&&is_wanted| is_wanted).count();
        columns.members.iter().for_each(|&j| is_wanted[j] = false);
        let wanted: Vec<usize> = (0..n).filter(|&j| is_wanted[j]).collect();
        let column = |j: usize, out: &mut [Lane]| {
            let (top, bottom) = out.as_flattened_mut().split_at_mut(root.nrows());
            axpy(top, scale[j] / root_scale[j], root.col_as_slice(j));
            bottom.iter_mut().zip(normals.row(j).iter()).for_each(|(out, v)| *out = *v);
        };
        columns.extend(&wanted, DEPENDENT_COLUMN, column, monitor)?;

        // Dependence is decided before `U⁻ᵀ`, which magnifies rounding.
        let normal = |place: usize, out: &mut [Lane]| {
            let entries = columns.members.iter().map(|&j| normals[(j, place)]);
            out.as_flattened_mut().iter_mut().zip(entries).for_each(|(out, v)| *out = v);
        };
        rows.reset(columns.members.len());
        rows.extend(&Vec::from_iter(0..held.len()), DEPENDENT_ROW, normal, monitor)?;
        let independent = rows.members.clone();
        let transformed = |place: usize, out: &mut [Lane]| {
            normal(place, out);
            vectorized!(columns.qr.solve_transposed(out.as_flattened_mut()));
        };
        rows.reset(columns.members.len());
        rows.extend(&independent, f64::EPSILON, transformed, monitor)?;
        self.is_regular = columns.members.len() == free && rows.members.len() == held.len();
        Ok(())
    }
}

impl FaceFactors for ColumnFactors {
    fn solve(&mut self, _: &Qp, step: &mut [f64], _: &mut dyn Monitor) {
        let Self { scale, held, columns, rows, .. } = self;
        let mut primal = vec![ZERO; rows.stride];
        let mut dual = vec![ZERO; rows.stride];
        let entries = primal.as_flattened_mut().iter_mut().zip(&columns.members);
        entries.for_each(|(entry, &j)| *entry = step[j] * scale[j]);
        let misses: Vec<f64> = held.iter().map(|&(k, scale)| step[k] * scale).collect();
        let mut targets: Vec<f64> = rows.members.iter().map(|&place| misses[place]).collect();
        vectorized!({
            columns.qr.solve_transposed(primal.as_flattened_mut());
            rows.qr.constrain(&mut primal, &mut targets, dual.as_flattened_mut());
            columns.qr.solve(&mut primal);
            rows.qr.solve(&mut dual);
        });
        step.fill(0.0);
        primal
            .as_flattened()
            .iter()
            .zip(&columns.members)
            .for_each(|(dx, &j)| step[j] = dx * scale[j]);
        // The penalty on the rows adds their misses to the multipliers.
        held.iter().zip(misses).for_each(|(&(k, scale), miss)| step[k] = miss * scale);
        for (multiplier, &place) in dual.as_flattened().iter().zip(&rows.members) {
            step[held[place].0] -= multiplier * held[place].1;
        }
    }
}
