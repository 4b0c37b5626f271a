//! The offloading problem and its solutions, as all solvers see them. `docs/model.md` defines it.
//!
//! A user's bits take one of its *options*, each of which is a chain of *stages*. The local option has one stage, the
//! phone. A *route*, which is a user with one of its cell's paths, has three: the upload, the path's links, and the
//! server at its end. A task that has a drop cost has one more option, with no stage. Stages draw on *resources*,
//! whose capacities couple the users.
//!
//! [`problem::Problem`] holds the caller's columns, and [`model::Model`] is the only code that reads them. A solver
//! reads the model, and reports through [`export::Export`], [`presolve`] and [`farkas`].

pub mod allocation;
pub mod alone;
pub mod example;
pub mod export;
pub mod farkas;
pub mod model;
pub mod network;
pub mod paths;
pub mod presolve;
pub mod problem;
pub mod progress;
pub mod resource;
pub mod settings;
pub mod solution;
pub mod tolerances;
pub mod user;
