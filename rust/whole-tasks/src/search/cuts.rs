//! The ways to split a branch, with a guess of what each side would gain.

use crate::dual::Dual;
use crate::model::part::Part;
use crate::offer::Stage;

/// A share or a tally this near to a whole number is not worth a cut.
const NEARLY_WHOLE: f64 = 0.02;
/// A frame is cut at least this share of its range from either end, while the range has some width.
const FRAME_MARGIN: f64 = 0.25;
const NARROWEST_FRAME: f64 = 1e-5;

#[derive(Clone, Copy)]
pub enum Cut {
    /// The first side takes this choice, and the second its user's other choices.
    Choice(u32),
    /// A cell's frame ends before these seconds on the first side, and after them on the second.
    Frame(usize, f64),
    /// A tally is at most this number on the first side, and more on the second.
    Tally(usize, f64),
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub cut: Cut,
    /// By side, in joules: roughly in proportion to the rise of the bound.
    pub sizes: [f64; 2],
    /// Whether the relaxation is nearer to the first side.
    pub leans_first: bool,
}

pub fn is_divided(dual: &Dual, user: usize, leader: u32) -> bool {
    dual.scope.of(user).len() > 1 && dual.mix.shares[leader as usize] < 1.0 - NEARLY_WHOLE
}

/// At least one. `first_lanes` has each user's largest share.
pub fn candidates(part: &Part, dual: &Dual, first_lanes: &[u32]) -> Vec<Candidate> {
    let undecided = || (0..part.users.len()).filter(|&user| dual.scope.of(user).len() > 1);
    let share = |choice: u32| dual.mix.shares[choice as usize];
    let mut candidates = Vec::new();
    for user in (0..part.users.len()).filter(|&user| is_divided(dual, user, first_lanes[user])) {
        let local =
            dual.scope.local(part, user).filter(|&local| local != first_lanes[user] && share(local) > NEARLY_WHOLE);
        let local = local.filter(|_| dual.scope.of(user).len() > 2);
        candidates
            .extend([first_lanes[user]].into_iter().chain(local).map(|choice| on_choice(part, dual, user, choice)));
    }
    if candidates.is_empty() {
        let all = undecided().map(|user| on_choice(part, dual, user, first_lanes[user]));
        candidates.extend(all.max_by(|first, second| first.sizes[0].total_cmp(&second.sizes[0])));
    }
    candidates
        .extend((0..part.cells.len()).filter(|_| part.has_frames()).filter_map(|cell| on_frame(part, dual, cell)));
    if part.tallies() > 0 {
        add_tallies(part, dual, &mut candidates);
    }
    candidates
}

/// Moving a use `u` of a resource raises the cost by about `price u^2`.
fn weight(part: &Part, dual: &Dual, choice: u32) -> f64 {
    let wires =
        dual.point.payments(part, choice).filter(|(term, _)| matches!(term.stage, Stage::Links | Stage::Server));
    wires.map(|(term, pay)| pay * (pay / dual.point.prices[term.price as usize])).sum::<f64>() + 1e-9 * part.least_j
}

fn on_choice(part: &Part, dual: &Dual, user: usize, choice: u32) -> Candidate {
    let (mut rest, mut others) = (0.0, 0.0);
    for &other in dual.scope.of(user).iter().filter(|&&other| other != choice) {
        let share = dual.mix.shares[other as usize];
        (rest, others) = (rest + share, others + share * weight(part, dual, other));
    }
    let mut moved = weight(part, dual, choice) + others / rest;
    let share = dual.mix.shares[choice as usize] / (dual.mix.shares[choice as usize] + rest);
    if part.has_frames() && dual.scope.local(part, user) == Some(choice) {
        moved += dual.point.offers[dual.scope.of(user)[0] as usize].pay[0];
    }

    Candidate { cut: Cut::Choice(choice), sizes: [moved * (1.0 - share), moved * share], leans_first: share >= 0.5 }
}

/// The local share of a user leaves room for the longest frame, so that its sending share gets by
/// with a shorter frame than the cell's.
fn on_frame(part: &Part, dual: &Dual, cell: usize) -> Option<Candidate> {
    let (frame, airtime_s) = (dual.scope.limits.frames[cell], dual.mix.airtime_s[cell]);
    let gains = part.cells[cell].users.clone().map(|user| {
        let local = dual.scope.local(part, user).map_or(0.0, |choice| dual.mix.shares[choice as usize]);
        let price = dual.point.prices[part.room_price(user)] + dual.point.prices[part.wait_price(user)];
        price * (local * (frame.most_s - airtime_s)).min((1.0 - local) * (airtime_s - frame.least_s)).max(0.0)
    });
    let (gain, width_s) = (gains.sum::<f64>(), frame.most_s - frame.least_s);
    let seconds = airtime_s.max(frame.least_s + FRAME_MARGIN * width_s).min(frame.most_s - FRAME_MARGIN * width_s);
    let candidate = Candidate { cut: Cut::Frame(cell, seconds), sizes: [gain; 2], leans_first: airtime_s <= seconds };
    (gain > 0.0 && width_s > NARROWEST_FRAME * frame.most_s).then_some(candidate)
}

fn add_tallies(part: &Part, dual: &Dual, candidates: &mut Vec<Candidate>) {
    let folded = |tally: usize| dual.scope.fold.loads.get(part.resources + 2 * tally).copied().unwrap_or(0.0);
    let mut sums = vec![(0.0, 0.0); part.tallies()];
    for &choice in &dual.scope.choices {
        let (share, own) = (dual.mix.shares[choice as usize], weight(part, dual, choice));
        for term in part.terms_of(choice).iter().filter(|term| term.stage == Stage::Tally && term.work_s > 0.0) {
            let (count, weights) = &mut sums[(term.price as usize - part.resources) / 2];
            (*count, *weights) = (*count + share, *weights + share * own);
        }
    }
    for (tally, (&(count, weights), limits)) in sums.iter().zip(&dual.scope.limits.tallies).enumerate() {
        let (below, beyond): (f64, f64) = (folded(tally) + count.floor(), count.fract());
        if (NEARLY_WHOLE..1.0 - NEARLY_WHOLE).contains(&beyond) && limits.least <= below && below < limits.most {
            let sizes = [beyond, 1.0 - beyond].map(|moved| moved * weights / count);
            candidates.push(Candidate { cut: Cut::Tally(tally, below), sizes, leans_first: beyond < 0.5 });
        }
    }
}
