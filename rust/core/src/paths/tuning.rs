//! Fitted constants. They bear on speed and on the gap that is reached, never on the truth of a status.

use coopmec_model::problem::Access;

/// How the rounds of column generation proceed.
pub struct Rounds {
    /// The most paths that a round adds for one cell.
    pub new_paths: usize,
    /// A path without flow stays listed if it costs some user at most this share more than its best.
    pub keep_margin: f64,
    /// The gap of a round, as a share of what the new paths promise. Below `least_gap` it is the final one.
    pub gap_share: f64,
    pub least_gap: f64,
    /// Paths are removed only while the new ones promise this share of the cost. A link that loses its last path
    /// loses its price, and would soon be tried again.
    pub removal_gain: f64,
    /// A round starts from the last one's solution if they promise less than this. Else a cold start is faster.
    pub warm_gain: f64,
}

coopmec_numerics::tuning! {
    /// Rough rounds take few steps, so with bands many small changes of the paths are faster than a few large ones.
    tdma: Rounds = Rounds {
        new_paths: 8,
        keep_margin: 0.01,
        gap_share: 0.2,
        least_gap: 0.0,
        removal_gain: 0.02,
        warm_gain: 3e-3,
    },
    bands: Rounds = Rounds {
        new_paths: 3,
        keep_margin: 1e-3,
        gap_share: 0.8,
        least_gap: 3e-5,
        removal_gain: 1.5e-4,
        warm_gain: 0.02,
    },
    /// The gap of the first round.
    first_gap: f64 = 0.02,
    /// The shares of the requested gap that the last rounds aim at, and that the scan of the frames may lose.
    final_gap_share: f64 = 0.5,
    scan_share: f64 = 0.1,
    /// A user who sends nothing ranks the new paths as if it sent this share of its task.
    first_bits: f64 = 0.01,
    /// A path of an iterate counts as used if it has more than this share of some user's bits.
    min_used_share: f64 = 6e-3,
    /// Rough rounds find no allocation, so they end after this share of the rounds, or of a time limit.
    rough_share: f64 = 0.4,
    max_rounds: usize = 100,
    /// The most rounds that add every representative, after the useful paths have failed to close the gap.
    max_closing_rounds: usize = 4,
    /// They also end once one of them leaves more than this share of the gap.
    stalled_share: f64 = 0.9,
    /// Of a round under TDMA. Branching may improve its allocation, but not the bound over all paths.
    max_nodes: usize = 5,
    /// The rounds get this share of a time limit, and the last bound gets the rest.
    time_share: f64 = 0.8,
    /// Under TDMA with latency or fees, up to so many paths for the average user are all listed at once.
    few_heterogeneous_paths: usize = 64,
    /// If column generation leaves the gap open, all paths are listed if they make at most so many routes.
    max_retry_routes: usize = 200_000,
    /// Whole tasks on shared links are solved by relaxation beyond so many routes.
    max_shared_routes: usize = 500_000,
    /// Beside a relaxation's paths, short ones are listed up to so many routes, or a few for each user.
    short_routes: usize = 20_000,
}

impl Rounds {
    pub fn of(access: Access) -> &'static Self {
        if access == Access::Tdma { &TUNING.tdma } else { &TUNING.bands }
    }
}
