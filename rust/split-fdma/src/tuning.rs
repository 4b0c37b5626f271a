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
    /// ...but at most this share of the last one. Raising it would move flows back and forth between routes of equal cost.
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

coopmec_numerics::tuning! {
    warm: Policy = Policy { initial_barrier: 1e-3, nu_margin: 5e-3, max_stalled_steps: 6, ..AGGRESSIVE },
    cold: Policy = AGGRESSIVE,
    /// In place of those two, on a restricted set of paths. Many of its links carry tiny flows at a tiny price, which a
    /// fast fall of the barrier parameter leaves far too low.
    restricted: [Policy; 2] = [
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
    /// A warm round of column generation starts at a barrier parameter of this multiple of its gain, within this range.
    round_barrier: (f64, f64, f64) = (9.0, 1e-6, 0.01),
    /// A rough round counts this share of the infeasibility, and exports the flows above this multiple of its gap.
    rough_infeasibility: f64 = 0.2,
    min_exported_flow: f64 = 0.5,
    /// After a stall: the textbook method, first with componentwise steps, which large networks need to be quick.
    restarts: [Policy; 2] = [CONSERVATIVE, Policy { componentwise: false, max_stalled_steps: 100, ..CONSERVATIVE }],
    /// The centring of the users' own relative gaps, as a share of the policy's.
    user_centring: f64 = 0.5,
    /// The complementarity is not aimed below this share of the target gap.
    min_gap_share: f64 = 0.04,
    /// A common step length goes this share of the way to the nearest bound.
    fraction_to_boundary: f64 = 0.9,
    /// For that, a price's relative rise and its relative fall count this much.
    price_step_weights: (f64, f64) = (0.5, 1.3),
    /// In a componentwise step, a price or some bits keep this share of their value, and their partner the next.
    min_kept: f64 = 0.055,
    min_partner_kept: f64 = 0.09,
    /// The largest relative rise of a price.
    max_rise: f64 = 30.0,
    /// The multiple of its step's second-order term by which a price may fall further.
    curved_fall: f64 = 1.2,
    /// A flow's complementarity stays above this share of its target, so that it does not stall at its bound.
    min_centrality: f64 = 0.33,
    /// The tolerance of the spectral efficiencies: this multiple of the barrier parameter, but at most the second.
    efficiency_tolerance: (f64, f64) = (30.0, 0.1),
    /// Initial prices times capacities are at least this share of their weights in a cold start...
    cold_price: f64 = 0.05,
    /// ...this share of their targets in a warm start and for caps on rates, and the last share once centred.
    min_price: f64 = 0.01,
    centred_price: f64 = 0.6,
    /// A round of price adjustment changes a price by at most this factor.
    max_adjustment: f64 = 100.0,
    /// In it, these shares of a segment stay sent and stay local, and a flow restarts from this share of an even split.
    segment_margins: (f64, f64) = (0.035, 0.1),
    min_flow: f64 = 0.05,
    /// Recovery removes part of an iterate's gap, so it is tried at this multiple of the target gap...
    recovery_gap: f64 = 10.0,
    /// ...which shrinks by this factor with each failure. After so many failures, inactive flows are left in: later
    /// if bits may be dropped, since traces of those then stay too.
    gap_decrease: f64 = 0.3,
    active_set_tries: [i32; 2] = [8, 14],
    /// The rounds of repair for users over their power caps, and the largest excess that is worth one.
    max_repairs: u32 = 20,
    max_reparable: f64 = 1e-2,
    /// The over-relaxation of a repair.
    repair_gain: f64 = 1.5,
    /// Priced costs that grow by this factor suggest infeasibility, and start phase one.
    divergence: f64 = 1e5,
    /// The relative gap at which its prices are exact enough to name the overloaded resources.
    phase_one_gap: f64 = 1e-5,
    /// The default budget, and a vector of routes' part of it in each step. The unit takes about a nanosecond.
    max_work: f64 = 4e9,
    route_work: usize = 300,
    /// The largest problems get this many steps all the same.
    min_steps: usize = 100,
    /// Vectors of routes per thread below which waking a thread costs more than it saves.
    work_per_thread: usize = 80,
}
