//! What every solver stands on. Each module imports only those listed before it here:
//! `lanes`, `kernel`, `groups`, `team`, `linear`, `model`, `layout`, `phones`, `settings`, `memory`, `frontier`.

pub mod frontier;
pub mod groups;
pub mod kernel;
pub mod lanes;
pub mod layout;
pub mod linear;
pub mod memory;
pub mod model;
pub mod phones;
pub mod settings;
pub mod team;
