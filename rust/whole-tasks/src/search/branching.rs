//! The ways to split a branch, with a guess of what each side would gain.

use crate::cost::TermKind;
use crate::dual::DualSolver;
use crate::model::component::Component;

/// A share or a tally this near to a whole number is not worth a cut.
const NEARLY_WHOLE: f64 = 0.02;
/// A frame is cut at least this share of its range from either end, while the range has some width.
const FRAME_MARGIN: f64 = 0.25;
const NARROWEST_FRAME: f64 = 1e-5;

#[derive(Clone, Copy)]
pub enum Branching {
    /// The first side takes this choice, and the second its user's other choices.
    TaskOption(u32),
    /// A cell's frame ends before these seconds on the first side, and after them on the second.
    Frame(usize, f64),
    /// A tally is at most this number on the first side, and more on the second.
    Cardinality(usize, f64),
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub branching: Branching,
    /// By side, in joules: roughly in proportion to the rise of the bound.
    pub sizes: [f64; 2],
    /// Whether the relaxation is nearer to the first side.
    pub leans_first: bool,
}

pub fn is_divided(dual: &DualSolver, user: usize, leader: u32) -> bool {
    dual.domain.of(user).len() > 1 && dual.residuals.shares[leader as usize] < 1.0 - NEARLY_WHOLE
}

/// At least one. `first_lanes` has each user's largest share.
pub fn candidates(component: &Component, dual: &DualSolver, first_lanes: &[u32]) -> Vec<Candidate> {
    let undecided = || (0..component.users.len()).filter(|&user| dual.domain.of(user).len() > 1);
    let share = |option: u32| dual.residuals.shares[option as usize];
    let mut candidates = Vec::new();
    for user in (0..component.users.len()).filter(|&user| is_divided(dual, user, first_lanes[user])) {
        let local = dual
            .domain
            .local(component, user)
            .filter(|&local| local != first_lanes[user] && share(local) > NEARLY_WHOLE);
        let local = local.filter(|_| dual.domain.of(user).len() > 2);
        candidates.extend(
            [first_lanes[user]].into_iter().chain(local).map(|option| on_choice(component, dual, user, option)),
        );
    }
    if candidates.is_empty() {
        let all = undecided().map(|user| on_choice(component, dual, user, first_lanes[user]));
        candidates.extend(all.max_by(|first, second| first.sizes[0].total_cmp(&second.sizes[0])));
    }
    candidates.extend(
        (0..component.cells.len())
            .filter(|_| component.has_frames())
            .filter_map(|cell| on_frame(component, dual, cell)),
    );
    if component.tallies() > 0 {
        add_tallies(component, dual, &mut candidates);
    }
    candidates
}

/// Moving a use `u` of a resource raises the cost by about `price u^2`.
fn weight(component: &Component, dual: &DualSolver, option: u32) -> f64 {
    let stages = dual
        .iterate
        .payments(component, option)
        .filter(|(term, _)| matches!(term.stage, TermKind::Links | TermKind::Server));
    stages.map(|(term, gradient)| gradient * (gradient / dual.iterate.prices[term.price as usize])).sum::<f64>()
        + 1e-9 * component.least_j
}

fn on_choice(component: &Component, dual: &DualSolver, user: usize, option: u32) -> Candidate {
    let (mut rest, mut others) = (0.0, 0.0);
    for &other in dual.domain.of(user).iter().filter(|&&other| other != option) {
        let share = dual.residuals.shares[other as usize];
        (rest, others) = (rest + share, others + share * weight(component, dual, other));
    }
    let mut moved = weight(component, dual, option) + others / rest;
    let share = dual.residuals.shares[option as usize] / (dual.residuals.shares[option as usize] + rest);
    if component.has_frames() && dual.domain.local(component, user) == Some(option) {
        moved += dual.iterate.costs[dual.domain.of(user)[0] as usize].gradient[0];
    }

    Candidate {
        branching: Branching::TaskOption(option),
        sizes: [moved * (1.0 - share), moved * share],
        leans_first: share >= 0.5,
    }
}

/// The local share of a user leaves room for the longest frame, so that its sending share gets by
/// with a shorter frame than the cell's.
fn on_frame(component: &Component, dual: &DualSolver, cell: usize) -> Option<Candidate> {
    let (frame, airtime_s) = (dual.domain.limits.frames[cell], dual.residuals.airtime_s[cell]);
    let gains = component.cells[cell].users.clone().map(|user| {
        let local = dual.domain.local(component, user).map_or(0.0, |option| dual.residuals.shares[option as usize]);
        let price = dual.iterate.prices[component.room_price(user)] + dual.iterate.prices[component.wait_price(user)];
        price * (local * (frame.max_s - airtime_s)).min((1.0 - local) * (airtime_s - frame.min_s)).max(0.0)
    });
    let (gain, width_s) = (gains.sum::<f64>(), frame.max_s - frame.min_s);
    let seconds = airtime_s.max(frame.min_s + FRAME_MARGIN * width_s).min(frame.max_s - FRAME_MARGIN * width_s);
    let candidate =
        Candidate { branching: Branching::Frame(cell, seconds), sizes: [gain; 2], leans_first: airtime_s <= seconds };
    (gain > 0.0 && width_s > NARROWEST_FRAME * frame.max_s).then_some(candidate)
}

fn add_tallies(component: &Component, dual: &DualSolver, candidates: &mut Vec<Candidate>) {
    let folded = |tally: usize| dual.domain.fold.loads.get(component.resources + 2 * tally).copied().unwrap_or(0.0);
    let mut sums = vec![(0.0, 0.0); component.tallies()];
    for &option in &dual.domain.options {
        let (share, own) = (dual.residuals.shares[option as usize], weight(component, dual, option));
        for term in
            component.terms_of(option).iter().filter(|term| term.stage == TermKind::Cardinality && term.work_s > 0.0)
        {
            let (count, weights) = &mut sums[(term.price as usize - component.resources) / 2];
            (*count, *weights) = (*count + share, *weights + share * own);
        }
    }
    for (tally, (&(count, weights), limits)) in sums.iter().zip(&dual.domain.limits.tallies).enumerate() {
        let (below, beyond): (f64, f64) = (folded(tally) + count.floor(), count.fract());
        if (NEARLY_WHOLE..1.0 - NEARLY_WHOLE).contains(&beyond) && limits.least <= below && below < limits.most {
            let sizes = [beyond, 1.0 - beyond].map(|moved| moved * weights / count);
            candidates.push(Candidate {
                branching: Branching::Cardinality(tally, below),
                sizes,
                leans_first: beyond < 0.5,
            });
        }
    }
}
