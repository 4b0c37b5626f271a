//! Large neighbourhood search: branch and bound on a part of the component, around the incumbent.
//!
//! A neighbourhood grows from one user along the resources that its *candidates* use: the options whose reduced cost at
//! the root is small beside their curvature. Its users choose among those. The other users of these resources keep
//! their places but not their shares, and all the rest keep both.

use super::branching::curvature;
use super::tree::Tree;
use crate::component::Component;
use crate::cost::TermKind;
use crate::dual::{DualState, Effort};
use crate::tuning::{NEIGHBOURHOOD_KINDS, TUNING};
use coopmec_numerics::adjacency::Adjacency;
use coopmec_numerics::random::Random;
use coopmec_numerics::sort_key::{ascending, descending};
use coopmec_numerics::thread_pool::ThreadPool;
use std::collections::{BTreeMap, BTreeSet};

pub struct Neighbourhoods {
    /// By option, at the root: its reduced cost, and its curvature.
    reduced_costs: Vec<f64>,
    curvatures: Vec<f64>,
    /// The options in each row.
    by_row: Adjacency,
    /// For each of the `candidate_ratios`: the users that a neighbourhood frees. It follows what can be solved.
    sizes: [f64; NEIGHBOURHOOD_KINDS],
    searched: u64,
}

/// The incumbent's use of the rows, and its users in each.
struct RowUse {
    loads: Vec<f64>,
    users: Adjacency,
}

struct NeighbourhoodResult<'a> {
    gain_j: f64,
    /// The options that replace the incumbent's.
    changes: Vec<usize>,
    is_exhausted: bool,
    effort: Effort<'a>,
}

/// The rows of the resources and the limits that an option uses.
fn rows_of(component: &Component, option: usize) -> impl Iterator<Item = usize> + Clone {
    let limits = component.counts_of(option).take_while(|&count| count < component.limits.len());
    component.resource_terms(option).map(|term| term.dual).chain(limits.map(|count| component.count_row(count)))
}

/// What a user takes of each such row in the incumbent. Airtime has no capacity to take.
fn loads_of<'t>(tree: &'t Tree, user: usize) -> impl Iterator<Item = (usize, f64)> + 't {
    let (component, option, cost) = (tree.component(), tree.incumbent.options[user], &tree.incumbent.costs[user]);
    let shares = component.resource_terms(option).map(|term| match term.kind {
        TermKind::Radio if component.has_frames => 0.0,
        kind => cost.usage(kind, term.coefficient),
    });
    rows_of(component, option).zip(shares.chain(std::iter::repeat(1.0)))
}

impl Neighbourhoods {
    /// From the root's relaxation.
    pub fn new(state: &DualState) -> Self {
        let (component, options) = (&state.component, 0..state.component.options.len());
        let pairs = options.clone().flat_map(|own| rows_of(component, own).map(move |row| (row as u32, own as u32)));
        Self {
            reduced_costs: options.clone().map(|option| state.iterate.reduced_cost(component, option)).collect(),
            curvatures: options.map(|option| curvature(state, option)).collect(),
            by_row: Adjacency::of_pairs(pairs, component.rows()),
            sizes: [TUNING.initial_neighbourhood; NEIGHBOURHOOD_KINDS],
            searched: 0,
        }
    }

    /// Searches a batch of neighbourhoods, each by itself, and then tries their improvements together. Each counts as
    /// one of the `nodes`.
    pub fn advance(&mut self, tree: &mut Tree, nodes: usize, pool: &ThreadPool) {
        let (component, taken) = (tree.component(), &tree.incumbent.options);
        let pairs =
            taken.iter().zip(0..).flat_map(|(&own, user)| rows_of(component, own).map(move |row| (row as u32, user)));
        let mut usage =
            RowUse { loads: vec![0.0; component.rows()], users: Adjacency::of_pairs(pairs, component.rows()) };
        (0..taken.len()).flat_map(|user| loads_of(tree, user)).for_each(|(row, load)| usage.loads[row] += load);
        // A neighbourhood starts at a user in proportion to what might be gained there.
        let totals = Vec::from_iter(taken.iter().scan(0.0, |total, &option| {
            *total += self.reduced_costs[option] + self.curvatures[option];
            Some(*total)
        }));
        let batch = TUNING.neighbourhood_batch;
        let mut results = Vec::from_iter((0..(taken.len() / batch.1).clamp(batch.0, batch.2).min(nodes)).map(|_| None));
        pool.each(&mut results, |index, result| {
            let number = self.searched + index as u64;
            let (kind, place) =
                (number as usize % NEIGHBOURHOOD_KINDS, Random(number).uniform() * totals[totals.len() - 1]);
            let first = totals.partition_point(|&total| total < place).min(totals.len() - 1);
            *result = self.search(tree, &usage, &self.free_options(tree, first, kind, number));
        });
        for result in &results {
            let size = &mut self.sizes[self.searched as usize % NEIGHBOURHOOD_KINDS];
            let is_exhausted = result.as_ref().is_none_or(|result| result.is_exhausted);
            let factor = TUNING
                .neighbourhood_growth
                .powf(if is_exhausted { 1.0 } else { -1.0 } * batch.0 as f64 / results.len() as f64);
            *size = (*size * factor).clamp(TUNING.min_neighbourhood, TUNING.max_neighbourhood);
            self.searched += 1;
        }
        tree.nodes += results.len();
        let mut results = Vec::from_iter(results.into_iter().flatten());
        tree.solver.effort.work += TUNING.setup_work * tree.incumbent.options.len() as u64;
        results.iter().for_each(|result| tree.solver.effort.add(result.effort));
        results.retain(|result| !result.changes.is_empty());
        results.sort_by_cached_key(|item| descending(item.gain_j));
        while !results.is_empty() && !try_together(tree, &results) {
            results.truncate(results.len() / 2);
        }
    }

