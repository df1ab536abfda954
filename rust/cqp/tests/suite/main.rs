//! The tests of the crate through its public API, as one program so that they link once.

mod api;
mod cases;
mod files;
mod large;
mod layout;
mod origin;
mod presolve;
mod properties;
mod updates;
