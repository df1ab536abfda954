#![doc = include_str!("../README.md")]
#![deny(unsafe_code)]
#![warn(missing_docs)]

mod active;
mod batch;
mod check;
mod control;
mod data;
mod dependence;
mod error;
mod inform;
mod interior;
mod io;
mod kkt;
mod ldl;
mod matrix;
mod memory;
mod monitor;
mod presolve;
mod problem;
mod scaling;
mod solution;
mod solve;
mod status;
mod team;
mod vector;

pub use batch::{solve_batch, solve_batch_with};
pub use control::{Control, Field, Value};
pub use data::{Data, Quadratic, Values};
pub use error::Error;
pub use inform::{Inform, Iteration, Phase, Times};
pub use io::{Dialect, ProblemFile, read, write};
pub use matrix::{Matrix, Storage, Structure, Triangle};
pub use monitor::Observer;
pub use problem::{Names, Problem, ProblemBuilder};
pub use solution::{Certificate, Solution, Start};
pub use solve::Solver;
pub use status::Status;
