//! The fitted constants. They bear on speed, never on the truth of a bound.
//!
//! They were fitted to the counted work on draws of `bench/packing.py` with seeds below 1,000. The factors in
//! the calls of `Meter::add` are not here: they are each loop's cost in nanoseconds.

coopmec_numerics::tuning! {
    /// About ten seconds on two cores.
    default_work: u64 = 14_000_000_000,
    /// A smaller relative gap is lost in rounding errors.
    min_gap: f64 = 1e-10,
    /// What a job may take even when the limit is near.
    min_job_work: u64 = 1_000_000,
    /// The first assignments get at most one part in this many of the work.
    start_work_ratio: u64 = 4,
    /// The search restarts when an option adds this many times as much cost as the whole incumbent.
    restart_ratio: f64 = 1e4,
    /// The most passes over all constraints.
    presolve_passes: usize = 10,
    propagation_passes: usize = 4,
    /// A longer dominance list is cut, which weakens the knapsack's bound.
    max_states: usize = 2000,
    /// A longer one is also pruned by the profit of the groups that would fit by themselves.
    min_states_for_weights: usize = 16,
    /// Costs that differ by this factor are in different classes.
    class_ratio: f64 = 2.0,
    /// The number of classes whose counts are branched on.
    max_classes: usize = 3,
    /// A task joins a congested region if its multiplier is above this part of the cost of dropping.
    congested_price: f64 = 0.2,
    /// Regions are used if rounding their counts up gains this many tasks. A count this near to an integer is whole.
    min_region_gain: f64 = 0.5,
    count_tolerance: f64 = 1e-3,
    /// Steps on the prices, where the linear relaxation is too large for the simplex method.
    price_steps: usize = 240,
    /// Their length, on a logarithmic scale and relative to the sharpness of the tasks' choices.
    price_step: f64 = 1.5,
    /// The part of a step that the next one keeps.
    price_momentum: f64 = 0.85,
    /// The least price, in typical differences of cost, and the greatest, in the widest.
    price_range: (f64, f64) = (1e-4, 1e3),
    /// A task's costs are measured from this part of its regret below the cheapest.
    regret_share: f64 = 0.1,
    /// Subgradient steps before column generation, ...
    first_steps: usize = 15,
    /// ... and the square of the rows over this number, ...
    rows_for_steps: f64 = 30.0,
    /// ... up to this.
    max_steps: usize = 1500,
    /// The most of the work limit that they take.
    ascent_share: f64 = 0.4,
    /// The part of their profit by which the knapsacks may miss their optima, for a step of length 1.
    ascent_accuracy: f64 = 0.1,
    /// The first step's length, relative to the multiplier.
    first_step: f64 = 0.2,
    /// The last step's.
    last_step: f64 = 0.01,
    /// The weight of the newest subgradient in the direction.
    deflection: f64 = 0.3,
    /// A row's residual counts as at most this multiple of its right side.
    max_residual: f64 = 2.0,
    /// The weight of the newest solution in the average.
    averaging: f64 = 0.1,
    /// What one thread solves at a time.
    knapsacks_per_job: usize = 32,
    /// The last steps, whose patterns are the master's first columns.
    kept_steps: usize = 20,
    /// A larger master problem is not solved: its dense inverse would be too slow.
    max_rows: usize = 1500,
    /// The pivots of one solve, and those between two inversions of the basis: a constant, and so many for each row.
    max_pivots: (usize, usize) = (1000, 50),
    max_updates: (usize, usize) = (1000, 4),
    /// The first box on a dual, relative to the widest range of a task's costs.
    box_width: f64 = 2.0,
    /// How fast a box grows.
    box_growth: f64 = 4.0,
    /// The weight of the best multipliers in those that are priced.
    smoothing: f64 = 0.5,
    /// The part of the master's gap by which the knapsacks together may miss their optima.
    pricing_accuracy: f64 = 0.1,
    /// Column generation ends when it can gain only this part of the distance to the cutoff, ...
    tailing_off: f64 = 0.05,
    /// ... and only this part of the objective.
    bound_accuracy: f64 = 1e-4,
    /// For each row, the patterns at which the master is cleaned up, ...
    max_patterns: f64 = 2.5,
    /// ... and the nonbasic ones that then stay.
    stored_patterns: f64 = 1.0,
    /// A clean-up waits for this many more in all.
    spare_patterns: f64 = 20.0,
    /// The most tasks that an ejection chain moves aside.
    chain_depth: usize = 4,
    /// The most options that the search for one chain looks at.
    chain_steps: usize = 500,
    /// Over all tasks.
    local_search_passes: usize = 3,
    /// Rounding takes the values that are within each of these of the next integer, in turn.
    rounding_slacks: [f64; 2] = [0.01, 0.9],
    /// The observations after which a pseudocost replaces strong branching.
    reliability: f64 = 1.0,
    /// A variable counts as having moved at least this far.
    min_branch_distance: f64 = 0.05,
    /// The least factor in the product score, as a part of the distance to the cutoff.
    min_score_gain: f64 = 1e-3,
    /// Candidates in a row that may fail to beat the best.
    lookahead: usize = 3,
    /// A plunge takes the upper branch unless its bound rises this many times as much.
    up_preference: f64 = 2.0,
    /// A plunge ends at this part of the way from the best bound to the cutoff, ...
    plunge_depth: f64 = 0.3,
    /// ... or after this work.
    plunge_work: u64 = 3_000_000,
    /// A plunge is interrupted after this work, or after that of the whole tree so far.
    max_job_work: u64 = 1_000_000_000,
    /// Of the tree's work.
    diving_share: f64 = 0.1,
    /// A round has one more plunge for this many nodes so far, ...
    nodes_per_job: usize = 8,
    /// ... up to this number.
    max_jobs: usize = 16,
    /// The tasks in the first neighbourhood.
    neighbourhood_size: f64 = 40.0,
    /// The factor on that when a neighbourhood is solved without gain.
    neighbourhood_growth: f64 = 1.02,
    /// One that is not solved undoes this many of those.
    shrinking_steps: i32 = 3,
    /// The range of its tasks, and their greatest part of all.
    neighbourhood_sizes: (f64, f64) = (10.0, 300.0),
    max_neighbourhood_share: f64 = 0.7,
    /// It has at least this many knapsacks, even if that passes its size by one part in the second number.
    neighbourhood_knapsacks: usize = 3,
    size_excess_ratio: usize = 4,
    /// The least and the most neighbourhoods in a round.
    neighbourhood_jobs: (usize, usize) = (4, 256),
    /// One in this many lies around a task that is drawn by its cost.
    costly_seed_ratio: usize = 4,
    /// They may have this multiple of the work that they had at their last success, beside their share.
    success_allowance: f64 = 2.0,
    /// The limit for one neighbourhood.
    neighbourhood_work: u64 = 20_000_000,
    /// The tasks in a neighbourhood of the plateau search.
    plateau_size: f64 = 80.0,
    /// The limit for one of those.
    plateau_work: u64 = 15_000_000,
    /// Its gap.
    plateau_gap: f64 = 0.01,
    /// The plateau search's work, relative to all other.
    plateau_share: f64 = 2.0,
    /// It runs while the gap is above this part of the cost of a dropped task.
    plateau_room: f64 = 0.5,
    /// There, a task that is left out costs as much as this many dropped ones.
    left_out_cost: f64 = 4.0,
    /// There, the most that a dropped task costs for each share that it needs, beyond 1, ...
    task_noise: f64 = 0.6,
    /// ... and the most that a knapsack costs.
    knapsack_noise: f64 = 0.03,
    /// The size of a part whose neighbourhoods get as much work as its tree.
    rows_for_equal_shares: f64 = 400.0,
}
