//! The candidates for branching, and their pseudocosts.

use super::incumbent::Incumbent;
use crate::cost::{Interval, STAGES, TermKind};
use crate::dual::DualState;
use crate::tuning::TUNING;

/// Each has two sides, 0 and 1.
#[derive(Clone, Copy)]
pub enum Branching {
    /// The user takes this option, or one of its others. The two kinds keep separate average pseudocosts.
    Route(usize),
    Unsent(usize),
    /// Spatial branching: a cell's frame is at most these seconds, or at least.
    Frame(usize, f64),
    /// A cardinality constraint's count is at most this number, or more.
    Count(usize, f64),
    /// The same for the number of dropped tasks.
    Dropped(usize, f64),
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub branching: Branching,
    /// By side: what the pseudocost multiplies. It is the fractionality, scaled to joules by the dual's curvature.
    pub sizes: [f64; 2],
    /// Whether the relaxation is nearer to side 0, which is then searched first.
    pub prefers_first: bool,
}

/// `largest` is the user's option with the largest share.
pub fn is_fractional(state: &DualState, user: usize, largest: usize) -> bool {
    state.domain.of(user).len() > 1 && state.shares.primal[largest] < 1.0 - TUNING.integrality
}

/// At least one. `rounded` has each user's option with the largest share.
pub fn candidates(state: &DualState, rounded: &[usize]) -> Vec<Candidate> {
    let (DualState { component, domain, shares, .. }, mut candidates) = (state, Vec::new());
    // A hundredth of a dropped task can be most of the gap.
    let is_candidate = |&(user, &own): &(usize, &usize)| {
        domain.of(user).len() > 1 && shares.primal[own] < 1.0 - TUNING.min_branching_share
    };
    for (user, &largest) in rounded.iter().enumerate().filter(is_candidate) {
        let is_distinct = |&unsent: &usize| unsent != largest && domain.of(user).len() > 2;
        let unsent = domain
            .unsent(component, user)
            .filter(is_distinct)
            .filter(|&own| shares.primal[own] > TUNING.min_branching_share);
        candidates.extend([largest].into_iter().chain(unsent).map(|option| on_option(state, user, option)));
    }
    if candidates.is_empty() {
        let free = (0..rounded.len()).filter(|&user| domain.of(user).len() > 1);
        let all = free.map(|user| on_option(state, user, rounded[user]));
        candidates.extend(all.max_by(|first, second| first.sizes[0].total_cmp(&second.sizes[0])));
    }
    candidates.extend(component.frames().filter_map(|(cell, _)| on_frame(state, cell)));
    if !component.counts.is_empty() {
        add_counts(state, &mut candidates);
    }
    candidates
}

/// Guides the branching by the incumbent. If that loses much of the gap on one task, which it drops or squeezes in, the
/// proof must show that the task does not fit where the relaxation has it. The prices there may be near 0, and so may
/// the curvatures. So each user of those resources gets that loss, times its own least load there, as its size.
pub fn guide_by_incumbent(state: &DualState, incumbent: &Incumbent, gap_j: f64, candidates: &mut [Candidate]) {
    let DualState { component, domain, iterate, shares, .. } = state;
    if candidates.iter().flat_map(|own| own.sizes).any(|size| size > TUNING.max_unguided_size * gap_j) {
        return;
    }
    let loads = |user: usize| {
        let used = domain.of(user).iter().filter(|&&own| shares.primal[own] > TUNING.integrality);
        used.filter_map(|&own| Some((own, component.options[own].route()?.window_s))).flat_map(|(own, window_s)| {
            component.resource_terms(own).map(move |term| (term.dual, (term.coefficient / window_s).min(1.0)))
        })
    };
    let mut losses_j = Vec::new();
    for (user, cost) in incumbent.costs.iter().enumerate() {
        let loss_j = (cost.without_frame_copies() - iterate.min_costs[user]).min(gap_j);
        if loss_j > TUNING.min_guiding_loss * gap_j {
            losses_j.resize(component.resources.len(), 0.0);
            loads(user).for_each(|(row, _)| losses_j[row] = loss_j.max(losses_j[row]));
        }
    }
    for Candidate { branching, sizes, .. } in candidates.iter_mut().filter(|_| !losses_j.is_empty()) {
        if let Branching::Route(option) | Branching::Unsent(option) = *branching {
            let size =
                loads(component.options[option].user).map(|(row, load)| losses_j[row] * load).fold(0.0, f64::max);
            let share = shares.primal[option];
            *sizes = [sizes[0].max(size * (1.0 - share)), sizes[1].max(size * share)];
        }
    }
}

/// Moving a load `u` onto a resource, or off it, raises the cost by about `price u^2`.
pub fn curvature(DualState { component, iterate, .. }: &DualState, option: usize) -> f64 {
    let stages = iterate.gradient(component, option).filter(|(term, _)| STAGES.contains(&term.kind));
    stages.map(|(term, payment)| payment * (payment / iterate.duals[term.dual])).sum::<f64>()
        + 1e-9 * component.min_cost_j
}

fn on_option(state: &DualState, user: usize, option: usize) -> Candidate {
    let (options, shares, sends) =
        (state.domain.of(user), &state.shares.primal, state.component.options[option].sends());
    let (mut rest, mut weighted) = (0.0, 0.0);
    for &other in options.iter().filter(|&&other| other != option) {
        (rest, weighted) = (rest + shares[other], weighted + shares[other] * curvature(state, other));
    }
    let (mut size, share) = (curvature(state, option) + weighted / rest, shares[option] / (shares[option] + rest));
    if state.component.has_frames && !sends {
        size += state.iterate.costs[options[0]].gradient[TermKind::Radio as usize];
    }
    let branching = if sends { Branching::Route(option) } else { Branching::Unsent(option) };
    Candidate { branching, sizes: [size * (1.0 - share), size * share], prefers_first: share >= 0.5 }
}

