//! The tolerances and numerical limits on which a status depends. All solvers take them from here.

/// Bounds on a user's offloaded bits that miss each other by this share of its task differ by rounding alone.
pub const BITS_ROUNDING: f64 = 1e-13;

/// A time that passes a deadline by this share does so by rounding alone.
pub const DEADLINE_ROUNDING: f64 = 1e-12;

/// The relative violation of a constraint that an allocation may have: a tenth of what `evaluate` accepts.
pub const PRIMAL_FEASIBILITY: f64 = 1e-10;

/// A dual bound is lowered by this share of the size of its terms, which covers their rounding.
pub const BOUND_ROUNDING: f64 = 2e-14;

/// A demand must pass the supply by this share to prove a problem infeasible.
pub const INFEASIBILITY_MARGIN: f64 = 1e-11;

/// Rounding hides relative gaps below this, so no solver aims lower.
pub const MIN_GAP: f64 = 1e-11;

/// A resource that is used to this share counts as full when prices are reported.
pub const FULL_LOAD: f64 = 0.99;

/// With split tasks, a radio is left unused if its signal-to-noise ratio is below this at 1 W or at its cap.
pub const MIN_SNR: f64 = 1e-80;

/// Stands for the speed of a phone that has no limit and spends no energy.
pub const MAX_PHONE_HZ: f64 = 1e100;

/// If no allocation was found and the bound is above this, the transmit power is reported as the cause.
pub const UNPHYSICAL_COST_J: f64 = 1e40;

/// A solver gives up once its bound is above this, since products of such costs overflow.
pub const MAX_COST_J: f64 = 1e150;
