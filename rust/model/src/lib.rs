//! What goes in and what comes out.

pub mod allocation;
pub mod network;
pub mod paths;
pub mod problem;
pub mod settings;
pub mod solution;
pub mod tolerances;
