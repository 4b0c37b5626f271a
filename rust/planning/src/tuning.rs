//! The fitted constants of this solver. They bear on its speed and on the gap that it reaches, never on the truth of a
//! bound. A unit of work is about a nanosecond of one core.

/// What a phase may use: its work if no time limit is given, and its share of the time that is left.
pub type Allowance = (f64, f64);

pub const SET_UP: Allowance = (f64::INFINITY, 0.3);
pub const GREEDY: Allowance = (3e9, 0.15);
pub const ROOT: Allowance = (4e9, 0.25);
pub const ANNEALING: Allowance = (6e9, 0.5);
pub const CANDIDATES: Allowance = (3e9, 0.9);
pub const EXCHANGES: Allowance = (4e9, 0.3);
pub const REFINEMENT: Allowance = (4e9, 0.3);
pub const TREE: Allowance = (8e9, 0.85);
/// The time limit if none is given, and the share of any limit that is kept for solves that end late.
pub const DEFAULT_SECONDS: f64 = 55.0;
pub const TIME_MARGIN: f64 = 0.03;

/// The work of an option in a knapsack of the bound, and of the surrogate.
pub const BOUND_WORK: f64 = 25.0;
pub const SURROGATE_WORK: f64 = 40.0;
/// The work of a solve: for each user and cell, each route in a Newton step, and each option in a node of a packing.
pub const SOLVE_WORK: [f64; 3] = [2e3, 80.0, 2e5];
/// Options below which one thread evaluates the dual function, and the sites of one job.
pub const MIN_PARALLEL_OPTIONS: usize = 50_000;
pub const SITES_PER_JOB: usize = 32;

/// The most options of all scenarios together. Each takes 36 bytes.
pub const MAX_OPTIONS: usize = 24_000_000;
/// The tangents to a curve: up to so many users in all scenarios together, and beyond.
pub const TANGENTS: (usize, usize, usize) = (8, 30_000, 4);
/// The tangents to a route's curve span this ratio of shares above the least, and at most this ratio of costs.
pub const SHARE_RATIO: f64 = 200.0;
pub const COST_RATIO: f64 = 1e4;
/// An estimate lets an upload take at most this share of the deadline.
pub const MAX_UPLOAD_SHARE: f64 = 0.7;
/// A knapsack whose linear relaxation takes no more tasks than this is solved in integers.
pub const MAX_INTEGER_TASKS: usize = 40;

/// The subgradient method's most iterations, at the root and at a node.
pub const ITERATIONS: (usize, usize) = (3000, 60);
/// Its step factor: the first, the least and the most.
pub const STEP: (f64, f64, f64) = (0.02, 1e-4, 2.0);
/// The step grows by the first after a success, and shrinks by the second after so many failures in a row.
pub const STEP_CHANGE: (f64, f64, usize) = (1.1, 0.66, 12);
/// The least weight of the latest subgradient in the direction.
pub const AVERAGING: f64 = 0.08;
/// A multiplier's scale is at least this share of the gap for each task.
pub const MIN_SCALE: f64 = 0.3;

/// The surrogate charges this many times the dearest task for one that must be sent and is not.
pub const PENALTY: f64 = 1000.0;
/// The share of a site's price that a task is credited for leaving it, in each pass over the sites.
pub const CREDITS: [f64; 3] = [0.9, 0.9, 0.0];
/// The most sites that are repacked around each changed one, and the tasks that are sampled to find them.
pub const REGION: (usize, usize) = (5, 64);
/// The annealing's moves: for each pair of a built and an unbuilt site, and in one parallel batch.
pub const MOVES_PER_PAIR: f64 = 100.0;
pub const BATCH: usize = 64;
/// The first and the last temperature, as shares of the median cost increase in the first batch.
pub const TEMPERATURES: (f64, f64) = (0.1, 1e-4);
/// Each of so many stages starts from the best plan.
pub const STAGES: f64 = 4.0;
/// A move is given up once the scenarios so far have lost this many temperatures.
pub const GIVE_UP: f64 = 4.0;
/// The share of moves that exchange neighbouring sites.
pub const NEAR_MOVES: f64 = 0.7;
/// The best plans of the surrogate that the solver is given.
pub const ELITE: usize = 6;
/// The moves that are sampled for exchanges by the solver.
pub const SAMPLED_EXCHANGES: usize = 400;

/// The solver's first `max_nodes` for a set of sites, in a packing and otherwise, and the factor for each further try.
pub const FIRST_NODES: (usize, usize) = (1, 12);
pub const NODE_FACTOR: usize = 6;
/// The solver's gap, as a share of the plan's.
pub const GAP_SHARE: f64 = 0.9;
/// The nodes of one parallel round, and the most leaves among them.
pub const ROUND: (usize, usize) = (8, 2);
/// Once nodes have stored so many multipliers, further ones start from their parents'.
pub const MAX_STORED_MULTIPLIERS: usize = 60_000_000;
