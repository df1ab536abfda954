//! MINRES with a diagonal preconditioner, for symmetric systems.
//!
//! C. Paige and M. Saunders, "Solution of sparse indefinite systems of linear equations", SIAM J.
//! Numer. Anal. 12 (1975).

use crate::model::vector::{axpy, dot, sum_by, vectorized};

/// When to stop.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    /// The fraction of the right-hand side that may be left, in the preconditioner's norm.
    pub residual: f64,
    pub max_steps: usize,
}

pub(super) struct Minres {
    /// The last two Lanczos vectors, and the later one preconditioned.
    lanczos: [Vec<f64>; 2],
    preconditioned: Vec<f64>,
    image: Vec<f64>,
    /// The last two search directions.
    directions: [Vec<f64>; 2],
}

impl Minres {
    pub fn new(size: usize) -> Self {
        let zeros = || vec![0.0; size];
        Self {
            lanczos: [zeros(), zeros()],
            preconditioned: zeros(),
            image: zeros(),
            directions: [zeros(), zeros()],
        }
    }

    /// Improves `x`, or the best multiple of it, and returns the steps taken.
    /// `multiply` writes a product, and returns false to stop.
    ///
    /// `weights` is the inverse of the preconditioner. A zero leaves out its equation and its
    /// unknown.
    pub fn solve(
        &mut self,
        rhs: &[f64],
        weights: &[f64],
        x: &mut [f64],
        goal: Goal,
        mut multiply: impl FnMut(&[f64], &mut [f64]) -> bool,
    ) -> usize {
        let Self { lanczos: [old, new], preconditioned: z, image, directions: [older, latest] } =
            self;
        let weigh = |out: &mut [f64], v: &[f64]| {
            vectorized!({
                out.iter_mut().zip(v).zip(weights).for_each(|((out, v), weight)| *out = v * weight);
                dot(out, v).sqrt()
            })
        };
        let target = goal.residual * weigh(z, rhs);
        new.copy_from_slice(rhs);
        x.iter_mut().zip(weights).filter(|entry| *entry.1 == 0.0).for_each(|(x, _)| *x = 0.0);
        if sum_by(x, x, |x, _| x.abs()) != 0.0 {
            multiply(x, image);
            let length = weigh(z, image);
            let multiple =
                Some(dot(z, rhs) / (length * length)).filter(|multiple| multiple.is_finite());
            x.iter_mut().for_each(|x| *x = multiple.map_or(0.0, |multiple| multiple * *x));
            multiple.into_iter().for_each(|multiple| axpy(new, -multiple, image));
        }
        for vector in [&mut *old, &mut *older, &mut *latest] {
            vector.fill(0.0);
        }
        let mut beta = weigh(z, new);
        let mut left = beta;
        let mut old_beta = 1.0;
        let mut steps = 0;
        let mut cos = -1.0;
        let mut sin = 0.0;
        let mut delta_bar = 0.0;
        let mut epsilon = 0.0;
        while left > target && steps < goal.max_steps && multiply(z, image) {
            steps += 1;
            let alpha = vectorized!(dot(z, image)) / (beta * beta);
            let delta = cos * delta_bar + sin * alpha;
            let gamma_bar = sin * delta_bar - cos * alpha;
            vectorized!({
                let (own, back) = (alpha / beta, beta / old_beta);
                for ((old, new), image) in old.iter_mut().zip(&*new).zip(&*image) {
                    *old = image * (1.0 / beta) - own * new - back * *old;
                }
                for ((older, latest), z) in older.iter_mut().zip(&*latest).zip(&*z) {
                    *older = z * (1.0 / beta) - epsilon * *older - delta * latest;
                }
            });
            std::mem::swap(old, new);
            std::mem::swap(older, latest);
            (old_beta, beta) = (beta, weigh(z, new));
            (epsilon, delta_bar) = (sin * beta, -cos * beta);
            let gamma = gamma_bar.hypot(beta);
            if !gamma.is_normal() {
                break;
            }
            (cos, sin) = (gamma_bar / gamma, beta / gamma);
            vectorized!(for (x, latest) in x.iter_mut().zip(&mut *latest) {
                *latest *= 1.0 / gamma;
                *x += cos * left * *latest;
            });
            left *= sin;
        }
        steps
    }
}
