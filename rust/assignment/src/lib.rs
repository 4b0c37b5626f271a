//! An exact solver for the generalised assignment problem with cardinality constraints, by branch and price.
//!
//! State a [`Problem`] and call [`solve`]. `docs/method-packing.md` describes the method. Each module below imports
//! only those before it.

mod tuning;

mod meter;
mod problem;

pub mod knapsack;
mod simplex;

mod model;

mod domain;
mod packing;
mod presolve;
mod relaxation;

mod lagrangian;

mod subgradient;

mod branching;
mod master;
mod neighbourhood;

mod regions;

mod tree;

mod part;

mod search;

pub use problem::{CAPACITY, Choice, Problem, Progress, Settings, Solution, Status};
pub use search::solve;
