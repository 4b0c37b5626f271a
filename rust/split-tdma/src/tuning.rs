//! The fitted constants of this solver. They were chosen for few Newton steps on the benchmarks' random problems, and
//! bear on speed alone: a status rests on a feasible allocation and a dual bound, whatever led to them.

/// How the barrier parameter falls.
#[derive(Clone, Copy, PartialEq)]
pub enum BarrierSchedule {
    /// As fast as the last step's progress allows.
    Adaptive,
    /// Only from points near the central path (Fiacco and McCormick).
    Monotone,
}

/// Each cell shortens its own step. A shared step may be at most these multiples of the shortest step
/// that any member's ratio test allows.
#[derive(Clone, Copy)]
pub struct StepRatios {
    /// The network's primal step against any cell's, and a cell's against any of its flows'.
    pub primal: f64,
    pub flow: f64,
    /// The network's dual step against any multiplier's, and against any price's; a cell's against its multipliers'.
    pub dual: f64,
    pub price: f64,
    pub cell_dual: f64,
}

/// The settings of one run of the interior-point method. `centring` is the barrier parameter over the mean
/// complementarity, often written `sigma`.
#[derive(Clone, Copy)]
pub struct Policy {
    pub schedule: BarrierSchedule,
    /// The first duality gap, as a share of the part of the cost that depends on the decisions.
    pub first_gap: f64,
    pub first_centring: f64,
    pub max_centring: f64,
    /// The least centring after a step that made no progress.
    pub stalled_centring: f64,
    /// The first frame is at least this share of its range.
    pub min_first_frame: f64,
    /// The weight of the primal infeasibility in the mean complementarity.
    pub infeasibility_weight: f64,
    /// The fraction to the boundary of an adaptive step is `1 - boundary_margin * centring`.
    pub boundary_margin: f64,
    /// Such a step may raise the merit function by this multiple of the gap, and any step a price by this factor.
    pub merit_tolerance: f64,
    pub max_price_rise: f64,
    pub ratios: StepRatios,
    /// How exactly `ln lambda` is solved for.
    pub accuracy: f64,
    pub max_steps: usize,
}

const DEFAULT: Policy = Policy {
    schedule: BarrierSchedule::Adaptive,
    first_gap: 0.033,
    first_centring: 0.13,
    max_centring: 0.15,
    stalled_centring: 0.11,
    min_first_frame: 0.0,
    infeasibility_weight: 0.005,
    boundary_margin: 0.14,
    merit_tolerance: 20.0,
    max_price_rise: 1e100,
    ratios: StepRatios { primal: 130.0, flow: 2.0, dual: 5.5, price: 5.5, cell_dual: 1e100 },
    accuracy: 0.05,
    max_steps: 80,
};

/// Huge transmit powers cost a step for each factor of e, hence the many steps.
const MONOTONE: Policy = Policy {
    schedule: BarrierSchedule::Monotone,
    first_gap: 3.0,
    first_centring: 0.5,
    infeasibility_weight: 0.3,
    ratios: StepRatios { primal: 1.0, flow: 1.0, dual: 1e100, price: 1e100, cell_dual: 1e100 },
    accuracy: 1e-4,
    max_steps: 1500,
    ..DEFAULT
};

