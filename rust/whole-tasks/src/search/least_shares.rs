//! What follows from the *least share* that an option needs of each resource: domain propagation, and bounds on counts.
//!
//! A stage has at most the time that the others leave at their fastest. An upload is limited by the power cap, and by
//! its energy too: no optimum spends more on a task than it would cost not to send it.

use super::options::OptionSet;
use crate::component::{Component, Term};
use crate::cost::{Interval, TermKind};
use crate::dual::{Bounds, DualState};
use crate::tuning::TUNING;
use coopmec_model::tolerances::PRIMAL_FEASIBILITY;
use coopmec_numerics::adjacency::Adjacency;
use coopmec_numerics::sort_key::ascending;

/// Least shares that add up to more than this do not fit.
const FULL: f64 = 1.0 + 100.0 * PRIMAL_FEASIBILITY;

#[derive(Clone)]
pub struct LeastShares {
    /// By option: the least time of its upload, and its least share of a band.
    uploads: Vec<(f64, f64)>,
}

impl LeastShares {
    pub fn new(component: &Component) -> Self {
        let uploads = component.options.iter().map(|option| {
            let Some(route) = option.route() else { return (0.0, 0.0) };
            let last = &component.options[component.users[option.user].options.end - 1];
            let max_j = if last.sends() { f64::INFINITY } else { last.fixed_j };
            let (channel, max_s) =
                (&component.channels[route.channel], route.window_s - route.alone_s[0] - route.alone_s[1]);
            let has_band = channel.row.is_some() && !component.has_frames && max_s.is_finite();
            (channel.radio.least_s(max_j), if has_band { channel.radio.least_share(max_j, max_s) } else { 0.0 })
        });
        Self { uploads: uploads.collect() }
    }

    /// Under TDMA, `frame` is the range of the option's frame, and a share of airtime is one of the longest.
    fn least_share(&self, component: &Component, option: usize, term: &Term, frame: Option<&Interval>) -> f64 {
        let Some(route) = component.options[option].route() else { return 0.0 };
        let (upload_s, band) = self.uploads[option];
        let left_s = route.window_s - frame.map_or(upload_s, |frame| frame.min.max(upload_s));
        let share = match term.kind {
            TermKind::Links => term.coefficient / (left_s - route.alone_s[1]).max(0.0),
            TermKind::Server => term.coefficient / (left_s - route.alone_s[0]).max(0.0),
            _ => frame.map_or(band, |frame| upload_s / frame.max),
        };
        share / component.capacity(term.dual)
    }

    /// Removes the options for which the fixed users leave no room. False if the node is infeasible.
    pub fn propagate(&self, component: &Component, options: &mut OptionSet, bounds: &Bounds) -> bool {
        let (mut room, mut is_fixed) = (vec![FULL; component.rows()], vec![false; component.users.len()]);
        bounds.counts.iter().enumerate().for_each(|(count, range)| room[component.count_row(count)] = range.max);
        let needs = |option: usize, cell: usize| {
            let shares = component
                .resource_terms(option)
                .map(move |term| (term.dual, self.least_share(component, option, term, bounds.frames.get(cell))));
            shares.chain(component.counts_of(option).map(|count| (component.count_row(count), 1.0)))
        };
        let users = component
            .cells
            .iter()
            .enumerate()
            .flat_map(|(index, cell)| cell.users.clone().map(move |user| (user, index)));
        loop {
            for (user, cell) in users.clone() {
                let mut open = options.within(component.users[user].options.clone());
                let Some(first) = open.next() else { return false };
                if open.next().is_none() && !std::mem::replace(&mut is_fixed[user], true) {
                    needs(first, cell).for_each(|(row, need)| room[row] -= need);
                }
            }
            if room.iter().any(|&room| room < 0.0) {
                return false;
            }
            let mut has_fixed = false;
            for (user, cell) in users.clone().filter(|&(user, _)| !is_fixed[user]) {
                let all = component.users[user].options.clone();
                for option in all.clone() {
                    if options.contains(option) && needs(option, cell).any(|(row, need)| need > room[row]) {
                        options.remove(option);
                    }
                }
                has_fixed |= options.within(all).nth(1).is_none();
            }
            if !has_fixed {
                return true;
            }
        }
    }

