//! Local search by moves and swaps, on a surrogate of the cost that is built from the options at one iterate.
//!
//! Of each resource an option takes a rigid share `a`, and an elastic one that follows the square-root rule with weight
//! `b`. The resource then costs `(sum b)^2 / (1 - sum a)`. That is exact for servers while no deadline binds.
//! A limit on a count is a resource with rigid shares alone.

use crate::component::{Component, Term};
use crate::cost::TermKind;
use crate::dual::{DualState, Effort};
use crate::tuning::TUNING;
use coopmec_numerics::adjacency::Adjacency;
use coopmec_numerics::sort_key::ascending;
use std::ops::Range;

/// A share that is 1 but for the tolerance of the subproblems.
const NEARLY_ALL: f64 = 0.999;

/// `a` and `b`, of one option on one row.
struct Load {
    row: usize,
    rigid: f64,
    elastic: f64,
}

/// That of some `tasks` on a cardinality row, if it is one of the problem's limits. The penalty starts just above it.
fn count_load(component: &Component, row: usize, tasks: f64) -> Option<Load> {
    let count = (row - component.resources.len()) / 2;
    let rigid = tasks * TUNING.surrogate_overload.1 / (component.counts[count].max + 0.01);
    (count < component.limits.len() && tasks > 0.0).then_some(Load { row, rigid, elastic: 0.0 })
}

/// `sum a`, `sum b`, and the resource's cost.
#[derive(Clone, Copy, Default)]
struct RowLoad {
    rigid: f64,
    elastic: f64,
    cost: f64,
}

/// An option in the surrogate.
struct SurrogateOption {
    option: usize,
    reduced_cost: f64,
    /// Its cost apart from the resources.
    base: f64,
    loads: Range<usize>,
}

#[derive(Default)]
struct Surrogate {
    /// One for each of the domain's options.
    entries: Vec<SurrogateOption>,
    loads: Vec<Load>,
    rows: Vec<RowLoad>,
    /// By row: the root of the price of all of it.
    roots: Vec<f64>,
    /// Joules for each unit of overload.
    penalty: f64,
    /// Of the entries that are taken.
    cost: f64,
}

impl Surrogate {
    /// Leaves no entry taken. With an `elasticity` below 1, the loads are more rigid than their Hessians say.
    fn build(&mut self, state: &DualState, frames_s: &[f64], elasticity: f64) {
        let DualState { component, domain, iterate, .. } = state;
        let (duals, resources) = (&iterate.duals, component.resources.len());
        self.roots.clear();
        self.roots.extend((0..resources).map(|row| duals[row] * component.capacity(row)));
        component.frames().for_each(|(index, cell)| self.roots[cell.airtime_row()] *= frames_s[index]);
        // The constant is what remains of the dual function without the users and the rows.
        self.cost = self.roots.iter().sum::<f64>() + iterate.value - domain.aggregate.value(component, duals);
        self.cost -=
            domain.users().zip(&iterate.min_costs).filter(|own| !own.0.is_empty()).map(|own| own.1).sum::<f64>();
        self.cost += (resources..component.rows()).map(|row| duals[row] * domain.capacity(component, row)).sum::<f64>();
        self.roots.iter_mut().for_each(|price| *price = price.sqrt());
        self.penalty = TUNING.surrogate_overload.2 * component.min_cost_j.max(iterate.value);
        self.rows.clear();
        self.rows.resize(component.count_row(component.limits.len()), RowLoad::default());
        for (row, &load) in domain.aggregate.loads.iter().enumerate().take(self.rows.len()) {
            let load = if row < resources {
                Some(Load { row, rigid: 0.0, elastic: load / component.capacity(row).sqrt() })
            } else {
                count_load(component, row, load)
            };
            load.into_iter().for_each(|load| self.rows[row] = self.row_with(&load, 1.0));
        }
        self.cost += domain.aggregate.constant_j + self.rows.iter().map(|row| row.cost).sum::<f64>();
        self.entries.clear();
        self.loads.clear();
        self.entries.reserve(domain.options.len());
        self.loads.reserve(2 * domain.options.len());
        for &option in &domain.options {
            let (first, mut base) = (self.loads.len(), iterate.costs[option].value);
            for (term, payment) in iterate.gradient(component, option).filter(|(term, _)| term.dual < component.rows())
            {
                base -= if term.dual < resources {
                    self.add_load(state, option, term, payment, elasticity)
                } else {
                    self.loads.extend(count_load(component, term.dual, term.coefficient));
                    payment
                };
            }
            let reduced_cost = iterate.reduced_cost(component, option);
            self.entries.push(SurrogateOption { option, reduced_cost, base, loads: first..self.loads.len() });
        }
    }

