#![doc = include_str!("../README.md")]
#![deny(unsafe_code)]
#![warn(missing_docs)]

// The stages. Each imports only from those before it: model, io, transform, linalg, verify,
// methods, driver.
mod driver;
mod io;
mod linalg;
mod methods;
mod model;
mod transform;
mod verify;

// The doors to the one solve path.
mod batch;
mod conflict;
mod data;
mod derivative;
mod solver;

pub use batch::{Solutions, Stack, solve_batch, solve_batch_with};
pub use conflict::{Conflict, Side};
pub use data::{Data, Quadratic, Values};
pub use derivative::{Derivative, Gradient, Tangent};
pub use io::{Dialect, ProblemFile, read, read_with, write, write_with};
pub use model::control::{Control, Field, LinearSolver, Method, Value};
pub use model::error::Error;
pub use model::inform::{Inform, Iteration, Phase, Times};
pub use model::matrix::{Matrix, Storage, Structure, Triangle};
pub use model::observer::Observer;
pub use model::penalty::{Penalty, PenaltyResult};
pub use model::problem::{Names, Problem, ProblemBuilder};
pub use model::solution::{Certificate, Solution, Start};
pub use model::status::Status;
pub use solver::{Scratch, Solver};
/// For the bindings, and no part of the stable interface.
#[doc(hidden)]
pub use {
    data::{WideAnswer, WideValues},
    model::wide::Wide,
};
