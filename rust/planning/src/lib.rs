//! Chooses the servers to build within a budget, for the least mean cost over scenarios. `docs/method-plan.md` explains
//! the method. Each module below imports only those before it.

mod tuning;

mod limits;
mod problem;

mod curves;
mod knapsack;
mod path_bounds;

mod relaxation;

mod lagrangian;
mod surrogate;

mod annealing;
mod evaluator;

mod search;

#[cfg(test)]
mod tests;

pub use problem::{Plan, Planning};
pub use search::plan;