coopmec_numerics::tuning! {
    // The policies.

    /// With one deadline the initial point is close, so the run starts near the end of the central path.
    one_deadline: Policy = Policy {
        first_gap: 0.008, first_centring: 0.28, max_centring: 0.13, stalled_centring: 0.19,
        infeasibility_weight: 0.0094, boundary_margin: 0.43, merit_tolerance: 8.6, accuracy: 0.11,
        ratios: StepRatios { flow: 12.0, price: 7.7, ..DEFAULT.ratios }, ..DEFAULT
    },
    /// Among many cells the initial point is poor for a few, and the others' multipliers need not wait for theirs.
    large_network: Policy = Policy {
        first_gap: 0.013, first_centring: 0.28, max_centring: 0.075, stalled_centring: 0.33,
        infeasibility_weight: 0.012, boundary_margin: 0.57, merit_tolerance: 8.6, accuracy: 0.5,
        ratios: StepRatios { primal: 210.0, flow: 24.0, dual: 38.0, price: 4.6, ..DEFAULT.ratios }, ..DEFAULT
    },
    /// With mixed deadlines a few cells always lag, and the others go on without them.
    mixed_deadlines: Policy = Policy {
        first_centring: 1.9, max_centring: 0.24, stalled_centring: 0.25, boundary_margin: 0.17, accuracy: 0.34,
        ratios: StepRatios { flow: 6.6, dual: 500.0, price: 26.0, cell_dual: 28.0, ..DEFAULT.ratios }, ..DEFAULT
    },
    /// On a linear segment a user is indifferent over a whole range of bits, so the initial point says little.
    linear_segments: Policy = Policy {
        first_gap: 0.6, max_centring: 0.17, stalled_centring: 0.1,
        boundary_margin: 0.5, merit_tolerance: 6.0, accuracy: 0.2,
        ratios: StepRatios { flow: 3.0, dual: 26.0, price: 26.0, cell_dual: 10.0, ..DEFAULT.ratios }, ..DEFAULT
    },
    /// A link that fills from idle can overshoot its price by decades.
    shared_links: Policy = Policy {
        first_gap: 0.116, first_centring: 0.63, max_centring: 0.2, stalled_centring: 0.63,
        infeasibility_weight: 0.0066, boundary_margin: 0.35, max_price_rise: 5.6,
        ratios: StepRatios { flow: 2.6, price: 1.35, ..DEFAULT.ratios }, ..DEFAULT
    },
    /// Tried in turn after a run has stalled. The second starts from longer frames, which may lie in another basin.
    fallbacks: [Policy; 2] = [MONOTONE, Policy { first_gap: 100.0, min_first_frame: 0.5, ..MONOTONE }],
    /// For a start from another problem's solution.
    warm: Policy = Policy {
        first_gap: 2e-5, first_centring: 0.01, infeasibility_weight: 3e-4, accuracy: 6e-3, max_steps: 40,
        ratios: StepRatios { primal: 300.0, flow: 4.0, dual: 100.0, price: 100.0, ..DEFAULT.ratios }, ..DEFAULT
    },
    /// A network is large from this many cells on: some will lag, sit in the wrong local minimum, or have ties.
    many_cells: usize = 12,
    /// Deadlines count as mixed where a sender's is over this multiple of its cell's longest frame.
    mixed_deadline_ratio: f64 = 1.5,

    // The barrier parameter and the line search.

    /// Primal regularisation: a flow's curvature is at least about this share of its marginal cost over its size. On a
    /// route of linear cost it would vanish with the barrier, and the Schur complement would lose all its digits.
    regularisation: f64 = 1e-10,
    /// The least adaptive centring; and the monotone one far from the central path, and near it.
    min_centring: f64 = 0.002,
    monotone_centring: [f64; 2] = [0.8, 0.2],
    /// Frames that are still moving hold the barrier parameter up by this share of what they have yet to gain.
    predicted_decrease_weight: f64 = 0.008,
    /// A step aims no lower than this share of the goal, and no higher than this multiple of the complementarity.
    min_goal_share: f64 = 0.2,
    max_barrier_growth: f64 = 100.0,
    /// A decrease beyond this multiple of the estimated gap shows that the multipliers are off.
    max_plausible_decrease: f64 = 50.0,
    /// A constraint's residual costs this many times its multiplier, which makes the penalty exact.
    penalty: f64 = 1.5,
    /// After the first number of halvings a monotone step may raise the merit function by the whole gap.
    strict_halvings: usize = 6,
    max_halvings: usize = 30,
    /// From this relative gap on, Newton's method mostly needs no more than so many steps.
    small_gap: f64 = 1e-4,
    late_steps: usize = 2,

    /// Elastic mode begins once the estimated gap is this multiple of the cost. Leaving out a user's forced bits then
    /// costs the second multiple, so it resolves shortfalls down to about its reciprocal.
    divergence: f64 = 10.0,
    elastic_penalty: f64 = 1e9,

    // Frames and airtime.

    /// Aitken extrapolation needs steps that shrink no faster than this, and jumps at most so many of them.
    min_aitken_ratio: f64 = 0.5,
    max_aitken_steps: f64 = 30.0,
    /// Of `frame_weight`: with one deadline, and with mixed ones.
    frame_weight_per_route: [f64; 2] = [0.21, 0.05],
    /// In the ratio test a window's relative loss and gain count this much: so it may halve, or grow tenfold.
    window_limits: [f64; 2] = [1.9, 0.1],
    /// The same for the loss on a route with latency. Bits worth less than this many barrier parameters limit nothing.
    route_window_limit: f64 = 1.5,
    negligible_worth: f64 = 10.0,
    /// In that test the relative growth of a frame counts this much, and against it that of its slots.
    rate_limits: [f64; 2] = [2.7, 0.6],
    /// The factor by which idle time may miss its plan before the time price moves; and the same if slots are rigid.
    idle_time_tolerance: [f64; 2] = [20.0, 1e4],
    /// Idle time counts as long from this share of the frame on.
    long_idle_time: f64 = 0.02,
    /// The airtime's complementarity stays above this share of the barrier parameter.
    min_airtime_product: f64 = 0.17,
    /// The most by which perturbed prices make a route look cheaper, as a share of its cost.
    max_perturbation: f64 = 1e-3,
    /// A user whose bits respond to their cost with this elasticity counts as half tied.
    tie_elasticity: f64 = 100.0,

    // The initial point and recovery.

    /// Demand is divided by the first on a neighbour's server, plus the second for each link that a flow would fill.
    neighbour_discount: f64 = 5.0,
    slow_link_discount: f64 = 20.0,
    multi_hop_share: f64 = 0.1,
    /// A route loses value at these rates with its latency over the deadline, and its fee over a bit's saving.
    latency_and_fee_discounts: [f64; 2] = [1.2, 3.0],
    /// An infinite server counts as one that its demands fill to this share.
    infinite_server_congestion: f64 = 0.2,
    /// A cell plans on this multiple of its share of the servers, since some demands go unused.
    share_premium: f64 = 1.13,
    /// The aggregate user's server price is too high. These multiples give the frame, `nu`, `mu`, and from that
    /// `kappa`.
    clearing_price_share: f64 = 0.64,
    first_nu_share: f64 = 0.75,
    first_price_share: f64 = 0.5,
    link_premium: f64 = 1.3,
    /// The highest first spectral efficiency of the forced bits, and of the optional ones.
    max_first_nats: [f64; 2] = [5.5, 14.0],
    /// The most that a cold start uses of a rate, or of the airtime at the power caps; and its share of a row's slack.
    max_first_use: f64 = 0.7,
    first_slack: f64 = 0.87,
    /// The share of their range by which bits start off the lower bound, the upper, and both with a linear segment.
    cold_margins: [f64; 3] = [0.03, 0.015, 0.15],
    /// The weight of unsent bits in the scale of the first gap, and the first accuracy of `ln lambda`.
    unsent_weight: f64 = 0.44,
    first_accuracy: f64 = 0.2,
    /// A user whose energy is free adds this share of its drop cost to that scale.
    free_energy_weight: f64 = 1e-2,
    /// A warm start moves bits off a bound by at most the first share, and opens an idle route to the second.
    warm_margins: [f64; 2] = [5e-4, 4e-3],
    /// There a user on a linear segment keeps its bits while their cost is within this share of what they save.
    warm_indifference: f64 = 0.03,
    /// Bits that take over this multiple of the frame are scaled down, or the first step would need a huge power.
    max_warm_overrun: f64 = 1.5,
    /// A route with more of its user's bits is never taken for idle, and the others grow by at most this share.
    max_idle_share: f64 = 1e-4,
    /// A user who drops more of its bits is never taken for one that drops none.
    max_dropped_share: f64 = 1e-2,

    // Algorithm 1.

    /// Where users must offload most of their bits, a frame and its server's price circle the optimum for ever.
    /// Extrapolating the frame's residual by so many steps damps that.
    frame_lookahead: f64 = 2.0,
    /// Every so many steps its prices are tried as a Farkas certificate.
    steps_per_farkas_test: usize = 128,

    // The dual bound and the search.

    /// The default limit: under ten seconds of one core. A unit of work is one vector of routes in one pass of a scan.
    work_limit: u64 = 300_000_000,
    /// So many nodes are finished whatever they cost: a large root is solved again after its first changes of basin.
    min_nodes: usize = 2,
    /// From this work on the search ends if twice the work has left more than this share of the gap.
    stall: (u64, f64) = (100_000_000, 0.97),
    /// A Newton step's work for each vector of routes, in the base model and the extended one. It costs `step_overhead`
    /// more vectors, and a unit for so many entries of the Schur complement and operations of its factorisation.
    step_work: [u64; 2] = [3, 8],
    step_overhead: usize = 30,
    entries_per_work: f64 = 8.0,
    operations_per_work: f64 = 200.0,
    /// A node's start and recovery cost about so many steps.
    steps_per_node: usize = 5,
    /// In a pass, a row and a block cost so many more vectors. A sample, and a step of an ascent, cost so many passes.
    row_overhead: usize = 3,
    pass_overhead: usize = 4,
    passes_per_sample: usize = 3,
    passes_per_bundle_step: usize = 3,
    /// In vectors of routes: with less than this for each thread, waking one costs more than it saves.
    work_per_thread: usize = 1000,
    /// How often cells move to other basins before the search branches.
    max_basin_changes: usize = 8,
    /// The estimated gap at which a large network first looks for such moves.
    early_scan_gap: f64 = 1e-3,
    /// The share of the requested gap at which the first check is made, and the same where many small ties need the
    /// rest.
    first_gap_share: f64 = 0.43,
    perturbed_gap_share: f64 = 0.05,
    /// Failed checks lower it to these. Below the first, slacks may be lost in rounding, so the second is for late
    /// checks.
    min_gap_shares: [f64; 2] = [3e-3, 3e-5],
    /// Primal recovery repairs small residuals at almost no cost, so without ties the first check counts this much of
    /// them.
    first_residual_share: f64 = 0.05,
    /// A start from another node has not converged while a load is over this multiple of its capacity.
    max_load: f64 = 1.05,
    /// The check from which the prices count as converged, and the last on one central path.
    converged_check: usize = 4,
    max_checks: usize = 12,
    /// So many steps at a small gap show a frame that converges slowly; so many without progress show a cycle.
    max_slow_steps: usize = 25,
    max_idle_steps: usize = 80,
    /// Prices that rule out only the powers within the solver's range get this many more tries at a Farkas certificate.
    max_partial_proofs: usize = 30,
    /// The share of the gap that a scan may lose, and the same in a large network.
    scan_share: f64 = 0.2,
    large_scan_share: f64 = 0.1,
    max_samples: usize = 400,
    /// The least distance of a new sample from the best, as a share of its frame.
    min_distance: f64 = 3e-4,
    /// Where the value falls towards the longest frame, the next sample goes this share of the way there.
    descent_share: f64 = 0.98,
    /// A better frame's value is found to this share of its gain.
    gain_accuracy: f64 = 0.02,
    /// Most cells are done within this many samples. Until then a chord that fails is more likely too long than inexact.
    usual_samples: usize = 8,
    /// The predictor counts a route as in use if it takes more than the first share of its user's bits, or of the
    /// second share of the most that it may send.
    min_tied_shares: [f64; 2] = [1e-4, 0.01],
    /// It lets a window shrink to no less than this share.
    min_predicted_window: f64 = 1e-2,
    /// Where no local maximum is known, the branching point is this share of the way to the better frame.
    branching_share: f64 = 0.3,
    /// How far past its first estimate the first bound looks for the frame from which airtime can be free.
    free_airtime_factors: [f64; 3] = [1.6, 6.0, 30.0],
    /// With no more routes than this, sorting out the usable ones costs more than it saves.
    few_routes: usize = 8,
    /// A cell that would pay this share of a resource's price counts as using it.
    using_share: f64 = 0.999,
    /// Poor local multipliers show a gain that is not there, and a branching costs far more than these steps.
    max_bundle_steps: usize = 60,
    /// The bundle method's `t`: at first, for each unit of `ln T` from the iterate; the least at which it may end; and
    /// the factor by which it grows.
    first_bundle_step: f64 = 1.0,
    full_bundle_step: f64 = 2.0,
    bundle_step_growth: f64 = 4.0,
    /// The share of a certificate's bound that local multipliers may be seen to add. `verify` allows ten times that.
    max_uncertified_share: f64 = 1e-4,
    /// Of frame-dependent prices. Each rule costs two scans of the other cells.
    max_rules: usize = 24,
    /// For each attempt, the share of the slack that the later ones might still make up.
    rule_leeways: [f64; 3] = [1.0, 0.5, 0.0],
    /// The prices follow a frame this much farther than its kink seems to need.
    radius_factor: f64 = 1.4,
    /// Shares of a rule's slack: for the margin on its compensation, and the least value of a shift that is made.
    compensation_share: f64 = 0.25,
    min_shift_share: f64 = 1e-3,
}
