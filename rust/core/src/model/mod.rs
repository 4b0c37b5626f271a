//! What goes in and what comes out.

pub mod layout;
pub mod network;
pub mod problem;
pub mod solution;
