//! How boldly a path is followed. The figures were fitted to step counts on the paper's drops,
//! wide-range draws and cities; they bear on speed alone, since every answer is proved afterwards.
use crate::tune;

#[derive(Clone, Copy, PartialEq)]
pub enum Centring {
    /// Aims as low as the last step's progress allows.
    Adaptive,
    /// Lowers the target only from points near the central path.
    Monotone,
}

#[derive(Clone, Copy)]
pub struct Policy {
    pub centring: Centring,
    /// The first duality gap, as a share of the joules at stake.
    pub first_gap: f64,
    /// The first target, as a share of the mean product.
    pub first_target: f64,
    /// The first frame is at least this share of its range.
    pub least_first_frame: f64,
    /// The weight of the residuals in the mean product.
    pub residual_weight: f64,
    /// The most by which the step of all cells, and of all prices, may outrun the slowest one.
    pub primal_lead: f64,
    pub dual_lead: f64,
    /// How exactly `ln lambda` is solved for.
    pub accuracy: f64,
    pub most_steps: usize,
}

impl Policy {
    pub fn bold() -> Self {
        Self {
            centring: Centring::Adaptive,
            first_gap: tune(16, 0.033),
            first_target: tune(17, 0.13),
            least_first_frame: 0.0,
            residual_weight: tune(18, 0.005),
            primal_lead: tune(21, 130.0),
            dual_lead: tune(22, 5.5),
            accuracy: tune(24, 0.05),
            most_steps: 80,
        }
    }

    /// Its gap is a share of what the earlier solution's prices put at stake.
    pub fn warm() -> Self {
        Self { first_gap: tune(50, 1e-4), first_target: tune(51, 0.01), dual_lead: tune(68, 5.5), residual_weight: tune(69, 0.005), accuracy: tune(70, 0.05), primal_lead: tune(72, 130.0), most_steps: 40, ..Self::bold() }
    }

    /// Absurd powers cost a step for each factor of e, hence the many steps.
    pub fn careful() -> Self {
        Self {
            centring: Centring::Monotone,
            first_gap: 3.0,
            first_target: 0.5,
            least_first_frame: 0.0,
            residual_weight: 0.3,
            primal_lead: 1.0,
            dual_lead: f64::MAX,
            accuracy: 1e-4,
            most_steps: 1500,
        }
    }

    /// The cold starts, in the order in which they are tried. Paths that stall do so by chance, so
    /// a few that differ are worth more than one that is perfect.
    pub fn cold() -> [Self; 5] {
        [
            Self::bold(),
            Self::careful(),
            Self { first_gap: 100.0, least_first_frame: 0.5, ..Self::careful() },
            Self { first_gap: 1.0, least_first_frame: 0.2, most_steps: 1000, accuracy: 1e-3, ..Self::bold() },
            Self { first_gap: 1e4, least_first_frame: 0.9, residual_weight: 1.0, ..Self::careful() },
        ]
    }
}
