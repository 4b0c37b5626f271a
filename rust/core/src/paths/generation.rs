//! Column generation, for split tasks whose flows have no cap on their rate. Each round solves on a restricted set of
//! paths. Its own bound is never reported: the bound is that of its prices over the representatives of all paths.

use super::pricing::price;
use super::tuning::{Rounds, TUNING};
use super::{add_flows, zero_capacity};
use crate::listed::{self, Request};
use coopmec_blocks::layout::Layout;
use coopmec_model::allocation::Allocation;
use coopmec_model::model::{Model, ModelStorage};
use coopmec_model::paths::Chain;
use coopmec_model::problem::{Access, Problem};
use coopmec_model::progress::Progress;
use coopmec_model::settings::{Failure, Settings};
use coopmec_model::solution::{Certificate, Reason, Solution, Status, gap_is_closed};
use coopmec_model::tolerances::MIN_GAP;
use coopmec_numerics::failure::check_memory;
use coopmec_split_fdma::{Goal, Outcome};

struct Generation<'a> {
    problem: &'a Problem<'a>,
    request: Request<'a>,
    /// The best allocation, and the best bound over all paths.
    incumbent: Allocation,
    certificate: Certificate,
    iterations: usize,
}

pub fn solve(problem: &Problem, request: Request) -> Result<Solution, Failure> {
    let incumbent = Allocation::none(problem.network);
    let mut generation = Generation { problem, request, incumbent, certificate: Certificate::default(), iterations: 0 };
    let reason = match generation.run() {
        Err(Failure::Interrupted) if generation.incumbent.cost_j.is_finite() => Reason::TimeLimit,
        result => result?,
    };
    let Generation { mut incumbent, certificate, iterations, .. } = generation;
    if incumbent.cost_j.is_finite() {
        match zero_capacity::raise_prices(problem, &mut incumbent, &|| request.termination.should_stop()) {
            Err(Failure::Interrupted) => {}
            result => result?,
        }
    }
    let solution = Solution::with_status(incumbent, certificate.bound_j, request.settings.gap, reason);
    Ok(Solution { iterations, nodes: 1, ..solution.with_certificate(certificate) })
}

/// By row. A price that is not valid, or whose resource has no size or no limit, counts as 0.
fn usable_prices(model: &Model, certificate: &Certificate) -> Vec<f64> {
    let prices = certificate.prices.iter().copied().chain(std::iter::repeat(0.0));
    let usable = |(resource, price): (_, f64)| {
        let worth = price * model.capacity(resource);
        if worth > 0.0 && worth.is_finite() { price } else { 0.0 }
    };
    model.network.resources().zip(prices).map(usable).collect()
}

fn joined(mut chains: Vec<Vec<Chain>>, more: Vec<Vec<Chain>>) -> Vec<Vec<Chain>> {
    chains.iter_mut().zip(more).for_each(|(own, more)| own.extend(more));
    chains
}

