//! The fitted constants of this solver. They bear on its speed, never on the truth of a status.

/// The lengths of two lists below.
pub const NEIGHBOURHOOD_KINDS: usize = 4;
pub const PRICES: usize = 32;

coopmec_numerics::tuning! {
    /// Cardinality rows are relaxed by this much, which leaves an interior where their two bounds are equal. The dual
    /// bound is that of the exact rows.
    cardinality_slack: f64 = 1e-5,
    /// A path is tested for dominance against at most this many others to its server.
    max_dominance_tests: usize = 32,
    /// Up to this many users, all fixed, are solved faster as one component than as several.
    max_undecomposed_users: usize = 64,
    /// Options outside the largest component, for each thread, below which waking one does not pay.
    options_per_thread: usize = 200,

    /// What presolve counts for a path, between two looks at the clock.
    path_work: usize = 30,
    /// The work after which one component's search is worth more threads.
    min_parallel_work: u64 = 20_000_000,

    /// The default work limit. A unit is about 2 ns at 2 GHz.
    work_limit: u64 = 5_000_000_000,
    /// From this much work on, the default search ends if its second half has left more than this share of the gap.
    stall: (u64, f64) = (2_000_000_000, 0.97),
    /// Each component's work in the first round, which doubles with each, and the most for all in one round.
    first_round_work: u64 = 2_000_000,
    max_round_work: u64 = 200_000_000,
    /// This share of a round is divided equally between the components, and the rest by their gaps.
    equal_round_share: f64 = 0.3,
    /// The work of an option's cost: in a quadratic component, under TDMA, and with a slack and a binding deadline.
    quadratic_work: u64 = 25,
    tdma_work: u64 = 130,
    band_work: [u64; 2] = [70, 330],
    /// The work of a Newton step for each option, entry of a cell's matrix, and entry of the factor.
    newton_work: [usize; 3] = [50, 2, 10],
    /// The work of an entry in local search, and of a slot in a scan of the frames.
    surrogate_work: u64 = 20,
    slot_work: u64 = 60,

    /// A cold start's `theta` is a guess of `Om` less this share of the waiting weight. `phi` and `psi` are shares of
    /// those.
    initial_theta: f64 = 0.99,
    initial_phi: f64 = 0.5,
    initial_psi: f64 = 0.1,
    /// A warm start's `phi` stays this share below its upper bound.
    warm_margin: f64 = 1e-3,
    /// A cold start's price of a count, as a share of the users' mean cost.
    initial_count_price: f64 = 0.3,
    /// An initial price is rescaled if the fixed users alone load its resource this many times.
    rescaled_load: f64 = 2.0,
    max_rescalings: usize = 2,
    /// The first total complementarity, as a share of all resources' price: with free users, and with none.
    initial_complementarity: [f64; 2] = [0.1, 1e-3],
    /// The factor on the barrier parameter after a full step with free users, whose shares must keep up.
    barrier_factor: f64 = 0.2,
    /// With all users fixed: the first factor, the factor on it after each full step, and the smallest.
    fixed_barrier_factors: [f64; 3] = [0.05, 0.2, 2e-3],
    /// The shortest partial step that lowers the barrier parameter, and its factor.
    partial_step: (f64, f64) = (0.3, 0.5),
    /// The complementarity stays above these shares of the squared Newton decrement, and of the bound's tolerance.
    min_complementarity: (f64, f64) = (0.1, 0.25),
    /// An overloaded resource gets this share of its residual as curvature, in case that it has none.
    regularisation: f64 = 0.05,
    /// The first trial step takes at most this multiple of any slack, in the linear model.
    max_slack_step: f64 = 1.5,
    backtracking_factor: f64 = 0.4,
    max_backtracks: usize = 30,
    /// Ten are usual. Prices that must grow by a hundred decades take hundreds.
    max_newton_steps: usize = 600,
    /// A solve has stalled after this many steps at the last barrier parameter. With all users fixed, it is then
    /// repeated to each of these tolerances in turn.
    max_final_steps: usize = 30,
    fallback_tolerances: [f64; 4] = [1e-10, 1e-8, 3e-7, 1e-4],
    /// A step that multiplies the residual by this is not counted among those.
    residual_growth: f64 = 1.2,
    /// The least and the most that one step multiplies a multiplier by, and the most of the way to its upper bound.
    dual_factors: (f64, f64) = (2e-3, 25.0),
    boundary_margin: f64 = 0.01,
    /// A step that would pass 0 raises that least factor by its square, for a length of up to this.
    max_overshoot: f64 = 5.0,
    /// Above this relative overload a price steps in `price^(-1/2)`, by at most the second number.
    overloaded_step: (f64, f64) = (0.03, 1.6),
    /// A primal share stays within these multiples of the central one, and above this share of its last value.
    share_range: (f64, f64) = (0.1, 1e3),
    min_share_factor: f64 = 0.05,
    /// Deadlines are met to this share of the relative complementarity, within the range that follows.
    deadline_accuracy: f64 = 0.02,
    deadline_tolerances: (f64, f64) = (1e-6, 1e-3),
    /// The Farkas test runs whenever the dual function's terms have grown by this factor.
    farkas_growth: f64 = 4.0,

    /// A relaxation ends once its gap is this share of the distance to the cutoff: at a node, and in a dive.
    node_gap: f64 = 0.25,
    dive_gap: f64 = 0.1,
    /// That distance counts as at most this share of the bound. For a child it is also at most the largest size among
    /// its parent's candidates, down to the share of it that follows.
    max_distance: f64 = 0.02,
    min_distance_share: f64 = 0.02,
    /// A relaxation's value is estimated as its bound plus this share of its gap.
    estimate_share: f64 = 0.3,
    /// A child's first gap is taken to be this share of the distance. A node with a larger gap is solved again
    /// after a new incumbent, from the first of `resolve_gap` times its gap, or times the second in distances.
    child_gap: f64 = 0.5,
    resolve_gap: (f64, f64) = (0.2, 50.0),
    /// A search restarts after this many nodes, with bands and few resources or else, or after this much work beyond
    /// the root's.
    restart_nodes: [usize; 2] = [10, 200],
    restart_work: u64 = 50_000_000,
    /// With more resources, only the dropped and the local tasks are counted. Fewer users get no count to branch on.
    max_counted_resources: usize = 48,
    min_counted_users: usize = 3,
    /// A cover inequality is added if it is violated by this many tasks. It is on tasks of which at most so many fit.
    min_cut_violation: f64 = 0.05,
    max_cover_tasks: f64 = 50.0,
    /// Strong branching starts after this many nodes, on this many candidates, until each has this many observations.
    strong_branching_nodes: usize = 600,
    max_strong_candidates: usize = 6,
    reliability: usize = 2,
    /// The pseudocost before any observation, and the largest ratio of a child's value to its parent's that counts.
    initial_pseudocost: f64 = 0.2,
    max_observed_ratio: f64 = 1.1,
    /// The range of each factor of the product score, in distances to the cutoff.
    score_range: (f64, f64) = (1e-3, 1.5),
    /// A count this near to an integer is not branched on, and a share this near to 1 counts as whole in the heuristics.
    integrality: f64 = 0.02,
    /// A share this near to 0 or 1 is not branched on.
    min_branching_share: f64 = 0.002,
    /// The factor on a count's size. Its children's gains understate it, since it saves branching on each of its tasks.
    count_preference: f64 = 10.0,
    /// The incumbent guides the branching while no size is above the first share of the gap, by its tasks that lose
    /// the second.
    max_unguided_size: f64 = 0.3,
    min_guiding_loss: f64 = 0.2,
    /// A frame's range is split at least this share from either end, while its relative width is above the second.
    frame_margin: f64 = 0.25,
    min_frame_width: f64 = 1e-5,

    /// A scan of the frames ends within this share of the distance to the cutoff, or after this many rounds.
    scan_gap: f64 = 0.2,
    max_scan_rounds: usize = 30,
    /// On each interval it tries at most this many prices of airtime, to this share of the cell's tolerance. The first
    /// two differ by this factor.
    max_scan_prices: usize = 20,
    scan_price_gap: f64 = 0.3,
    scan_price_factor: f64 = 1.5,
    /// Nodes are scanned while their parent's scan gained this share of the distance.
    min_scan_gain: f64 = 0.2,
    /// Bound tightening bisects each end of a range this often. A node is solved again if a range falls to this share.
    narrowing_bisections: usize = 3,
    narrowed_width: f64 = 0.6,

    /// Heuristics run while they have had at most one part in this many of the work: in the first nodes, and later or
    /// in a neighbourhood. Only those first nodes dive.
    heuristic_work_ratios: [u64; 2] = [3, 10],
    early_nodes: usize = 200,
    /// The most nodes between two thorough runs. Swaps cost many times what moves do.
    max_thorough_interval: usize = 128,
    /// The surrogate's elastic loads are scaled by each of these in turn, as its proposals fail.
    elasticities: [f64; 4] = [1.0, 0.7, 0.45, 0.25],
    /// A further factor at a deadline, where the time that a stage takes from the others raises their prices too.
    deadline_elasticity: f64 = 0.7,
    /// The least share that rigid loads are taken to leave, the load at which a penalty starts, and its weight.
    surrogate_overload: (f64, f64, f64) = (0.02, 1.0001, 10.0),
    /// Local search: passes, servers that a task tries in a swap, and tasks there that it tries to displace.
    max_passes: usize = 20,
    max_swap_servers: usize = 6,
    max_swap_partners: usize = 40,
    /// Local search is repeated around a new incumbent this often, or for this much work.
    max_polishes: usize = 30,
    polish_work: u64 = 30_000_000,
    /// Repair runs while the incumbent costs this many times the bound, for this many rounds. It moves tasks
    /// that cost this many times what they would elsewhere.
    repair_gap: f64 = 1.2,
    max_repairs: usize = 12,
    repair_cost_ratio: f64 = 2.0,
    /// The dive on frames needs more users than this. It has this many steps, each to this radius in old widths.
    min_dive_users: usize = 40,
    dive_depth: usize = 7,
    dive_radius: f64 = 0.3,
    /// The dive on users runs if the incumbent costs this many times the bound. A step fixes one part in so many of the
    /// fractional users. It ends after this many steps, or this much work.
    dive_cost_ratio: f64 = 1.02,
    dive_parts: usize = 4,
    max_dive_steps: usize = 200,
    dive_work: u64 = 1_000_000_000,

    /// Branch and bound has this much work to itself, and after that each method gets at least this share. The second
    /// numbers are for branch and bound on up to `max_provable_users`.
    branching_only_work: [u64; 2] = [80_000_000, 400_000_000],
    min_method_shares: [f64; 2] = [0.1, 0.6],
    max_provable_users: usize = 200,
    /// A method is judged by about this last share of its work.
    stats_memory: f64 = 0.3,
    /// The work of a tree in one turn, at least this much for each option, and what any turn counts as.
    turn_work: u64 = 2_000_000,
    turn_work_per_option: u64 = 3_000,
    min_turn_work: u64 = 200_000,
    /// Workers start after this many nodes. Each is dealt this many, and all together hold at most so many options.
    min_parallel_nodes: usize = 1_500,
    nodes_per_worker: usize = 12,
    max_workers: usize = 16,
    max_worker_options: usize = 200_000,
    /// While there is no incumbent, a dropped task is charged this many times the bound.
    feasibility_penalty: f64 = 10.0,
    /// The root is solved to this share of the gap for the two methods that follow.
    exact_gap: f64 = 0.005,
    /// In their tolerances, a wider relative gap counts as this.
    max_counted_gap: f64 = 0.01,

    min_neighbourhood_users: usize = 20,
    /// The most that a candidate's reduced cost may be, in curvatures, for each kind of neighbourhood. A user has at
    /// most this many candidates.
    candidate_ratios: [f64; NEIGHBOURHOOD_KINDS] = [0.5, 1.5, 5.0, 100.0],
    max_candidates: usize = 4,
    /// The free users of a neighbourhood at first, at least and at most, and the factor by which one search changes that.
    initial_neighbourhood: f64 = 16.0,
    min_neighbourhood: f64 = 4.0,
    max_neighbourhood: f64 = 200.0,
    neighbourhood_growth: f64 = 1.08,
    /// The fixed users of each resource whose shares may change.
    max_sharing_users: usize = 30,
    /// The least neighbourhoods in a batch, the users for each, and the most.
    neighbourhood_batch: (usize, usize, usize) = (8, 100, 128),
    /// Each is searched for this many nodes or this much work, to this share of the component's gap.
    neighbourhood_nodes: usize = 50,
    neighbourhood_work: u64 = 20_000_000,
    neighbourhood_gap: f64 = 0.1,
    /// The work of setting one up, for each of its options.
    setup_work: u64 = 1_000,

    /// A server's prices, as multiples of that at the root.
    price_factors: [f64; PRICES] = [
        0.0, 0.1, 0.25, 0.4, 0.53, 0.64, 0.73, 0.8, 0.85, 0.89, 0.92, 0.945, 0.965, 0.98, 0.991, 1.0,
        1.009, 1.02, 1.036, 1.058, 1.087, 1.12, 1.18, 1.25, 1.37, 1.56, 1.9, 2.5, 4.0, 10.0, 40.0, 500.0,
    ],
    /// The first `nu` of a user with one server is as if a second were this many curvatures dearer.
    only_server_margin: f64 = 1e3,
    /// All knapsacks together may be inexact by this share of the gap. Each has this many nodes, of this much work.
    knapsack_tolerance: f64 = 0.01,
    max_knapsack_nodes: u64 = 5_000,
    knapsack_work: u64 = 20,
    /// The first and the last share of Polyak's step. It is halved after this many steps without a better bound.
    subgradient_steps: (f64, f64) = (1.0, 0.004),
    subgradient_patience: usize = 20,
    /// The weight of the last direction in the next.
    subgradient_deflection: f64 = 0.6,
}
