//! The pricing step: which paths could be cheapest for some user at given prices, and which are worth adding.

use super::demand::{Demand, may_send};
use super::labels::{Label, LabelSetting, link_works};
use super::tuning::{Rounds, TUNING};
use coopmec_model::allocation::Allocation;
use coopmec_model::model::Model;
use coopmec_model::paths::Chain;
use coopmec_model::problem::{Access, Column, Problem};
use coopmec_numerics::failure::{Failure, Interrupt, Poller};
use coopmec_numerics::sort_key::descending;

/// What a path and its server cost the cell's users with the fewest and the most cycles per bit. A root is linear in
/// `sqrt c` and a fee in `c`, so a path that is no dearer for those two is no dearer for any.
#[derive(Clone, Copy)]
struct Costs {
    /// `sqrt K + sqrt(c mu)`
    roots: [f64; 2],
    fees: [f64; 2],
    latency_s: f64,
}

/// The range of a cell's users.
#[derive(Clone, Copy)]
struct Users {
    cycles: [f64; 2],
    deadline_s: f64,
    is_tdma: bool,
}

impl Users {
    fn of(model: &Model, cell: usize) -> Option<Self> {
        let users = model.network.members.of(cell).iter().map(|&user| &model.users[user as usize]);
        let is_tdma = model.access == Access::Tdma;
        let each = users.filter(|user| may_send(user)).map(|user| Self {
            cycles: [user.cycles_per_bit; 2],
            deadline_s: user.deadline_s,
            is_tdma,
        });
        each.reduce(|all, one| Self {
            cycles: [all.cycles[0].min(one.cycles[0]), all.cycles[1].max(one.cycles[1])],
            deadline_s: all.deadline_s.max(one.deadline_s),
            is_tdma,
        })
    }

    fn costs(&self, label: &Label, (server_price, joules_per_cycle): (f64, f64)) -> Costs {
        Costs {
            roots: self.cycles.map(|cycles| label.price.sqrt() + (cycles * server_price).sqrt()),
            fees: self.cycles.map(|cycles| label.joules_per_bit + cycles * joules_per_cycle),
            latency_s: label.latency_s,
        }
    }

    /// Whether `other` is no cheaper than `own` for any user, at any frame and any price of the radio.
    fn dominates(&self, own: &Costs, other: &Costs) -> bool {
        // Under TDMA a bit pays `root^2 / window`, and less latency is worth least to the longest window.
        let [own_window, other_window] =
            [own, other].map(|costs| if self.is_tdma { self.deadline_s - costs.latency_s } else { 1.0 });
        own.latency_s <= other.latency_s
            && (0..2).all(|end| {
                own.fees[end] <= other.fees[end]
                    && own.roots[end].powi(2) * other_window <= other.roots[end].powi(2) * own_window
            })
    }

    /// Adds a path to a Pareto front, unless it is dominated.
    fn insert<T>(&self, front: &mut Vec<(Costs, T)>, costs: Costs, path: T) {
        if costs.latency_s < self.deadline_s && !front.iter().any(|(own, _)| self.dominates(own, &costs)) {
            front.retain(|(own, _)| !self.dominates(&costs, own));
            front.push((costs, path));
        }
    }
}

/// The lists are by cell.
#[derive(Default)]
pub struct Pricing {
    /// Each path of the network is dominated by one of these, so a bound over them holds for all.
    pub representatives: Vec<Vec<Chain>>,
    /// Whether all of them are listed already.
    pub is_complete: bool,
    /// The listed paths that are used or nearly worth using, and the best new ones.
    pub useful: Vec<Vec<Chain>>,
    /// About how much the new paths lower the bound: the bits that are sent, times their reduced costs.
    pub gain_j: f64,
}

struct Pricer<'a> {
    problem: &'a Problem<'a>,
    model: &'a Model<'a>,
    prices: &'a [f64],
    search: LabelSetting<'a>,
    found: Pricing,
}

/// `prices` are by row. Without an `allocation`, only the representatives are found.
pub fn price(
    problem: &Problem,
    model: &Model,
    prices: &[f64],
    allocation: Option<&Allocation>,
    should_stop: Interrupt,
) -> Result<Pricing, Failure> {
    let cells = problem.network.cells;
    let found = Pricing {
        representatives: vec![Vec::new(); cells],
        is_complete: true,
        useful: vec![Vec::new(); cells],
        ..Pricing::default()
    };
    let search = LabelSetting::new(problem, Some(&prices[cells..]), Poller::new(should_stop));
    let mut pricer = Pricer { problem, model, prices, search, found };
    let servers = (0..cells as u32).filter_map(|cell| pricer.server(cell));
    if let Some(cheapest) = servers.reduce(|least, own| (least.0.min(own.0), least.1.min(own.1))) {
        (0..cells).try_for_each(|cell| pricer.price_cell(cell, cheapest, allocation))?;
    }
    Ok(pricer.found)
}

