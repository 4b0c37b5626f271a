//! The fitted constants of this solver. They bear on its speed and on the gap that it reaches, never on the truth of a
//! bound. A unit of work is about a nanosecond of one core.

/// What a phase may use: its work if no time limit is given, and its share of the time that is left.
#[derive(Clone, Copy)]
pub struct PhaseLimit {
    pub work: f64,
    pub time_share: f64,
}

coopmec_numerics::tuning! {
    set_up: PhaseLimit = PhaseLimit { work: f64::INFINITY, time_share: 0.3 },
    greedy: PhaseLimit = PhaseLimit { work: 3e9, time_share: 0.15 },
    root: PhaseLimit = PhaseLimit { work: 4e9, time_share: 0.25 },
    annealing: PhaseLimit = PhaseLimit { work: 6e9, time_share: 0.5 },
    candidates: PhaseLimit = PhaseLimit { work: 3e9, time_share: 0.9 },
    exchanges: PhaseLimit = PhaseLimit { work: 4e9, time_share: 0.3 },
    refinement: PhaseLimit = PhaseLimit { work: 4e9, time_share: 0.3 },
    tree: PhaseLimit = PhaseLimit { work: 8e9, time_share: 0.85 },
    /// The time limit if none is given, and the share of any limit that is kept for solves that end late.
    default_seconds: f64 = 55.0,
    time_margin: f64 = 0.03,
    /// The first share of a phase's time, which does not count towards its progress: by default, and with a time limit.
    default_uncounted_time: f64 = 0.6,
    uncounted_time: f64 = 0.2,

    /// The work of an option in the bound's and the surrogate's knapsacks, and the options that a knapsack counts as.
    bound_work: f64 = 25.0,
    surrogate_work: f64 = 40.0,
    knapsack_options: usize = 4,
    /// The work of copying an assignment for each task, and the tasks that a site counts as.
    copy_work: f64 = 0.25,
    copied_site_tasks: usize = 6,
    /// The work of a solve: for each user and cell, each route in a Newton step, and each option in a packing's node.
    set_up_work: f64 = 2e3,
    newton_work: f64 = 80.0,
    packing_work: f64 = 2e5,
    /// Options below which one thread evaluates the dual function, and the sites of one job.
    min_parallel_options: usize = 50_000,
    sites_per_job: usize = 32,

    /// The most options of all scenarios together. Each takes 36 bytes.
    max_options: usize = 24_000_000,
    /// The tangents to a curve: up to `many_users` in all scenarios together, and beyond.
    tangents: usize = 8,
    many_users: usize = 30_000,
    fewer_tangents: usize = 4,
    /// The tangents to a route's curve span this ratio of shares above the least, and at most this ratio of costs.
    share_ratio: f64 = 200.0,
    cost_ratio: f64 = 1e4,
    /// An estimate lets an upload take at most this share of the deadline.
    max_upload_share: f64 = 0.7,
    /// A knapsack whose linear relaxation takes no more tasks than this is solved in integers.
    max_integer_tasks: usize = 40,

    /// The subgradient method's most iterations.
    root_iterations: usize = 3000,
    node_iterations: usize = 60,
    /// Its step factor. It grows after a success, and shrinks after so many failures in a row.
    first_step: f64 = 0.02,
    min_step: f64 = 1e-4,
    max_step: f64 = 2.0,
    step_growth: f64 = 1.1,
    step_decay: f64 = 0.66,
    failures_per_decay: usize = 12,
    /// With a cutoff, its target is at least this share above the bound.
    min_target_gap: f64 = 1e-3,
    /// The least weight of the latest subgradient in the direction.
    averaging: f64 = 0.08,
    /// A multiplier's scale is at least this share of the gap for each task.
    min_scale: f64 = 0.3,
    /// The most that a multiplier falls and rises in one step, as shares of its scale.
    max_fall: f64 = 0.5,
    max_rise: f64 = 1.0,

    /// The surrogate charges this many times the costliest task for one that must be sent and is not.
    penalty: f64 = 1000.0,
    /// The share of a site's price that a task is credited for leaving it, in each pass over the sites.
    credits: [f64; 3] = [0.9, 0.9, 0.0],
    /// How often all sites are repacked for a new plan.
    first_repackings: usize = 2,
    /// The most sites that are repacked around each changed one, and the tasks that are sampled to find them.
    region_sites: usize = 5,
    region_samples: usize = 64,
    /// The sites whose savings the greedy plan computes again at a time.
    greedy_batch: usize = 8,
    /// The annealing's moves: for each pair of a built and an unbuilt site, in one parallel batch, and in one job.
    moves_per_pair: f64 = 100.0,
    batch: usize = 64,
    moves_per_job: usize = 2,
    /// The draws for a useful site to build, before any unbuilt one is taken.
    site_draws: usize = 4,
    /// The temperatures, as shares of the median cost increase in the first batch.
    first_temperature: f64 = 0.1,
    last_temperature: f64 = 1e-4,
    /// The annealing runs in so many periods, each of which restarts from the best plan.
    periods: f64 = 4.0,
    /// A move is rejected once its increase in the scenarios so far is this many times the temperature.
    rejection: f64 = 4.0,
    /// The share of moves that exchange neighbouring sites.
    near_moves: f64 = 0.7,
    /// The best plans of the surrogate that the solver is given.
    elite: usize = 6,
    /// The moves that are sampled for exchanges by the solver.
    sampled_exchanges: usize = 400,

    /// The solver's first `max_nodes` for a set of sites, in a packing and otherwise, and its factor for each retry.
    first_packing_nodes: usize = 1,
    first_nodes: usize = 12,
    node_factor: usize = 6,
    /// The solver's gap, as a share of the plan's.
    gap_share: f64 = 0.9,
    /// Branching takes the site with the greatest `usage * (this - usage)`. Above 1, it favours built sites.
    branching_bias: f64 = 1.01,
    /// The nodes of one parallel round, and the most leaves among them.
    round_nodes: usize = 8,
    round_leaves: usize = 2,
    /// Once nodes have stored so many multipliers, further ones start from their parents'.
    max_stored_multipliers: usize = 60_000_000,
}
