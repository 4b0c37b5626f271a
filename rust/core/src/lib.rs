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
pub use model::solution::{Allocation, CELL_FIELDS, USER_FIELDS, CellResult, Flow, Reason, Shortage, Solution, Status, UserResult};
pub use settings::{Interrupt, Interrupted, Settings};
pub use solver::Solver;
pub use subgradient::{Record, Round, StepRule, Subgradient};
pub static mut TUNE: [f64; 100] = [f64::NAN; 100];
#[inline(always)]
pub fn tune(i: usize, d: f64) -> f64 {
    let v = unsafe { TUNE[i] };
    if v.is_nan() { d } else { v }
}
pub static WORKC: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
pub fn count(n: usize) {
    WORKC.fetch_add(n, std::sync::atomic::Ordering::Relaxed);
}
