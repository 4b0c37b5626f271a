//! A problem with split tasks in SIMD lanes, for both of its solvers.

pub mod gather;
pub mod incidence;
pub mod lane_map;
pub mod layout;
pub mod phone;
