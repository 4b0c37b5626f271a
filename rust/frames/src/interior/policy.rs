//! How boldly a path is followed. The figures were fitted to step counts on the paper's drops,
//! wide-range draws and cities; they bear on speed alone, since every answer is proved afterwards.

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
    const BOLD: Self = Self {
        centring: Centring::Adaptive,
        first_gap: 0.033,
        first_target: 0.13,
        least_first_frame: 0.0,
        residual_weight: 0.005,
        primal_lead: 130.0,
        dual_lead: 5.5,
        accuracy: 0.05,
        most_steps: 80,
    };

    /// Absurd powers cost a step for each factor of e, hence the many steps.
    const CAREFUL: Self = Self {
        centring: Centring::Monotone,
        first_gap: 3.0,
        first_target: 0.5,
        least_first_frame: 0.0,
        residual_weight: 0.3,
        primal_lead: 1.0,
        dual_lead: f64::MAX,
        accuracy: 1e-4,
        most_steps: 1500,
    };

    /// Its first gap is a share of what the earlier solution's prices put at stake.
    pub const WARM: Self = Self {
        first_gap: 4e-5,
        first_target: 0.05,
        residual_weight: 3e-4,
        primal_lead: 300.0,
        dual_lead: 100.0,
        accuracy: 2e-3,
        most_steps: 40,
        ..Self::BOLD
    };

    /// For a start from this problem's own point, after some cells have moved to other frames.
    pub const MOVED: Self = Self { first_gap: 1e-3, most_steps: 60, ..Self::WARM };

    /// The cold starts, in the order in which they are tried. Paths that stall do so by chance, so
    /// a few that differ are worth more than one that is perfect.
    pub const COLD: [Self; 5] = [
        Self::BOLD,
        Self::CAREFUL,
        Self { first_gap: 100.0, least_first_frame: 0.5, ..Self::CAREFUL },
        Self { first_gap: 1.0, least_first_frame: 0.2, most_steps: 1000, accuracy: 1e-3, ..Self::BOLD },
        Self { first_gap: 1e4, least_first_frame: 0.9, residual_weight: 1.0, ..Self::CAREFUL },
    ];
}
