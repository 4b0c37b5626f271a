//! How boldly a path is followed. The figures were fitted to step counts on the benchmarks' draws;
//! they bear on speed alone, since every answer is proved afterwards.

use crate::instance::Instance;
use crate::instance::block::Features;

#[derive(Clone, Copy, PartialEq)]
pub enum Schedule {
    /// Aims as low as the last step's progress allows.
    Adaptive,
    /// Lowers the target only from points near the central path.
    Monotone,
}

/// The most by which a step may outrun what its slowest part allows.
#[derive(Clone, Copy)]
pub struct StepRatios {
    /// That of all cells the slowest cell's, and that of a cell its slowest flow's.
    pub primal: f64,
    pub flow: f64,
    /// That of all multipliers the slowest one's, and the slowest price's; that of a cell's its own slowest.
    pub dual: f64,
    pub price: f64,
    pub cell_dual: f64,
}

#[derive(Clone, Copy)]
pub struct Policy {
    pub schedule: Schedule,
    /// The first duality gap, as a share of the joules at stake.
    pub first_gap: f64,
    /// The first target and the highest, as shares of the mean product.
    pub first_centring: f64,
    pub max_centring: f64,
    /// The least target after a step that made no progress, as the same share.
    pub stalled_centring: f64,
    /// The first frame is at least this share of its range.
    pub min_first_frame: f64,
    /// The weight of the residuals in the mean product.
    pub residual_weight: f64,
    /// An adaptive step leaves this multiple of the target's share of any slack or multiplier.
    pub boundary_margin: f64,
    /// It may raise the merit function by this multiple of the gap, and a price by this factor.
    pub merit_tolerance: f64,
    pub max_price_rise: f64,
    pub ratios: StepRatios,
    /// How exactly `ln lambda` is solved for.
    pub accuracy: f64,
    pub max_steps: usize,
}

impl Policy {
    /// What the others depart from.
    const DEFAULT: Self = Self {
        schedule: Schedule::Adaptive,
        first_gap: 0.033,
        first_centring: 0.13,
        max_centring: 0.15,
        stalled_centring: 0.11,
        min_first_frame: 0.0,
        residual_weight: 0.005,
        boundary_margin: 0.14,
        merit_tolerance: 20.0,
        max_price_rise: 1e100,
        ratios: StepRatios { primal: 130.0, flow: 2.0, dual: 5.5, price: 5.5, cell_dual: 1e100 },
        accuracy: 0.05,
        max_steps: 80,
    };

    /// With one deadline the first guess is close, so the path starts near its end.
    const ONE_DEADLINE: Self = Self {
        first_gap: 0.008,
        first_centring: 0.28,
        max_centring: 0.13,
        stalled_centring: 0.19,
        residual_weight: 0.0094,
        boundary_margin: 0.43,
        merit_tolerance: 8.6,
        ratios: StepRatios { flow: 12.0, price: 7.7, ..Self::DEFAULT.ratios },
        accuracy: 0.11,
        ..Self::DEFAULT
    };

    /// Among many cells the guess is poor for a few, and the others' multipliers need not wait for theirs.
    const MANY_CELLS: Self = Self {
        first_gap: 0.013,
        max_centring: 0.075,
        stalled_centring: 0.33,
        residual_weight: 0.012,
        boundary_margin: 0.57,
        ratios: StepRatios { primal: 210.0, flow: 24.0, dual: 38.0, price: 4.6, ..Self::ONE_DEADLINE.ratios },
        accuracy: 0.5,
        ..Self::ONE_DEADLINE
    };

    /// Where frames pinch some users' windows, a few cells always lag, and the others go on without them.
    const MIXED_DEADLINES: Self = Self {
        first_centring: 1.9,
        max_centring: 0.24,
        stalled_centring: 0.25,
        boundary_margin: 0.17,
        ratios: StepRatios { flow: 6.6, dual: 500.0, price: 26.0, cell_dual: 28.0, ..Self::DEFAULT.ratios },
        accuracy: 0.34,
        ..Self::DEFAULT
    };

    /// A phone at its lowest speed is indifferent over a whole range of bits, so the guess says little.
    const MIN_SPEED: Self = Self {
        first_gap: 0.6,
        max_centring: 0.17,
        stalled_centring: 0.1,
        merit_tolerance: 6.0,
        boundary_margin: 0.5,
        ratios: StepRatios { flow: 3.0, dual: 26.0, price: 26.0, cell_dual: 10.0, ..Self::DEFAULT.ratios },
        accuracy: 0.2,
        ..Self::DEFAULT
    };

    /// A link that fills from idle can overshoot its price by decades.
    const SHARED_LINKS: Self = Self {
        first_gap: 0.116,
        first_centring: 0.63,
        max_centring: 0.2,
        stalled_centring: 0.63,
        residual_weight: 0.0066,
        boundary_margin: 0.35,
        max_price_rise: 5.6,
        ratios: StepRatios { flow: 2.6, price: 1.35, ..Self::DEFAULT.ratios },
        ..Self::DEFAULT
    };

    /// Absurd powers cost a step for each factor of e, hence the many steps.
    const MONOTONE: Self = Self {
        schedule: Schedule::Monotone,
        first_gap: 3.0,
        first_centring: 0.5,
        residual_weight: 0.3,
        ratios: StepRatios { primal: 1.0, flow: 1.0, dual: 1e100, price: 1e100, cell_dual: 1e100 },
        accuracy: 1e-4,
        max_steps: 1500,
        ..Self::DEFAULT
    };

    /// Its first gap is a share of what the earlier solution's prices put at stake.
    pub const WARM: Self = Self {
        first_gap: 2e-5,
        first_centring: 0.01,
        residual_weight: 3e-4,
        ratios: StepRatios { primal: 300.0, flow: 4.0, dual: 100.0, price: 100.0, ..Self::DEFAULT.ratios },
        accuracy: 6e-3,
        max_steps: 40,
        ..Self::DEFAULT
    };

    /// For a start from this problem's own point, after this `share` of the cells has moved to other frames.
    pub fn after_moving(share: f64) -> Self {
        Self { first_gap: 3e-4 * (5.0 * share).min(1.0), first_centring: 0.05, max_steps: 60, ..Self::WARM }
    }

    /// The cold starts, in the order in which they are tried. Paths that stall do so by chance, so
    /// a few that differ are worth more than one that is perfect.
    pub fn cold<V>(instance: &Instance<V>) -> [Self; 5] {
        let first = match instance.features() {
            Features { shares_links: true, .. } => Self::SHARED_LINKS,
            Features { min_speed: true, .. } => Self::MIN_SPEED,
            _ if instance.mixed_deadlines() => Self::MIXED_DEADLINES,
            _ if instance.is_large() => Self::MANY_CELLS,
            _ => Self::ONE_DEADLINE,
        };
        [
            first,
            Self::MONOTONE,
            Self { first_gap: 100.0, min_first_frame: 0.5, ..Self::MONOTONE },
            Self { first_gap: 1.0, min_first_frame: 0.2, max_steps: 1000, accuracy: 1e-3, ..Self::DEFAULT },
            Self { first_gap: 1e4, min_first_frame: 0.9, residual_weight: 1.0, ..Self::MONOTONE },
        ]
    }
}
