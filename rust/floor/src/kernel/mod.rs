//! The closed forms of one user, on lanes.

pub mod phone;
pub mod radio;
pub mod root;