    /// Returns the part of the option's cost that the load now stands for.
    #[inline(always)]
    fn add_load(&mut self, state: &DualState, option: usize, term: &Term, payment: f64, elasticity: f64) -> f64 {
        let (cost, kind, root) = (&state.iterate.costs[option], term.kind as usize, self.roots[term.dual]);
        let (usage, elastic_share, root) = if state.component.has_frames && term.kind == TermKind::Radio {
            if root == 0.0 {
                return 0.0;
            }
            (payment / (root * root), 1.0, root)
        } else if cost.hessian[kind][kind] > 0.0 {
            (payment / (root * root), (2.0 * cost.hessian[kind][kind] / cost.gradient[kind]).min(1.0), root)
        } else {
            // A task that takes all of a resource would still share it, at its own time weight.
            let window_s = state.component.options[option].route().map_or(0.0, |route| route.window_s);
            match (
                cost.usage(term.kind, term.coefficient) / state.component.capacity(term.dual),
                cost.seconds(term.kind),
            ) {
                (usage @ NEARLY_ALL.., seconds) => {
                    (usage, 1.0 - seconds / window_s, root.max((cost.time_weight * seconds).sqrt()))
                }
                (usage, _) => (usage, 0.0, root),
            }
        };
        let elastic = usage
            * (elastic_share * if elastic_share > NEARLY_ALL { 1.0 } else { TUNING.deadline_elasticity })
            * elasticity;
        self.loads.push(Load { row: term.dual, rigid: usage - elastic, elastic: elastic * root });
        payment + elastic * root * root
    }

    #[inline(always)]
    fn row_with(&self, load: &Load, sign: f64) -> RowLoad {
        let (row, (min_spare, max_rigid, _)) = (&self.rows[load.row], TUNING.surrogate_overload);
        let (rigid, elastic) = (row.rigid + sign * load.rigid, row.elastic + sign * load.elastic);
        let mut cost = elastic * elastic;
        if rigid > 1e-9 {
            cost = cost / (1.0 - rigid).max(min_spare) + self.penalty * (rigid - max_rigid).max(0.0);
        }
        RowLoad { rigid, elastic, cost }
    }

    /// What taking an entry would add.
    #[inline(always)]
    fn added_cost(&self, entry: usize) -> f64 {
        let SurrogateOption { base, loads, .. } = &self.entries[entry];
        self.loads[loads.clone()]
            .iter()
            .fold(*base, |sum, load| sum + self.row_with(load, 1.0).cost - self.rows[load.row].cost)
    }

    /// Takes an entry with the sign 1, and gives it back with -1.
    #[inline(always)]
    fn take(&mut self, entry: usize, sign: f64) {
        self.cost += sign * self.entries[entry].base;
        for load in &self.loads[self.entries[entry].loads.clone()] {
            let row = self.row_with(load, sign);
            self.cost += row.cost - self.rows[load.row].cost;
            self.rows[load.row] = row;
        }
    }

    fn rows_of(&self, entry: usize) -> impl Iterator<Item = usize> + Clone {
        self.loads[self.entries[entry].loads.clone()].iter().map(|load| load.row)
    }

    /// Where an entry that is taken most needs room: on a row that is overloaded, or else on its first.
    fn bottleneck(&self, entry: usize) -> Option<usize> {
        let overloaded = self.rows_of(entry).find(|&row| self.rows[row].rigid > TUNING.surrogate_overload.1);
        overloaded.or(self.rows_of(entry).next())
    }
}

struct FreeUser {
    user: usize,
    entries: Range<usize>,
    taken: usize,
}

#[derive(Default)]
pub struct LocalSearch {
    surrogate: Surrogate,
    /// The assignment at the start, and the users who can leave it.
    initial: Vec<usize>,
    free: Vec<FreeUser>,
    /// The dual function. No assignment costs less than this plus its reduced costs.
    dual_value: f64,
    /// A gain that is more than rounding.
    min_gain: f64,
    /// Entries evaluated since they were last counted as work.
    evaluations: u64,
}

impl LocalSearch {
    /// Starts from `options`, which the domain must hold, and returns their surrogate cost. `frames_s` is by cell.
    pub fn start(&mut self, state: &DualState, frames_s: &[f64], elasticity: f64, options: &[usize]) -> f64 {
        self.surrogate.build(state, frames_s, elasticity);
        (self.dual_value, self.min_gain) = (state.iterate.value, 1e-10 * state.iterate.magnitude);
        options.clone_into(&mut self.initial);
        self.free.clear();
        self.free.reserve(options.len());
        let mut first = 0;
        for (user, open) in state.domain.users().enumerate().filter(|(_, open)| !open.is_empty()) {
            let taken = first + open.partition_point(|&own| own < options[user]);
            self.surrogate.take(taken, 1.0);
            self.free.extend((open.len() > 1).then_some(FreeUser { user, entries: first..first + open.len(), taken }));
            first += open.len();
        }
        self.evaluations = 2 * first as u64;
        self.surrogate.cost
    }

