//! The one solve path: the table of attempts, the gate, the prepared problem, the limits and the
//! log.

mod admit;
mod attempts;
mod choice;
mod clock;
mod conflict;
mod diagnose;
pub(crate) mod explain;
mod finish;
mod fit;
mod gate;
mod indicators;
mod log;
mod members;
mod messages;
mod monitor;
mod nearest;
mod prepared;
mod recentre;
mod route;
mod run;
pub(crate) mod sensitivity;
mod solve;
mod sparse;
mod tactics;
mod unused;
mod warm;
mod wide;
mod working;

pub(crate) use admit::workspace_bytes;
pub(crate) use messages::{PASSED, describe_bound};
pub(crate) use nearest::relax;

pub(crate) use solve::{Workspace, solve};
pub(crate) use wide::widen;