    /// Cardinality constraints on the `open` options, whose relaxation the state holds. Some cut it off. The others are
    /// to branch on: among similar tasks, fixing one only passes its shares to the next, but a count holds for all.
    pub fn cardinality_constraints(&self, state: &DualState, open: &OptionSet) -> Vec<(Vec<usize>, Interval)> {
        let (component, mut constraints) = (&state.component, Vec::new());
        let is_small = component.resources.len() <= TUNING.max_counted_resources;
        let has_many_users = |set: &[usize]| {
            let users = set.chunk_by(|&one, &other| component.options[one].user == component.options[other].user);
            users.count() >= TUNING.min_counted_users
        };
        for is_dropped in [true, false] {
            let users = component.users.iter().filter(|user| user.may_drop == is_dropped);
            let last = users.map(|user| user.options.end - 1);
            let set = Vec::from_iter(last.filter(|&own| open.contains(own) && !component.options[own].sends()));
            constraints.extend(has_many_users(&set).then_some((set, f64::INFINITY)));
        }
        let open = Vec::from_iter(open.iter());
        let pairs =
            open.iter().flat_map(|&own| component.resource_terms(own).map(move |term| (term.dual as u32, own as u32)));
        let (by_row, root) = (Adjacency::of_pairs(pairs, component.resources.len()), Bounds::root(component));
        for row in 0..component.resources.len() {
            let item = |&option: &u32| {
                let option = option as usize;
                let term = component.resource_terms(option).find(|term| term.dual == row)?;
                let user = component.options[option].user;
                let least = self.least_share(component, option, term, root.frames.get(component.cell_of(user)));
                let share = if state.domain.of(user).len() > 1 { state.shares.primal[option] } else { 1.0 };
                Some(Item { option, user, least, share, term: *term })
            };
            let mut items = Vec::from_iter(by_row.of(row).iter().filter_map(item));
            items.sort_by_cached_key(|item| ascending(item.least));
            let Some(kind) = items.first().map(|item| item.term.kind) else { continue };
            let mut sets = Vec::from_iter(most_violated_cover(&items));
            if is_small && kind != TermKind::Links {
                let mut by_size = items.clone();
                by_size.sort_by_cached_key(|item| ascending(item.term.coefficient));
                let sizes = by_size.chunk_by(|first, second| first.term.coefficient == second.term.coefficient);
                let all = sizes.filter(|_| kind == TermKind::Server).chain([&items[..]]);
                sets.extend(all.map(constraint).filter(|(set, _)| has_many_users(set)));
            }
            sets.sort_by(|first, second| first.0.cmp(&second.0));
            sets.dedup();
            // The problem's own limits can be branched on too.
            let is_limit = |(set, max): &(Vec<usize>, f64)| {
                let counted =
                    |count| open.iter().copied().filter(move |&own| component.counts_of(own).any(|own| own == count));
                is_small
                    && component
                        .counts_of(set[0])
                        .any(|count| component.counts[count].max <= *max && counted(count).eq(set.iter().copied()))
            };
            constraints.extend(sets.into_iter().filter(|own| !is_limit(own)));
        }
        constraints.into_iter().map(|(set, max)| (set, Interval { min: 0.0, max })).collect()
    }
}

/// An option on one resource, with its least share of that and its share in the relaxation.
#[derive(Clone, Copy)]
struct Item {
    option: usize,
    user: usize,
    least: f64,
    share: f64,
    term: Term,
}

/// The most tasks that fit, of items in the order of their least shares. It is infinite if all do.
fn max_tasks(items: &[Item]) -> f64 {
    let (mut users, mut total) = (std::collections::BTreeSet::new(), 0.0);
    let is_too_many = |item: &Item| {
        total += if users.insert(item.user) { item.least } else { 0.0 };
        total > FULL
    };
    if items.iter().any(is_too_many) { (users.len() - 1) as f64 } else { f64::INFINITY }
}

fn constraint(items: &[Item]) -> (Vec<usize>, f64) {
    let mut options = Vec::from_iter(items.iter().map(|item| item.option));
    options.sort_unstable();
    (options, max_tasks(items))
}

/// An extended cover inequality: of the tasks from some least share upwards, only so many fit.
fn most_violated_cover(items: &[Item]) -> Option<(Vec<usize>, f64)> {
    let (mut total, mut best) = (0.0, (TUNING.min_cut_violation, None));
    for (index, item) in items.iter().enumerate().rev() {
        total += item.share;
        let is_first_of_size = index == 0 || items[index - 1].least < item.least;
        if is_first_of_size && item.least * TUNING.max_cover_tasks >= 1.0 {
            let violation = total - max_tasks(&items[index..]);
            best = if violation > best.0 { (violation, Some(index)) } else { best };
        }
    }
    Some(constraint(&items[best.1?..]))
}
