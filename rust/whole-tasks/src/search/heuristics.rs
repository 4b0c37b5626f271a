//! Looks for better decisions: near a relaxation's shares, and near the best so far.

use super::incumbent::Incumbent;
use super::local_search::LocalSearch;
use super::relaxation::Relaxation;
use super::repair;
use crate::cost::Frame;
use crate::dual::{Bounds, DualSolver, NodeStatus};
use crate::model::component::Component;
use crate::work::WorkCounter;

/// When a sketch's proposal fails, the next sketch is warier.
const TRUSTS: [f64; 4] = [1.0, 0.7, 0.45, 0.25];
const NARROWINGS: usize = 7;
/// A proposal that fails is repaired while the best cost is this many times the bound.
const POOR: f64 = 1.2;
const MAX_REPAIRS: usize = 12;
const MAX_REFINEMENTS: usize = 30;
/// On a large part they end sooner, after this much work.
const REFINING_WORK: u64 = 1_000_000_000;

pub struct Heuristics<'a, 'w> {
    pub component: &'a Component,
    pub dual: &'a mut DualSolver,
    pub local_search: &'a mut LocalSearch,
    pub incumbent: &'a mut Incumbent,
    pub counter: &'a mut WorkCounter<'w>,
}

impl Heuristics<'_, '_> {
    /// Rounds the relaxation that the dual holds. A `thorough` try swaps in any case, and does not
    /// give up on its first failure.
    pub fn round(&mut self, relaxation: &Relaxation, thorough: bool) {
        self.local_search.start(self.component, self.dual, &relaxation.airtime_s, 1.0, &relaxation.rounded);
        let (plain_j, is_needy) =
            (self.local_search.surrogate.cost, thorough && self.incumbent.cost_j > POOR * relaxation.value_j);
        self.local_search.descend(false, self.counter);
        if thorough || self.is_promising(self.local_search.surrogate.cost) {
            self.local_search.descend(true, self.counter);
        }
        if !self.is_promising(self.local_search.surrogate.cost) && !is_needy {
            return;
        }
        let proposal = self.local_search.options();
        let mut improved = self.verify(&proposal, &relaxation.prices);
        if !improved && self.is_promising(plain_j) && proposal != relaxation.rounded {
            improved = self.verify(&relaxation.rounded, &relaxation.prices);
        }
        if !improved && thorough && !self.component.is_quadratic {
            improved =
                TRUSTS[1..].iter().any(|&trust| !self.counter.should_stop() && self.round_warily(relaxation, trust));
        }
        if !improved && is_needy {
            improved = self.repair(self.local_search.options(), &relaxation.prices);
        }
        if improved && !self.component.is_quadratic {
            self.refine();
        }
    }

    fn round_warily(&mut self, relaxation: &Relaxation, trust: f64) -> bool {
        self.dual.look(self.component, relaxation.open.iter(), &relaxation.limits, &relaxation.prices, self.counter);
        self.local_search.start(self.component, self.dual, &relaxation.airtime_s, trust, &relaxation.rounded);
        self.local_search.descend(true, self.counter);
        self.verify(&self.local_search.options(), &relaxation.prices)
    }

    /// Under TDMA the shares mean little while the frames' ranges are wide. This narrows all ranges
    /// around the airtimes, step by step, and rounds the shares that are left.
    pub fn dive_on_frames(&mut self, root: &Relaxation) {
        let (component, mut relaxation) = (self.component, None::<Relaxation>);
        for _ in 0..NARROWINGS {
            let last = relaxation.as_ref().unwrap_or(root);
            let mut node = last.node(last.gap_j);
            for ((frame, airtime_s), cell) in node.limits.frames.iter_mut().zip(&last.airtime_s).zip(&component.cells) {
                let reach_s = 0.3 * (frame.max_s - frame.min_s);
                *frame =
                    Frame { min_s: (airtime_s - reach_s).max(0.0), max_s: (airtime_s + reach_s).min(cell.longest_s) };
            }
            self.dual.domain.set(component, node.options.iter(), &node.limits);
            if self.dual.run(component, &node.prices, node.gap_j, self.incumbent.target(0.1), self.counter)
                != NodeStatus::Converged
            {
                break;
            }
            relaxation = Some(Relaxation::new(component, self.dual, 0.0, node.options));
        }
        if let Some(relaxation) = relaxation {
            self.dual.look(component, relaxation.open.iter(), &relaxation.limits, &relaxation.prices, self.counter);
            self.round(&relaxation, true);
        }
    }

    fn is_promising(&self, cost_j: f64) -> bool {
        cost_j < self.incumbent.worth_trying()
    }

    /// Whether these choices are the new best.
    fn verify(&mut self, options: &[u32], prices: &[f64]) -> bool {
        let before = self.incumbent.cost_j;
        if options != self.incumbent.options {
            self.incumbent.try_choices(self.component, self.dual, options, prices, self.counter);
        }
        self.incumbent.cost_j < before
    }

    fn repair(&mut self, mut options: Vec<u32>, prices: &[f64]) -> bool {
        for _ in 0..MAX_REPAIRS {
            if self.verify(&options, prices) {
                return true;
            }
            if self.counter.should_stop() || !repair::relieve(self.component, self.dual, &mut options, self.counter) {
                break;
            }
        }
        false
    }

    /// Moves and swaps on sketches at the best decision's own prices.
    fn refine(&mut self) {
        let (mut trusts, until) = (TRUSTS.iter().peekable(), self.counter.work + REFINING_WORK);
        for _ in 0..MAX_REFINEMENTS {
            let Some(&&trust) = trusts.peek().filter(|_| self.counter.work < until && !self.counter.should_stop())
            else {
                return;
            };
            let frames_s = self.look_around_best();
            self.local_search.start(self.component, self.dual, &frames_s, trust, &self.incumbent.options);
            self.local_search.descend(true, self.counter);
            let proposal = self.local_search.options();
            if proposal == self.incumbent.options {
                return;
            }
            if !self.verify(&proposal, &self.incumbent.prices.clone()) {
                trusts.next();
            }
        }
    }

    /// Prices every choice as the best decision does, and returns its frames. Under TDMA every
    /// sender waits for the present frame, and airtime keeps its price.
    fn look_around_best(&mut self) -> Vec<f64> {
        let (component, mut prices) = (self.component, self.incumbent.prices.clone());
        let (mut frames_s, mut frames) = (Vec::new(), Vec::new());
        for (index, cell) in component.cells.iter().enumerate().filter(|_| component.has_frames()) {
            let sends = |&user: &usize| component.options[self.incumbent.options[user] as usize].route.is_some();
            let frame_s: f64 =
                cell.users.clone().filter(sends).map(|user| self.incumbent.costs[user].upload.seconds).sum();
            let first = &component.options[component.users[cell.users.start].options.start];
            let idle_price = first.route.map_or(0.0, |route| route.time_weight);
            prices[component.frame_price(index)] =
                if frame_s > 0.0 { prices[cell.rows[0] as usize] } else { idle_price };
            prices[component.timing_prices(cell)].fill(0.0);
            frames.push(Frame { min_s: frame_s, max_s: cell.longest_s.max(frame_s) });
            frames_s.push(frame_s);
        }
        let limits = Bounds { frames, ..Bounds::widest(component) };
        self.dual.look(component, 0..component.options.len() as u32, &limits, &prices, self.counter);
        frames_s
    }
}
