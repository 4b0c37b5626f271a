//! The tolerances and numerical limits on which a status depends. All solvers take them from here.

/// Bounds on a user's offloaded bits that miss each other by this share of its task differ by rounding alone.
pub const BITS_ROUNDING: f64 = 1e-13;