impl Pricer<'_> {
    /// Its price and its fee, unless it has 0 Hz.
    fn server(&self, cell: u32) -> Option<(f64, f64)> {
        let own = |column| self.problem.columns[column][cell as usize];
        (own(Column::ServerHz) > 0.0).then(|| (self.prices[cell as usize], own(Column::JoulesPerCycle)))
    }

    /// Of each listed path; None if one of its links does not work.
    fn listed_labels(&self, cell: usize) -> Vec<Option<Label>> {
        let (network, mut labels) = (self.problem.network, vec![Some(Label::home(cell))]);
        for path in &network.paths.of(cell)[1..] {
            let before = labels[path.parent as usize].filter(|_| link_works(self.problem, path.link));
            labels.push(before.map(|before| {
                before.extended(self.problem, path.link, self.prices[network.cells + path.link as usize])
            }));
        }
        labels
    }

    fn price_cell(
        &mut self,
        cell: usize,
        cheapest_server: (f64, f64),
        allocation: Option<&Allocation>,
    ) -> Result<(), Failure> {
        let Some(users) = Users::of(self.model, cell) else { return Ok(()) };
        let (paths, listed, mut front) = (&self.problem.network.paths, self.listed_labels(cell), Vec::new());
        for (label, path_index) in listed.iter().zip(0..).filter_map(|(label, index)| Some((label.as_ref()?, index))) {
            if let Some(server) = self.server(label.cell) {
                users.insert(&mut front, users.costs(label, server), Ok(path_index));
            }
        }
        let is_covered = |costs: Costs| {
            costs.latency_s >= users.deadline_s || front.iter().any(|(own, _)| users.dominates(own, &costs))
        };
        self.search.run(cell, |label| is_covered(users.costs(label, cheapest_server)))?;
        let mut new: Vec<(Label, Costs)> = self
            .search
            .undominated()
            .filter_map(|label| Some((*label, users.costs(label, self.server(label.cell)?))))
            .collect();
        new.retain(|&(_, costs)| !is_covered(costs));
        self.search.poller.add(
            new.len() * front.len() + (100 + listed.len() + new.len()) * 10 * self.problem.network.senders[cell],
        )?;

        if let Some(allocation) = allocation {
            // The path with the least latency stays, so that no user is ever left without one.
            let quickest = front.iter().min_by(|first, second| first.0.latency_s.total_cmp(&second.0.latency_s));
            self.found.useful[cell]
                .extend(quickest.and_then(|(_, path)| Some(paths.chain(cell, *path.as_ref().ok()?))));
            self.choose(cell, &listed, &new, allocation);
        }
        self.found.is_complete &= new.is_empty();
        new.into_iter().for_each(|(label, costs)| users.insert(&mut front, costs, Err(label)));
        let chains = front.iter().map(|(_, path)| match path {
            Ok(path_index) => paths.chain(cell, *path_index),
            Err(label) => self.search.chain(label),
        });
        self.found.representatives[cell] = chains.collect();
        Ok(())
    }

    /// Fills `useful` by each user's reduced costs at the allocation's frame.
    fn choose(&mut self, cell: usize, listed: &[Option<Label>], new: &[(Label, Costs)], allocation: &Allocation) {
        let &Rounds { new_paths, keep_margin, .. } = Rounds::of(self.model.access);
        let (mut is_kept, mut gains) = (vec![false; listed.len()], vec![0.0; new.len()]);
        for demand in Demand::of_cell(self.model, allocation, cell) {
            let (upload, cycles, sent) =
                (demand.break_even(0.0, 0.0).1, demand.user.cycles_per_bit, demand.result.offloaded_bits);
            let cost = |label: &Label| match (self.server(label.cell), demand.window_s - label.latency_s) {
                (Some((price, fee)), window_s) if window_s > 0.0 => {
                    label.joules_per_bit
                        + cycles * fee
                        + (upload.root + label.price.sqrt() + (cycles * price).sqrt()).powi(2) / window_s
                }
                _ => f64::INFINITY,
            };
            let costs: Vec<f64> = listed.iter().map(|label| label.as_ref().map_or(f64::INFINITY, cost)).collect();
            let level =
                costs.iter().copied().fold(if sent > 0.0 { f64::INFINITY } else { demand.net_value(upload) }, f64::min);
            is_kept.iter_mut().zip(costs).for_each(|(is_kept, cost)| *is_kept |= cost <= level * (1.0 + keep_margin));
            let (mut best, weight) = (0.0f64, if sent > 0.0 { sent } else { TUNING.first_bits * demand.user.max_sent });
            for ((label, _), gain) in new.iter().zip(&mut gains) {
                let saving = (level - cost(label)).max(0.0);
                (*gain, best) = (*gain + weight * saving, best.max(saving));
            }
            self.found.gain_j += sent * best;
        }
        let mut ranked: Vec<usize> = (0..new.len()).filter(|&index| gains[index] > 0.0).collect();
        ranked.sort_by_cached_key(|&item| descending(gains[item]));
        ranked.truncate(new_paths);
        let kept = (0..listed.len())
            .filter(|&index| is_kept[index])
            .map(|index| self.problem.network.paths.chain(cell, index));
        self.found.useful[cell].extend(kept.chain(ranked.iter().map(|&index| self.search.chain(&new[index].0))));
    }
}