    /// The options of the users who may move, by a breadth-first search over rows in a random order.
    fn free_options(&self, tree: &Tree, first: usize, kind: usize, seed: u64) -> BTreeSet<usize> {
        let (component, taken) = (tree.component(), &tree.incumbent.options);
        let is_candidate = |option: usize| {
            let own = taken[component.options[option].user];
            let excess = self.reduced_costs[option] - self.reduced_costs[own];
            excess <= TUNING.candidate_ratios[kind] * (self.curvatures[option] + self.curvatures[own])
        };
        let (mut users, mut seen_users, mut seen_rows) = (vec![first], BTreeSet::from([first]), BTreeSet::new());
        let (mut rows, mut options, mut freed) = (std::collections::VecDeque::new(), BTreeSet::new(), 0.0);
        while freed < self.sizes[kind] {
            let Some(user) = users.pop() else {
                let Some(row) = rows.pop_front() else { break };
                let all = self.by_row.of(row);
                let start = Random(seed << 32 | row as u64).below(all.len());
                let near =
                    all[start..].iter().chain(&all[..start]).map(|&own| own as usize).filter(|&own| is_candidate(own));
                let new = near.map(|own| component.options[own].user).filter(|&user| seen_users.insert(user));
                users.extend(new.take(TUNING.max_neighbourhood as usize));
                continue;
            };
            let others = component.users[user].options.clone().filter(|&own| own != taken[user] && is_candidate(own));
            let mut own = Vec::from_iter(others);
            own.sort_by_cached_key(|&item| ascending(self.reduced_costs[item]));
            own.truncate(TUNING.max_candidates);
            own.push(taken[user]);
            rows.extend(own.iter().rev().flat_map(|&own| rows_of(component, own)).filter(|&row| seen_rows.insert(row)));
            if own.len() > 1 {
                options.extend(own);
                freed += 1.0;
            }
        }
        options
    }

    /// None if nobody is free.
    fn search<'a>(&self, tree: &Tree<'a>, usage: &RowUse, free: &BTreeSet<usize>) -> Option<NeighbourhoodResult<'a>> {
        let (component, incumbent) = (tree.component(), &tree.incumbent);
        let user_of = |&option: &usize| component.options[option].user;
        let rows =
            BTreeSet::from_iter(free.iter().flat_map(|&option| component.resource_terms(option).map(|term| term.dual)));
        let sharing = rows.iter().flat_map(|&row| usage.users.of(row).iter().take(TUNING.max_sharing_users));
        let mut users = BTreeSet::from_iter(sharing.map(|&user| user as usize).chain(free.iter().map(user_of)));
        if component.has_frames {
            let cells = BTreeSet::from_iter(users.iter().map(|&user| component.cell_of(user)));
            let senders = cells.into_iter().flat_map(|cell| usage.users.of(component.cells[cell].airtime_row()));
            users.extend(senders.map(|&user| user as usize));
        }
        let mut own_loads = BTreeMap::<usize, f64>::new();
        users
            .iter()
            .flat_map(|&user| loads_of(tree, user))
            .for_each(|(row, load)| *own_loads.entry(row).or_default() += load);
        let used = |row: usize| (usage.loads[row] - own_loads.get(&row).unwrap_or(&0.0)).max(0.0);
        let taken = users.iter().map(|&user| incumbent.options[user]);
        let options = Vec::from_iter(BTreeSet::from_iter(free.iter().copied().chain(taken.clone())));
        free.first()?;
        let (part, rows) = component.restricted(&options, used);
        let mut part = tree.on(part)?;
        part.solver.effort.work = TUNING.setup_work * options.len() as u64;
        // Far smaller gains than the gap are not worth a search.
        part.incumbent.gap = incumbent
            .gap
            .max(TUNING.neighbourhood_gap * (1.0 - tree.dual_bound() / incumbent.cost_j).min(TUNING.max_counted_gap));
        let start = Vec::from_iter(taken.map(|option| options.partition_point(|&own| own < option)));
        let duals = Vec::from_iter(rows.iter().map(|&row| incumbent.duals[row]));
        part.incumbent.try_assignment(&mut part.solver, &start, &duals);
        let start_j = part.incumbent.cost_j;
        part.solve_root(None);
        part.advance(TUNING.neighbourhood_work, TUNING.neighbourhood_nodes);
        let changes =
            part.incumbent.options.iter().zip(&start).filter(|(new, old)| new != old).map(|(&new, _)| options[new]);
        let (gain_j, effort) = (start_j - part.incumbent.cost_j, part.solver.effort);
        Some(NeighbourhoodResult { gain_j, changes: changes.collect(), is_exhausted: part.is_finished, effort })
    }
}

/// Tries the changes of all results that share no row or user with an earlier one. True if that is an improvement.
fn try_together(tree: &mut Tree, results: &[NeighbourhoodResult]) -> bool {
    let (component, old) = (tree.component(), &tree.incumbent.options);
    let (mut options, mut is_changed) = (old.clone(), vec![false; component.rows()]);
    for NeighbourhoodResult { changes, .. } in results {
        let users = changes.iter().map(|&option| component.options[option].user);
        let rows =
            users.clone().map(|user| old[user]).chain(changes.iter().copied()).flat_map(|own| rows_of(component, own));
        if !rows.clone().any(|row| is_changed[row]) && users.clone().all(|user| options[user] == old[user]) {
            rows.for_each(|row| is_changed[row] = true);
            users.zip(changes).for_each(|(user, &option)| options[user] = option);
        }
    }
    tree.incumbent.try_assignment(&mut tree.solver, &options, &tree.incumbent.duals.clone())
}