/// A user's unsent share takes the longest frame as its copy, so its sending share gets by with a shorter frame than
/// the cell's. The size is what the users gain by that.
fn on_frame(
    DualState { component, domain, iterate, shares, residuals, .. }: &DualState,
    cell: usize,
) -> Option<Candidate> {
    let (Interval { min, max }, airtime_s) = (domain.bounds.frames[cell], residuals.airtime_s[cell]);
    let gains = component.cells[cell].users.clone().map(|user| {
        let unsent = domain.unsent(component, user).map_or(0.0, |option| shares.primal[option]);
        let multiplier = iterate.duals[component.theta(user)] + iterate.duals[component.phi(user)];
        multiplier * (unsent * (max - airtime_s)).min((1.0 - unsent) * (airtime_s - min)).max(0.0)
    });
    let (gain, margin_s) = (gains.sum::<f64>(), TUNING.frame_margin * (max - min));
    let seconds = airtime_s.max(min + margin_s).min(max - margin_s);
    let (branching, prefers_first) = (Branching::Frame(cell, seconds), airtime_s <= seconds);
    (gain > 0.0 && max - min > TUNING.min_frame_width * max).then_some(Candidate {
        branching,
        sizes: [gain; 2],
        prefers_first,
    })
}

fn add_counts(state: &DualState, candidates: &mut Vec<Candidate>) {
    let DualState { component, domain, shares, .. } = state;
    let (first_row, mut sums) = (component.resources.len(), vec![(0.0, 0.0); component.counts.len()]);
    let mut dropped = None;
    for &option in &domain.options {
        // A task that is not sent is taken off one of its routes.
        let (user, sends) = (component.options[option].user, component.options[option].sends());
        let (share, own) = (shares.primal[option], curvature(state, if sends { option } else { domain.of(user)[0] }));
        for index in component.counts_of(option) {
            dropped = if !sends && component.users[user].may_drop { Some(index) } else { dropped };
            let (count, weighted) = &mut sums[index];
            (*count, *weighted) = (*count + share, *weighted + share * own);
        }
    }
    for (index, (&(count, weighted), range)) in sums.iter().zip(&domain.bounds.counts).enumerate() {
        let aggregated = domain.aggregate.loads.get(first_row + 2 * index).unwrap_or(&0.0);
        let (floor, fraction) = (aggregated + f64::floor(count), f64::fract(count));
        if (TUNING.integrality..1.0 - TUNING.integrality).contains(&fraction) && (range.min..range.max).contains(&floor)
        {
            let sizes = [fraction, 1.0 - fraction].map(|moved| TUNING.count_preference * moved * weighted / count);
            let branching = if dropped == Some(index) { Branching::Dropped } else { Branching::Count }(index, floor);
            candidates.push(Candidate { branching, sizes, prefers_first: fraction < 0.5 });
        }
    }
}

/// One side of a branching that was made, whose gain is known once the child is solved.
#[derive(Clone, Copy)]
pub struct Observation {
    pub branching: Branching,
    pub side: usize,
    pub size: f64,
    /// The estimate of the parent's value.
    pub parent_j: f64,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    gains: f64,
    sizes: f64,
    count: usize,
}

/// The mean gain in the bound for each unit of a candidate's size.
#[derive(Clone, Default)]
pub struct Pseudocosts {
    /// By kind of branching, by its option, cell or constraint, and by side.
    own: [Vec<[Sums; 2]>; 5],
    by_kind: [[Sums; 2]; 5],
}

impl Branching {
    fn kind_and_index(self) -> (usize, usize) {
        match self {
            Self::Route(option) => (0, option),
            Self::Unsent(option) => (1, option),
            Self::Frame(cell, _) => (2, cell),
            Self::Count(index, _) => (3, index),
            Self::Dropped(..) => (4, 0),
        }
    }
}

impl Pseudocosts {
    pub fn update(&mut self, Observation { branching, side, size, parent_j }: Observation, child_j: f64) {
        let (kind, index) = branching.kind_and_index();
        self.own[kind].resize(self.own[kind].len().max(index + 1), Default::default());
        let gain = (child_j.min(TUNING.max_observed_ratio * parent_j) - parent_j).max(0.0);
        for sums in [&mut self.own[kind][index][side], &mut self.by_kind[kind][side]] {
            *sums = Sums { gains: sums.gains + gain, sizes: sums.sizes + size, count: sums.count + 1 };
        }
    }

    pub fn is_reliable(&self, branching: Branching) -> bool {
        let (kind, index) = branching.kind_and_index();
        self.own[kind].get(index).is_some_and(|sides| sides.iter().all(|sums| sums.count >= TUNING.reliability))
    }

    /// Each side's gain. A pseudocost is shrunk towards that of its kind, which counts as one more observation.
    pub fn predict(&self, Candidate { branching, sizes, .. }: &Candidate) -> [f64; 2] {
        let (kind, index) = branching.kind_and_index();
        let own = self.own[kind].get(index).copied().unwrap_or_default();
        [0, 1].map(|side| {
            let mean = |sums: Sums, prior: f64| (sums.gains + prior * sizes[side]) / (sums.sizes + sizes[side]);
            sizes[side] * mean(own[side], mean(self.by_kind[kind][side], TUNING.initial_pseudocost))
        })
    }
}
