//! The constants that were fitted to counts of Newton steps, on the paper's scenario, cities and wide-range draws.
//! They bear on speed alone, since every answer is proved afterwards.

/// How one run of the method starts, and how it lowers the barrier parameter.
#[derive(Clone, Copy)]
pub struct Policy {
    /// The rounds of price adjustment in a cold start.
    pub rounds: usize,
    pub initial_barrier: f64,
    /// The share by which the initial `nu` is below the cheapest unit cost.
    pub nu_margin: f64,
    /// The barrier parameter is the larger of these shares of the mean complementarity and of the mean infeasibility...
    pub centring: f64,
    pub infeasibility_share: f64,
    /// ...but at most this share of the last one. Raising it would throw flows between routes of equal cost.
    pub max_ratio: f64,
    /// Whether each price and each user has its own step length.
    pub componentwise: bool,
    /// The second-order term of a price's step.
    pub price_curvature: f64,
    /// Whether every user weighs at least the mean. Small users then stay well centred, but converge only with the
    /// total.
    pub equal_weights: bool,
    /// Whether a failed recovery lowers the barrier parameter to the target gap at once.
    pub jumps_to_target: bool,
    pub max_stalled_steps: usize,
}

pub struct Tuning {
    pub warm: Policy,
    pub cold: Policy,
    /// In place of those two, on a restricted set of paths. Many of its links carry a trickle at a tiny price, which a
    /// fast fall of the barrier parameter leaves far too low.
    pub restricted: [Policy; 2],
    /// A warm round of column generation starts at a barrier parameter of this multiple of its gain, within this range.
    pub round_barrier: (f64, f64, f64),
    /// A rough round counts this share of the infeasibility, and exports the flows above this multiple of its gap.
    pub rough_infeasibility: f64,
    pub min_exported_flow: f64,
    /// After a stall: the textbook method, first with componentwise steps, which large networks need to be quick.
    pub restarts: [Policy; 2],
    /// The centring of the users' own relative gaps, as a share of the policy's.
    pub user_centring: f64,
    /// The complementarity is not aimed below this share of the target gap.
    pub min_gap_share: f64,
    /// A common step length goes this share of the way to the nearest bound.
    pub fraction_to_boundary: f64,
    /// For that, a price's relative rise and its relative fall count this much.
    pub price_step_weights: (f64, f64),
    /// In a componentwise step, a price or some bits keep this share of their value, and their partner the next.
    pub min_kept: f64,
    pub min_partner_kept: f64,
    /// The largest relative rise of a price.
    pub max_rise: f64,
    /// The multiple of its step's second-order term by which a price may fall further.
    pub curved_fall: f64,
    /// A flow's complementarity stays above this share of its target, lest it jam at its bound.
    pub min_centrality: f64,
    /// The tolerance of the spectral efficiencies: this multiple of the barrier parameter, but at most the second.
    pub efficiency_tolerance: (f64, f64),
    /// Initial prices times capacities are at least this share of their weights in a cold start...
    pub cold_price: f64,
    /// ...this share of their targets in a warm start and for caps on rates, and the last share once centred.
    pub min_price: f64,
    pub centred_price: f64,
    /// A round of price adjustment changes a price by at most this factor.
    pub max_adjustment: f64,
    /// In it, these shares of a segment stay sent and stay local, and a flow restarts from this share of an even split.
    pub segment_margins: (f64, f64),
    pub min_flow: f64,
    /// Recovery removes part of an iterate's gap, so it is tried at this multiple of the target gap...
    pub recovery_gap: f64,
    /// ...which shrinks by this factor with each failure. After so many failures, inactive flows are left in: later
    /// if bits may be dropped, since traces of those then stay too.
    pub gap_decrease: f64,
    pub active_set_tries: [i32; 2],
    /// The rounds of repair for users over their power caps, and the largest excess that is worth one.
    pub max_repairs: u32,
    pub max_reparable: f64,
    /// The over-relaxation of a repair.
    pub repair_gain: f64,
    /// Priced costs that grow by this factor suggest infeasibility, and start phase one.
    pub divergence: f64,
    /// The default budget, and a vector of routes' part of it in each step. The unit takes about a nanosecond.
    pub max_work: f64,
    pub route_work: usize,
    /// The largest problems get this many steps all the same.
    pub min_steps: usize,
    /// Vectors of routes per thread below which waking a thread costs more than it saves.
    pub work_per_thread: usize,
}

const AGGRESSIVE: Policy = Policy {
    rounds: 4,
    initial_barrier: 0.03,
    nu_margin: 0.01,
    centring: 0.007,
    infeasibility_share: 0.012,
    max_ratio: 0.7,
    componentwise: true,
    price_curvature: 0.16,
    equal_weights: false,
    jumps_to_target: true,
    max_stalled_steps: 15,
};
const CENTRED: Policy =
    Policy { centring: 0.15, infeasibility_share: 0.15, max_ratio: 1.0, jumps_to_target: false, ..AGGRESSIVE };

/// Near the edge of feasibility all prices rise together by decades, and the loads depend only on their ratios. A
/// linear step keeps those ratios, and a curved one does not.
const CONSERVATIVE: Policy = Policy {
    rounds: 10,
    initial_barrier: 0.1,
    nu_margin: 0.1 / 3.0,
    centring: 0.2,
    infeasibility_share: 0.3,
    max_ratio: 1.0,
    componentwise: true,
    price_curvature: 0.0,
    equal_weights: true,
    jumps_to_target: true,
    max_stalled_steps: 15,
};

pub const TUNING: Tuning = Tuning {
    warm: Policy { initial_barrier: 1e-3, nu_margin: 5e-3, max_stalled_steps: 6, ..AGGRESSIVE },
    cold: AGGRESSIVE,
    restricted: [
        Policy {
            initial_barrier: 1e-3,
            nu_margin: 4e-3,
            centring: 0.22,
            infeasibility_share: 0.13,
            price_curvature: 0.08,
            ..CENTRED
        },
        Policy { initial_barrier: 0.014, infeasibility_share: 0.05, ..CENTRED },
    ],
    round_barrier: (9.0, 1e-6, 0.01),
    rough_infeasibility: 0.2,
    min_exported_flow: 0.5,
    restarts: [CONSERVATIVE, Policy { componentwise: false, max_stalled_steps: 100, ..CONSERVATIVE }],
    user_centring: 0.5,
    min_gap_share: 0.04,
    fraction_to_boundary: 0.9,
    price_step_weights: (0.5, 1.3),
    min_kept: 0.055,
    min_partner_kept: 0.09,
    max_rise: 30.0,
    curved_fall: 1.2,
    min_centrality: 0.33,
    efficiency_tolerance: (30.0, 0.1),
    cold_price: 0.05,
    min_price: 0.01,
    centred_price: 0.6,
    max_adjustment: 100.0,
    segment_margins: (0.035, 0.1),
    min_flow: 0.05,
    recovery_gap: 10.0,
    gap_decrease: 0.3,
    active_set_tries: [8, 14],
    max_repairs: 20,
    repair_gain: 1.5,
    max_reparable: 1e-2,
    divergence: 1e5,
    max_work: 4e9,
    route_work: 300,
    min_steps: 100,
    work_per_thread: 80,
};
