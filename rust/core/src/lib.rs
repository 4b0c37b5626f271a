//! The entry points of `coopmec_fast`'s numerics: each problem goes to the solver for its kind.

mod batch;
mod listed;
mod paths;
mod solver;

pub use batch::{Batch, Stacked, solve_batch};
pub use coopmec_split_tdma::{Record, Round, StepRule, Subgradient};
pub use paths::can_be_served;
pub use solver::Solver;