    pub fn assignment(&self) -> Vec<usize> {
        let mut options = self.initial.clone();
        self.free.iter().for_each(|free| options[free.user] = self.surrogate.entries[free.taken].option);
        options
    }

    /// Goes on until no move gains, and no swap if they are wanted. Returns the surrogate cost.
    pub fn descend(&mut self, with_swaps: bool, effort: &mut Effort) -> f64 {
        for _ in 0..TUNING.max_passes {
            let moved =
                (0..self.free.len()).fold(false, |moved, free| self.try_move(free, self.surrogate.cost, 0.0) | moved);
            let gained = moved || (with_swaps && self.try_swaps());
            effort.work += TUNING.surrogate_work * std::mem::take(&mut self.evaluations);
            if !gained || effort.termination.should_stop() {
                break;
            }
        }
        self.surrogate.cost
    }

    /// Moves a user to its best entry if that brings the cost below `target`. Another user's entry has just been taken
    /// at the reduced cost `spent`.
    #[inline(always)]
    fn try_move(&mut self, free: usize, target: f64, spent: f64) -> bool {
        let (FreeUser { entries, taken, .. }, surrogate) = (&mut self.free[free], &mut self.surrogate);
        surrogate.take(*taken, -1.0);
        let (mut best, max_reduced_cost) = ((f64::INFINITY, *taken), target - self.dual_value - spent);
        for entry in entries.clone().filter(|&entry| surrogate.entries[entry].reduced_cost <= max_reduced_cost) {
            let cost = surrogate.added_cost(entry);
            best = if cost < best.0 { (cost, entry) } else { best };
            self.evaluations += 1;
        }
        let gains = surrogate.cost + best.0 < target - self.min_gain;
        *taken = if gains { best.1 } else { *taken };
        surrogate.take(*taken, 1.0);
        self.evaluations += 2;
        gains
    }

    /// Tries each move together with one that takes another task off its bottleneck.
    fn try_swaps(&mut self) -> bool {
        let (partners, mut gained, mut sorted) = (self.partners(), false, Vec::new());
        for free in 0..self.free.len() {
            let (entries, mut max_reduced_cost) = (self.free[free].entries.clone(), f64::INFINITY);
            if entries.len() > TUNING.max_swap_servers + 1 {
                sorted.clear();
                sorted.extend(self.surrogate.entries[entries.clone()].iter().map(|entry| entry.reduced_cost));
                max_reduced_cost = *sorted.select_nth_unstable_by(TUNING.max_swap_servers, f64::total_cmp).1;
            }
            for entry in entries {
                let (old, target, own) =
                    (self.free[free].taken, self.surrogate.cost, self.surrogate.entries[entry].reduced_cost);
                let may_gain = entry != old && own <= max_reduced_cost && own < target - self.dual_value;
                if !may_gain || self.surrogate.entries[entry].loads.is_empty() {
                    continue;
                }
                self.switch(free, entry);
                let others = self.surrogate.bottleneck(entry).map_or(&[][..], |row| partners.of(row));
                let mut others = others.iter().take(TUNING.max_swap_partners).map(|&other| other as usize);
                match others.any(|other| other != free && self.try_move(other, target, own)) {
                    true => gained = true,
                    false => self.switch(free, old),
                }
            }
        }
        gained
    }

    fn switch(&mut self, free: usize, entry: usize) {
        self.surrogate.take(std::mem::replace(&mut self.free[free].taken, entry), -1.0);
        self.surrogate.take(entry, 1.0);
        self.evaluations += 2;
    }

    /// By row: the free users on it who might gain elsewhere, in the order of their reduced costs there.
    fn partners(&self) -> Adjacency {
        let partners = self.free.iter().zip(0..).filter_map(|(FreeUser { entries, taken, .. }, free)| {
            let others = entries.clone().filter(|entry| entry != taken);
            let min = others.map(|entry| self.surrogate.entries[entry].reduced_cost).fold(f64::INFINITY, f64::min);
            (min < self.surrogate.cost - self.dual_value).then_some((min, *taken, free))
        });
        let mut partners: Vec<_> = partners.collect();
        partners.sort_by_cached_key(|item| ascending(item.0));
        let pairs = partners
            .iter()
            .flat_map(|&(_, taken, free)| self.surrogate.rows_of(taken).map(move |row| (row as u32, free)));
        Adjacency::of_pairs(pairs, self.surrogate.rows.len())
    }
}
