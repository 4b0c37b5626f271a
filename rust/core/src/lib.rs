//! The numerics of `coopmec_fast`: least-energy offloading in cooperative edge computing, with a
//! proof of optimality. `docs/method.md` has the mathematics and its symbols.

mod batch;
mod blocks;
mod certificate;
mod finish;
mod interior;
mod kernel;
mod lanes;
mod linear;
mod model;
mod search;
mod settings;
mod solver;
mod subgradient;
mod team;
mod workspace;

pub use batch::{Batch, Stacked, solve_batch};
pub use kernel::radio::best_nats;
pub use lanes::Simd;
pub use model::network::Network;
pub use model::problem::{COLUMN_NAMES, Column, Columns};
pub use model::solution::{
    Allocation, CELL_FIELDS, CellResult, Flow, Reason, Shortage, Solution, Status, USER_FIELDS, UserResult,
};
pub use settings::{Interrupt, Interrupted, Settings};
pub use solver::Solver;
pub use subgradient::{Record, Round, StepRule, Subgradient};
