//! A quick model of what any decision costs, drawn from the offers at one set of prices.
//!
//! Of each resource a choice takes a rigid share `a`, and a flexible one that follows the
//! square-root rule with weight `b`. The resource then costs `(sum b)^2 / (1 - sum a)`. That is
//! exact for servers while no deadline binds. Elsewhere it only proposes what to try.

use crate::cost::{OptionCost, TermKind};
use crate::dual::DualSolver;
use crate::model::component::{Component, Term};

/// The least share that rigid loads are taken to leave, and what they may take before they are fined.
const MIN_ROOM: f64 = 0.02;
const MAX_RIGID: f64 = 1.0001;

/// At a deadline, the time that a stage takes from the others raises their prices too.
const WARINESS: f64 = 0.7;

#[derive(Clone, Copy, Default)]
struct Load {
    row: u32,
    rigid: f64,
    flexible: f64,
}

#[derive(Clone, Copy, Default)]
struct Row {
    rigid: f64,
    flexible: f64,
    cost: f64,
}

/// A choice in the model.
#[derive(Clone, Copy)]
pub struct Entry {
    pub option: u32,
    /// What it costs beyond its user's cheapest, at the prices.
    pub reduced_cost: f64,
    /// Its cost apart from the resources.
    base: f64,
    loads: (u32, u32),
}

#[derive(Default)]
pub struct Surrogate {
    /// One for each of the scope's choices.
    pub entries: Vec<Entry>,
    loads: Vec<Load>,
    rows: Vec<Row>,
    /// By row: the root of the price of all of it.
    roots: Vec<f64>,
    /// Joules for overloading a resource by all of it.
    fine: f64,
    /// The cost of the entries that are taken.
    pub cost: f64,
}

impl Surrogate {
    /// Leaves nothing taken. `frames_s` has each cell's airtime. With `trust` below 1 the loads
    /// are more rigid than they look.
    pub fn draw(&mut self, component: &Component, dual: &DualSolver, frames_s: &[f64], trust: f64) {
        let DualSolver { domain, iterate, .. } = dual;
        self.roots.clear();
        self.roots.extend(&iterate.prices[..component.resources]);
        for (cell, frame_s) in component.cells.iter().zip(frames_s).filter(|_| component.has_frames()) {
            self.roots[cell.rows[0] as usize] *= frame_s;
        }
        self.cost = self.roots.iter().sum::<f64>() + iterate.value - domain.fold.cost(component, &iterate.prices);
        self.cost -= (0..component.users.len())
            .filter(|&user| !domain.of(user).is_empty())
            .map(|user| iterate.least[user])
            .sum::<f64>();
        self.cost += (component.resources..component.rows.len())
            .map(|row| iterate.prices[row] * domain.capacity(component, row))
            .sum::<f64>();
        self.roots.iter_mut().for_each(|price| *price = price.sqrt());
        self.fine = 10.0 * component.least_j.max(iterate.value);
        self.rows.clear();
        let folded = domain.fold.loads.iter().take(component.resources);
        self.rows.extend(folded.map(|&flexible| Row { rigid: 0.0, flexible, cost: flexible * flexible }));
        self.rows.resize(component.resources, Row::default());
        self.cost += domain.fold.constant_j + self.rows.iter().map(|row| row.cost).sum::<f64>();
        self.entries.clear();
        self.loads.clear();
        for &option in &domain.options {
            let (own, offer) = (&component.options[option as usize], &iterate.costs[option as usize]);
            let (first, mut base) = (self.loads.len() as u32, offer.cost);
            for (term, gradient) in
                iterate.payments(component, option).filter(|(term, _)| (term.price as usize) < component.rows.len())
            {
                let window_s = own.route.map_or(0.0, |route| route.window_s);
                base -= if term.stage == TermKind::Cardinality {
                    gradient
                } else {
                    self.add_load(component, (term, gradient), offer, window_s, trust)
                };
            }
            let reduced_cost = offer.cost - iterate.least[own.user as usize];
            self.entries.push(Entry { option, reduced_cost, base, loads: (first, self.loads.len() as u32) });
        }
    }

    /// Returns the part of the offer's cost that the load now stands for.
    #[inline(always)]
    fn add_load(
        &mut self,
        component: &Component,
        (term, gradient): (&Term, f64),
        offer: &OptionCost,
        window_s: f64,
        trust: f64,
    ) -> f64 {
        let (stage, root) = (term.stage as usize, self.roots[term.price as usize]);
        let (usage, flexible, root) = if component.has_frames() && term.stage == TermKind::Radio {
            if root == 0.0 {
                return 0.0;
            }
            (gradient / (root * root), 1.0, root)
        } else if offer.hessian[stage][stage] > 0.0 {
            (gradient / (root * root), (2.0 * offer.hessian[stage][stage] / offer.gradient[stage]).min(1.0), root)
        } else {
            // A task that takes all of a resource would still share it, at its own price of time.
            match (offer.usage(term.stage, term.work_s), offer.seconds(term.stage)) {
                (usage @ 0.999.., seconds) => {
                    (usage, 1.0 - seconds / window_s, root.max((offer.time_weight * seconds).sqrt()))
                }
                (usage, _) => (usage, 0.0, root),
            }
        };
        let flexible = usage * if flexible > 0.999 { flexible } else { flexible * WARINESS } * trust;
        self.loads.push(Load { row: term.price, rigid: usage - flexible, flexible: flexible * root });
        gradient + flexible * root * root
    }

    #[inline(always)]
    fn loaded(&self, load: &Load, sign: f64) -> Row {
        let row = &self.rows[load.row as usize];
        let (rigid, flexible) = (row.rigid + sign * load.rigid, row.flexible + sign * load.flexible);
        let mut cost = flexible * flexible;
        if rigid > 1e-9 {
            cost = cost / (1.0 - rigid).max(MIN_ROOM) + self.fine * (rigid - MAX_RIGID).max(0.0);
        }
        Row { rigid, flexible, cost }
    }

    /// What taking an entry would add.
    #[inline(always)]
    pub fn price(&self, entry: u32) -> f64 {
        let Entry { base, loads: (first, end), .. } = self.entries[entry as usize];
        let loads = self.loads[first as usize..end as usize].iter();
        loads.fold(base, |sum, load| sum + self.loaded(load, 1.0).cost - self.rows[load.row as usize].cost)
    }

    /// Takes an entry with the sign 1, and gives it back with -1.
    #[inline(always)]
    pub fn shift(&mut self, entry: u32, sign: f64) {
        let Entry { base, loads: (first, end), .. } = self.entries[entry as usize];
        self.cost += sign * base;
        for load in &self.loads[first as usize..end as usize] {
            let row = self.loaded(load, sign);
            self.cost += row.cost - self.rows[load.row as usize].cost;
            self.rows[load.row as usize] = row;
        }
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    /// The row of an entry's server.
    pub fn server(&self, entry: u32) -> Option<u32> {
        let (first, end) = self.entries[entry as usize].loads;
        (first < end).then(|| self.loads[first as usize].row)
    }
}
