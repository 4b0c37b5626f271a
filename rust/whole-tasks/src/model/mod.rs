//! From a problem's columns to the parts that are searched.

pub mod cardinality;
pub mod component;
pub mod decompose;
mod paths;
pub mod phone;
pub mod presolve;
