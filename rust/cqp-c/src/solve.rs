//! The two solves, in both precisions.

use std::ffi::c_void;

use cqp::{Data, Error, Quadratic, Start, Status, Values};

use crate::arrays::{collect, copy, count, give, give_all};
use crate::console::Log;
use crate::handle;

trait Real: Copy + Into<f64> {
    fn narrow(value: f64) -> Self;

    fn widen_bound(self, data: &Data) -> f64;
}

impl Real for f64 {
    fn narrow(value: f64) -> Self {
        value
    }

    fn widen_bound(self, _: &Data) -> f64 {
        self
    }
}

impl Real for f32 {
    fn narrow(value: f64) -> Self {
        value as f32
    }

    fn widen_bound(self, data: &Data) -> f64 {
        data.widen_bound(self)
    }
}

enum Objective<T> {
    Hessian { h_ne: i32, h_val: *const T },
    LeastDistance { w: *const T, x0: *const T },
}

struct Arguments<T> {
    n: i32,
    m: i32,
    objective: Objective<T>,
    g: *const T,
    f: T,
    a_ne: i32,
    a_val: *const T,
    c_l: *const T,
    c_u: *const T,
    x_l: *const T,
    x_u: *const T,
    x: *mut T,
    c: *mut T,
    y: *mut T,
    z: *mut T,
    x_stat: *mut i32,
    c_stat: *mut i32,
}

/// Every input is copied before any output is written, so they may overlap.
unsafe fn solve<T: Real>(data: &mut Data, given: &Arguments<T>) -> Result<Status, Error> {
    let (n, m) = (count(given.n, "n")?, count(given.m, "m")?);
    let most_of_h = data.admit(n, m)?;
    let reals = |pointer: *const T, len, name| unsafe { copy(pointer, len, name, T::into) };
    let or_zeros = |pointer: *const T, len, name| {
        if pointer.is_null() {
            collect(std::iter::repeat_n(0.0, len))
        } else {
            reals(pointer, len, name)
        }
    };
    let bounds = |pointer: *const T, len, name| unsafe {
        copy(pointer, len, name, |bound: T| bound.widen_bound(data))
    };
    let (h_or_w, x0, g) = match given.objective {
        Objective::Hessian { h_ne, h_val } => {
            let len = if most_of_h == 0 { 0 } else { count(h_ne, "h_ne")?.min(most_of_h) };
            (reals(h_val, len, "H_val")?, None, reals(given.g, n, "g")?)
        }
        Objective::LeastDistance { w, x0 } => {
            (reals(w, n, "w")?, Some(reals(x0, n, "x0")?), or_zeros(given.g, n, "g")?)
        }
    };
    let values = Values {
        quadratic: x0
            .as_ref()
            .map_or(Quadratic::Hessian(&h_or_w), |x0| Quadratic::LeastDistance { w: &h_or_w, x0 }),
        g: &g,
        f: given.f.into(),
        a_val: &reals(given.a_val, count(given.a_ne, "a_ne")?, "A_val")?,
        c_l: &bounds(given.c_l, m, "c_l")?,
        c_u: &bounds(given.c_u, m, "c_u")?,
        x_l: &bounds(given.x_l, n, "x_l")?,
        x_u: &bounds(given.x_u, n, "x_u")?,
    };
    let x = or_zeros(given.x, n, "x")?;
    let y = or_zeros(given.y, m, "y")?;
    let z = or_zeros(given.z, n, "z")?;
    let is_single = size_of::<T>() == size_of::<f32>();
data.set_single_precision(is_single, is_single);
let found = data.solve(values, Start::from_estimates(&x, &y, &z), &mut Log)?;
    for (output, values) in
        [(given.x, &found.x), (given.c, &found.c), (given.y, &found.y), (given.z, &found.z)]
    {
        unsafe { give_all(output, values.iter().copied().map(T::narrow)) };
    }
    for (output, values) in [(given.x_stat, &found.x_stat), (given.c_stat, &found.c_stat)] {
        unsafe { give_all(output, values.iter().copied()) };
    }
    Ok(found.status)
}

macro_rules! export {
    ($name:ident, $real:ty, $objective:ident { $($part:ident: $type:ty),+ }) => {
        #[unsafe(no_mangle)]
        pub unsafe extern "C" fn $name(
            data: *mut *mut c_void, status: *mut i32, n: i32, m: i32, $($part: $type,)+
            g: *const $real, f: $real, a_ne: i32, a_val: *const $real,
            c_l: *const $real, c_u: *const $real, x_l: *const $real, x_u: *const $real,
            x: *mut $real, c: *mut $real, y: *mut $real, z: *mut $real,
            x_stat: *mut i32, c_stat: *mut i32,
        ) {
            let objective = Objective::$objective { $($part),+ };
            let given = Arguments {
                n, m, objective, g, f, a_ne, a_val, c_l, c_u, x_l, x_u, x, c, y, z, x_stat, c_stat,
            };
            let outcome = unsafe { handle::call(data, |data| solve(data, &given)) };
            unsafe { give(status, outcome.unwrap_or_else(|error| error.status()).code()) }
        }
    };
}

export!(cqp_solve_qp, f64, Hessian { h_ne: i32, h_val: *const f64 });
export!(cqp_solve_qp_s, f32, Hessian { h_ne: i32, h_val: *const f32 });
export!(cqp_solve_sldqp, f64, LeastDistance { w: *const f64, x0: *const f64 });
export!(cqp_solve_sldqp_s, f32, LeastDistance { w: *const f32, x0: *const f32 });
