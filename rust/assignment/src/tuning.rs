//! The fitted constants. They bear on speed, never on the truth of a bound.
//!
//! They were fitted to the counted work on draws of `bench/packing.py` with seeds below 1,000.

coopmec_numerics::tuning! {
    /// About ten seconds on two cores.
    default_work: u64 = 14_000_000_000,
    /// A smaller relative gap is lost in rounding errors.
    least_gap: f64 = 1e-10,
    /// What a job may take even when the limit is near.
    least_job_work: u64 = 1_000_000,
    /// The search restarts when an option adds this many times as much cost as the whole incumbent.
    restart_ratio: f64 = 1e4,
    /// A longer dominance list is cut, which weakens the knapsack's bound.
    most_states: usize = 2000,
    /// Costs that differ by this factor are in different classes.
    class_ratio: f64 = 2.0,
    /// The number of classes whose counts are branched on.
    most_classes: usize = 3,
    /// A task joins a congested region if its multiplier is above this part of the cost of dropping.
    congested_price: f64 = 0.2,
    /// Steps on the prices, where the linear relaxation is too large for the simplex method.
    price_steps: usize = 240,
    /// Their length, on a logarithmic scale and relative to the sharpness of the tasks' choices.
    price_step: f64 = 1.5,
    /// The part of a step that the next one keeps.
    price_momentum: f64 = 0.85,
    /// Subgradient steps before column generation, ...
    first_steps: usize = 15,
    /// ... and the square of the rows over this number, ...
    rows_for_steps: f64 = 30.0,
    /// ... up to this.
    most_steps: usize = 1500,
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
    /// The weight of the newest solution in the average.
    averaging: f64 = 0.1,
    /// The last steps, whose fillings are the master's first columns.
    kept_steps: usize = 20,
    /// A larger master problem is not solved: its dense inverse would be too slow.
    most_rows: usize = 1500,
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
    most_patterns: f64 = 2.5,
    /// ... and the nonbasic ones that then stay.
    stored_patterns: f64 = 1.0,
    /// The most tasks that an ejection chain moves aside.
    chain_depth: usize = 4,
    /// The most options that the search for one chain looks at.
    chain_steps: usize = 500,
    /// Over all tasks.
    local_search_passes: usize = 3,
    /// The observations after which a pseudocost replaces strong branching.
    reliability: f64 = 1.0,
    /// Candidates in a row that may fail to beat the best.
    lookahead: usize = 3,
    /// A plunge takes the upper branch unless its bound rises this many times as much.
    up_preference: f64 = 2.0,
    /// A plunge ends at this part of the way from the best bound to the cutoff, ...
    plunge_depth: f64 = 0.3,
    /// ... or after this work.
    plunge_work: u64 = 3_000_000,
    /// A plunge is interrupted after this work, or after that of the whole tree so far.
    longest_job: u64 = 1_000_000_000,
    /// Of the tree's work.
    diving_share: f64 = 0.1,
    /// A round has one more plunge for this many nodes so far, ...
    nodes_per_job: usize = 8,
    /// ... up to this number.
    most_jobs: usize = 16,
    /// The tasks in the first neighbourhood.
    neighbourhood_size: f64 = 40.0,
    /// The factor on that when a neighbourhood is solved without gain.
    neighbourhood_growth: f64 = 1.02,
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
    /// There, the most that a dropped task costs for each share that it needs, beyond 1, ...
    task_noise: f64 = 0.6,
    /// ... and the most that a knapsack costs.
    knapsack_noise: f64 = 0.03,
    /// The size of a part whose neighbourhoods get as much work as its tree.
    rows_for_equal_shares: f64 = 400.0,
}
