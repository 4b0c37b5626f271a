//! The fitted constants. They bear on speed, never on the truth of a bound.
//!
//! They were fitted to the counted work on draws of `bench/packing.py` with seeds below 1,000.

pub struct Tuning {
    /// About ten seconds on two cores.
    pub default_work: u64,
    /// A smaller relative gap is lost in rounding errors.
    pub least_gap: f64,
    /// What a job may take even when the limit is near.
    pub least_job_work: u64,
    /// The search restarts when an option adds this many times as much cost as the whole incumbent.
    pub restart_ratio: f64,
    /// A longer dominance list is cut, which weakens the knapsack's bound.
    pub most_states: usize,
    /// Costs that differ by this factor are in different classes.
    pub class_ratio: f64,
    /// The number of classes whose counts are branched on.
    pub most_classes: usize,
    /// A task joins a congested region if its multiplier is above this part of the cost of dropping.
    pub congested_price: f64,
    /// Steps on the prices, where the linear relaxation is too large for the simplex method.
    pub price_steps: usize,
    /// Their length, on a logarithmic scale and relative to the sharpness of the tasks' choices.
    pub price_step: f64,
    /// The part of a step that the next one keeps.
    pub price_momentum: f64,
    /// Subgradient steps before column generation, ...
    pub first_steps: usize,
    /// ... and the square of the rows over this number, ...
    pub rows_for_steps: f64,
    /// ... up to this.
    pub most_steps: usize,
    /// The most of the work limit that they take.
    pub ascent_share: f64,
    /// The part of their profit by which the knapsacks may miss their optima, for a step of length 1.
    pub ascent_accuracy: f64,
    /// The first step's length, relative to the multiplier.
    pub first_step: f64,
    /// The last step's.
    pub last_step: f64,
    /// The weight of the newest subgradient in the direction.
    pub deflection: f64,
    /// The weight of the newest solution in the average.
    pub averaging: f64,
    /// The last steps, whose fillings are the master's first columns.
    pub kept_steps: usize,
    /// A larger master problem is not solved: its dense inverse would be too slow.
    pub most_rows: usize,
    /// The first box on a dual, relative to the widest range of a task's costs.
    pub box_width: f64,
    /// How fast a box grows.
    pub box_growth: f64,
    /// The weight of the best multipliers in those that are priced.
    pub smoothing: f64,
    /// The part of the master's gap by which the knapsacks together may miss their optima.
    pub pricing_accuracy: f64,
    /// Column generation ends when it can gain only this part of the distance to the cutoff, ...
    pub tailing_off: f64,
    /// ... and only this part of the objective.
    pub bound_accuracy: f64,
    /// For each row, the patterns at which the master is cleaned up, ...
    pub most_patterns: f64,
    /// ... and the nonbasic ones that then stay.
    pub stored_patterns: f64,
    /// The most tasks that an ejection chain moves aside.
    pub chain_depth: usize,
    /// The most options that the search for one chain looks at.
    pub chain_steps: usize,
    /// Over all tasks.
    pub local_search_passes: usize,
    /// The observations after which a pseudocost replaces strong branching.
    pub reliability: f64,
    /// Candidates in a row that may fail to beat the best.
    pub lookahead: usize,
    /// A plunge takes the upper branch unless its bound rises this many times as much.
    pub up_preference: f64,
    /// A plunge ends at this part of the way from the best bound to the cutoff, ...
    pub plunge_depth: f64,
    /// ... or after this work.
    pub plunge_work: u64,
    /// A plunge is interrupted after this work, or after that of the whole tree so far.
    pub longest_job: u64,
    /// Of the tree's work.
    pub diving_share: f64,
    /// A round has one more plunge for this many nodes so far, ...
    pub nodes_per_job: usize,
    /// ... up to this number.
    pub most_jobs: usize,
    /// The tasks in the first neighbourhood.
    pub neighbourhood_size: f64,
    /// The factor on that when a neighbourhood is solved without gain.
    pub neighbourhood_growth: f64,
    /// The limit for one neighbourhood.
    pub neighbourhood_work: u64,
    /// The tasks in a neighbourhood of the plateau search.
    pub plateau_size: f64,
    /// The limit for one of those.
    pub plateau_work: u64,
    /// Its gap.
    pub plateau_gap: f64,
    /// The plateau search's work, relative to all other.
    pub plateau_share: f64,
    /// There, the most that a dropped task costs for each share that it needs, beyond 1, ...
    pub task_noise: f64,
    /// ... and the most that a knapsack costs.
    pub knapsack_noise: f64,
    /// The size of a part whose neighbourhoods get as much work as its tree.
    pub rows_for_equal_shares: f64,
}

pub const TUNING: Tuning = Tuning {
    default_work: 14_000_000_000,
    least_gap: 1e-10,
    least_job_work: 1_000_000,
    restart_ratio: 1e4,
    most_states: 2000,
    class_ratio: 2.0,
    most_classes: 3,
    congested_price: 0.2,
    price_steps: 240,
    price_step: 1.5,
    price_momentum: 0.85,
    first_steps: 15,
    rows_for_steps: 30.0,
    most_steps: 1500,
    ascent_share: 0.4,
    ascent_accuracy: 0.1,
    first_step: 0.2,
    last_step: 0.01,
    deflection: 0.3,
    averaging: 0.1,
    kept_steps: 20,
    most_rows: 1500,
    box_width: 2.0,
    box_growth: 4.0,
    smoothing: 0.5,
    pricing_accuracy: 0.1,
    tailing_off: 0.05,
    bound_accuracy: 1e-4,
    most_patterns: 2.5,
    stored_patterns: 1.0,
    chain_depth: 4,
    chain_steps: 500,
    local_search_passes: 3,
    reliability: 1.0,
    lookahead: 3,
    up_preference: 2.0,
    plunge_depth: 0.3,
    plunge_work: 3_000_000,
    longest_job: 1_000_000_000,
    diving_share: 0.1,
    nodes_per_job: 8,
    most_jobs: 16,
    neighbourhood_size: 40.0,
    neighbourhood_growth: 1.02,
    neighbourhood_work: 20_000_000,
    plateau_size: 80.0,
    plateau_work: 15_000_000,
    plateau_gap: 0.01,
    plateau_share: 2.0,
    task_noise: 0.6,
    knapsack_noise: 0.03,
    rows_for_equal_shares: 400.0,
};