impl Generation<'_> {
    /// Returns why the gap is open, if it is.
    fn run(&mut self) -> Result<Reason, Failure> {
        let Request { settings, warm_start, termination } = self.request;
        let (rounds, mut storage) = (termination.part(TUNING.time_share), ModelStorage::default());
        let (final_gap, max_nodes) =
            ((TUNING.final_gap_share * settings.gap).max(MIN_GAP), settings.max_nodes.unwrap_or(usize::MAX));
        let mut gap = if warm_start.is_some() { final_gap } else { TUNING.first_gap.max(final_gap) };
        let (mut chains, mut start) = (self.first_paths(&mut storage)?, warm_start.cloned());
        let (tuning, rough_rounds) = (Rounds::of(self.problem.access), termination.part(TUNING.rough_share));
        let (mut may_remove, mut closing_rounds, mut last_gain) = (true, 0, f64::INFINITY);
        for round in 1..=TUNING.max_rounds {
            let network = &self.problem.network.with_chains(&mut chains)?;
            let (restricted, own) = (
                &Problem { network, ..*self.problem },
                Settings { gap, max_nodes: Some(max_nodes.min(TUNING.max_nodes)), ..settings },
            );
            let is_early =
                (round as f64) < TUNING.rough_share * TUNING.max_rounds as f64 && !rough_rounds.should_stop();
            let is_rough = gap > final_gap && self.incumbent.cost_j.is_finite() && is_early;
            let goal = if round > 1 { Goal::Round { gain: last_gain, is_rough } } else { Goal::Optimum };
            let request = Request { settings: own, warm_start: start.as_ref(), termination: rounds };
            let Outcome { solution: solved, iterate } = listed::solve_for(goal, restricted, request)?;
            let (open_j, is_rough) = (self.incumbent.cost_j - self.certificate.bound_j, iterate.is_some());
            self.iterations += solved.iterations;
            if solved.allocation.cost_j <= self.incumbent.cost_j {
                self.incumbent.clone_from(&solved.allocation);
            }

            let (model, point) = (&storage.load(restricted), iterate.unwrap_or(solved.allocation));
            let (prices, cost_j) = (usable_prices(model, &solved.certificate), point.cost_j);
            let allocation = Some(point).filter(|_| cost_j.is_finite());
            let mut found = price(restricted, model, &prices, allocation.as_ref(), &|| termination.should_stop())?;
            let (gain, is_last) =
                (found.gain_j / cost_j.max(f64::MIN_POSITIVE), rounds.should_stop() || round == TUNING.max_rounds);
            let has_settled = gap <= final_gap && gain <= final_gap;
            // With bands the bound takes little time, and a time limit should find one ready.
            if let Some(near) =
                allocation.as_ref().filter(|_| has_settled || is_last || restricted.access != Access::Tdma)
            {
                self.raise_bound(&mut found.representatives, &prices, near)?;
            }
            let (iterations, best_j, bound_j) = (self.iterations, self.incumbent.cost_j, self.certificate.bound_j);
            termination.report(Progress { iterations, nodes: 1, cost_j: best_j, bound_j, ..Progress::UNKNOWN });

            if allocation.is_none() && best_j == f64::INFINITY && found.is_complete {
                // A proof of infeasibility holds for all paths if no other path is cheaper at its prices.
                self.certificate =
                    if solved.status == Status::Infeasible { solved.certificate } else { Certificate::default() };
                return Ok(solved.reason);
            } else if gap_is_closed(best_j, bound_j, settings.gap.max(MIN_GAP)) || is_last {
                break;
            } else if allocation.is_none() || has_settled {
                let has_stalled = has_settled && closing_rounds > 0 && best_j - bound_j > TUNING.stalled_share * open_j;
                closing_rounds += usize::from(solved.status != Status::Infeasible);
                if found.is_complete || has_stalled || closing_rounds > TUNING.max_closing_rounds {
                    break;
                }
                chains = joined(network.paths.chains(), found.representatives);
            } else {
                may_remove &= gain > tuning.removal_gain && if is_rough { gain < last_gain } else { cost_j == best_j };
                add_flows(network, &self.incumbent, 0.0, &mut found.useful);
                if let Some(iterate) = allocation.as_ref().filter(|_| is_rough) {
                    add_flows(network, iterate, TUNING.min_used_share, &mut found.useful);
                }
                chains = if may_remove { found.useful } else { joined(found.useful, network.paths.chains()) };
                gap = gap.min(tuning.gap_share * gain);
                gap = if gap < tuning.least_gap { final_gap } else { gap.max(final_gap) };
            }
            (start, last_gain) = (allocation.filter(|_| gain <= tuning.warm_gain), gain);
        }
        Ok(if rounds.should_stop() { Reason::TimeLimit } else { Reason::PathLimit })
    }

    /// The direct links, the paths of a warm start, and those with the least latency and fees.
    fn first_paths(&self, storage: &mut ModelStorage) -> Result<Vec<Vec<Chain>>, Failure> {
        let (network, should_stop) = (self.problem.network, &|| self.request.termination.should_stop());
        let free = price(self.problem, &storage.load(self.problem), &vec![0.0; network.rows()], None, should_stop)?;
        let mut chains = joined(network.paths.chains(), free.representatives);
        self.request.warm_start.inspect(|earlier| add_flows(network, earlier, 0.0, &mut chains));
        Ok(chains)
    }

    fn raise_bound(
        &mut self,
        representatives: &mut [Vec<Chain>],
        prices: &[f64],
        near: &Allocation,
    ) -> Result<(), Failure> {
        let Request { settings, termination, .. } = self.request;
        let (network, mut storage) = (&self.problem.network.with_chains(representatives)?, ModelStorage::default());
        let (problem, should_stop) = (&Problem { network, ..*self.problem }, &|| termination.should_stop());
        let model = &storage.load_representatives(problem);
        let certificate = if problem.access == Access::Tdma {
            let layout = &Layout::new(network, model.features.shared_links, should_stop)?;
            check_memory(layout.workspace_bytes(), "the bound over all paths")?;
            let tolerance = TUNING.scan_share * settings.gap.max(MIN_GAP) * near.cost_j;
            coopmec_split_tdma::dual_bound(model, layout, settings.simd, should_stop, near, prices, tolerance)
        } else {
            coopmec_split_fdma::dual_bound(model, prices)
        };
        if certificate.bound_j > self.certificate.bound_j {
            self.certificate = certificate;
        }
        Ok(())
    }
}
