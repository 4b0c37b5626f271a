//! Numerical building blocks. Nothing here knows the offloading model.

pub mod adjacency;
pub mod cache;
pub mod failure;
pub mod lambert;
pub mod lanes;
pub mod linear;
pub mod node_queue;
pub mod random;
pub mod sort_key;
pub mod thread_pool;
mod tuning;
pub mod union_find;
