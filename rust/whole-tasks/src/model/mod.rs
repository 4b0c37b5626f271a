//! From a problem's columns to the parts that are searched.

pub mod menu;
pub mod part;
pub mod phone;
pub mod split;
pub mod tally;
mod ways;
