//! The two solves, in every precision.

use std::ffi::c_void;

use cqp::{Data, Error, Quadratic, Solution, Start, Status, Values, Wide, WideValues};

use crate::arrays::{collect, copy, count, give, give_all};
use crate::console::Log;
use crate::handle;

/// A type of C's, and how a solve takes it.
trait Real: Copy {
    /// What holds one without loss.
    type Number: Copy + Default;

    fn widen(self) -> Self::Number;
    fn narrow(value: Self::Number) -> Self;
    fn double(self) -> f64;

    fn widen_bound(self, _: &Data) -> Self::Number {
        self.widen()
    }

    fn solve(
        data: &mut Data,
        given: &Copied<Self::Number>,
        start: Start<'_>,
    ) -> Result<Answer<Self::Number>, Error>;
}

/// The numbers of a solve.
struct Copied<N> {
    /// `H_val`, or else `w`.
    quadratic: Vec<N>,
    x0: Option<Vec<N>>,
    g: Vec<N>,
    f: f64,
    a_val: Vec<N>,
    /// `c_l`, `c_u`, `x_l` and `x_u`.
    bounds: [Vec<N>; 4],
}

/// A solution, with its `x`, `c`, `y` and `z` taken out.
type Answer<N> = (Solution, [Vec<N>; 4]);

fn solve_in_doubles(
    data: &mut Data,
    given: &Copied<f64>,
    start: Start<'_>,
) -> Result<Answer<f64>, Error> {
    let Copied { quadratic, x0, g, f, a_val, bounds: [c_l, c_u, x_l, x_u] } = given;
    let quadratic = x0
        .as_ref()
        .map_or(Quadratic::Hessian(quadratic), |x0| Quadratic::LeastDistance { w: quadratic, x0 });
    let mut found =
        data.solve(Values { quadratic, g, f: *f, a_val, c_l, c_u, x_l, x_u }, start, &mut Log)?;
    let vectors = [&mut found.x, &mut found.c, &mut found.y, &mut found.z].map(std::mem::take);
    Ok((found, vectors))
}

impl Real for f64 {
    type Number = f64;

    fn widen(self) -> f64 {
        self
    }

    fn narrow(value: f64) -> Self {
        value
    }

    fn double(self) -> f64 {
        self
    }

    fn solve(data: &mut Data, given: &Copied<f64>, start: Start<'_>) -> Result<Answer<f64>, Error> {
        solve_in_doubles(data, given, start)
    }
}

impl Real for f32 {
    type Number = f64;

    fn widen(self) -> f64 {
        self.into()
    }

    fn narrow(value: f64) -> Self {
        value as f32
    }

    fn double(self) -> f64 {
        self.into()
    }

    fn widen_bound(self, data: &Data) -> f64 {
        data.widen_bound(self)
    }

    fn solve(data: &mut Data, given: &Copied<f64>, start: Start<'_>) -> Result<Answer<f64>, Error> {
        solve_in_doubles(data, given, start)
    }
}

/// C's binary128. Stable Rust has no such type, but C passes one as it does a vector of that size.
#[cfg(target_arch = "x86_64")]
type Quad = std::arch::x86_64::__m128i;
#[cfg(target_arch = "aarch64")]
type Quad = std::arch::aarch64::uint8x16_t;

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
impl Real for Quad {
    type Number = Wide;

    fn widen(self) -> Wide {
        Wide::from_binary128(bytemuck::cast(self))
    }

    fn narrow(value: Wide) -> Self {
        bytemuck::cast(value.to_binary128())
    }

    fn double(self) -> f64 {
        self.widen().high()
    }

    fn solve(
        data: &mut Data,
        given: &Copied<Wide>,
        start: Start<'_>,
    ) -> Result<Answer<Wide>, Error> {
        let Copied { quadratic, x0, g, f, a_val, bounds } = given;
        let bounds = bounds.each_ref().map(Vec::as_slice);
        let values = WideValues {
            quadratic,
            x0: x0.as_deref(),
            g,
            f: *f,
            a_val,
            bounds,
            epsilon: 0.5f64.powi(112),
        };
        data.solve_wide(values, start, &mut Log)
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
    let reals = |pointer: *const T, len, name| unsafe { copy(pointer, len, name, T::widen) };
    let bounds = |pointer: *const T, len, name| unsafe {
        copy(pointer, len, name, |bound: T| bound.widen_bound(data))
    };
    let (quadratic, x0, g) = match given.objective {
        Objective::Hessian { h_ne, h_val } => {
            let len = if most_of_h == 0 { 0 } else { count(h_ne, "h_ne")?.min(most_of_h) };
            (reals(h_val, len, "H_val")?, None, reals(given.g, n, "g")?)
        }
        Objective::LeastDistance { w, x0 } => {
            let zeros = || collect(std::iter::repeat_n(T::Number::default(), n));
            let g = if given.g.is_null() { zeros() } else { reals(given.g, n, "g") };
            (reals(w, n, "w")?, Some(reals(x0, n, "x0")?), g?)
        }
    };
    let copied = Copied {
        quadratic,
        x0,
        g,
        f: given.f.double(),
        a_val: reals(given.a_val, count(given.a_ne, "a_ne")?, "A_val")?,
        bounds: [
            bounds(given.c_l, m, "c_l")?,
            bounds(given.c_u, m, "c_u")?,
            bounds(given.x_l, n, "x_l")?,
            bounds(given.x_u, n, "x_u")?,
        ],
    };
    let estimate = |pointer: *const T, len, name| match pointer.is_null() {
        true => collect(std::iter::repeat_n(0.0, len)),
        false => unsafe { copy(pointer, len, name, T::double) },
    };
    let x = estimate(given.x, n, "x")?;
    let y = estimate(given.y, m, "y")?;
    let z = estimate(given.z, n, "z")?;
    let is_single = size_of::<T>() == size_of::<f32>();
    data.set_single_precision(is_single, is_single);
    let (found, vectors) = T::solve(data, &copied, Start::from_estimates(&x, &y, &z))?;
    for (output, values) in [given.x, given.c, given.y, given.z].into_iter().zip(vectors) {
        unsafe { give_all(output, values.into_iter().map(T::narrow)) };
    }
    for (output, values) in [(given.x_stat, &found.x_stat), (given.c_stat, &found.c_stat)] {
        unsafe { give_all(output, values.iter().copied()) };
    }
    Ok(found.status)
}

macro_rules! export {
    ($name:ident, $real:ty, $objective:ident { $($part:ident: $type:ty),+ }) => {
        #[unsafe(no_mangle)]
        #[allow(improper_ctypes_definitions, reason = "a Quad is passed as C passes it")]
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
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
export!(cqp_solve_qp_q, Quad, Hessian { h_ne: i32, h_val: *const Quad });
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
export!(cqp_solve_sldqp_q, Quad, LeastDistance { w: *const Quad, x0: *const Quad });
