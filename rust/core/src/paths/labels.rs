//! A label-setting search for the undominated paths from one cell, in the order of their hops.

use coopmec_model::network::too_many_routes;
use coopmec_model::paths::Chain;
use coopmec_model::problem::{Column, Problem};
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::failure::{Failure, Poller, check_memory};

/// Of one search.
const MAX_LABELS: usize = 1_000_000;
/// Over shared links hardly any path dominates another, so only a cell's first labels are tried.
const MAX_SUBSET_TESTS: usize = 64;

/// A path, by what its links add up to.
#[derive(Clone, Copy)]
pub struct Label {
    /// Where it ends.
    pub cell: u32,
    /// `K`, the sum of the links' prices.
    pub price: f64,
    pub latency_s: f64,
    pub joules_per_bit: f64,
    rate_bps: f64,
    /// A bit for each shared link, by its index modulo 64. It settles most tests for a subset.
    shared: u64,
    link: u32,
    parent: u32,
    hops: u32,
    /// By one with as many hops, so that it need not be extended.
    is_dominated: bool,
}

impl Label {
    pub fn home(cell: usize) -> Self {
        let (cell, rate_bps) = (cell as u32, f64::INFINITY);
        Self {
            cell,
            price: 0.0,
            latency_s: 0.0,
            joules_per_bit: 0.0,
            rate_bps,
            shared: 0,
            link: NONE,
            parent: NONE,
            hops: 0,
            is_dominated: false,
        }
    }

    pub fn extended(&self, problem: &Problem, link: u32, price: f64) -> Self {
        let of_link = |column| problem.columns[column][link as usize];
        Self {
            cell: problem.network.target[link as usize],
            price: self.price + price,
            latency_s: self.latency_s + of_link(Column::LatencyS),
            joules_per_bit: self.joules_per_bit + of_link(Column::JoulesPerBit),
            rate_bps: self.rate_bps.min(of_link(Column::RateBps)),
            shared: self.shared | u64::from(of_link(Column::CapacityBps).is_finite()) << (link % 64),
            link,
            hops: self.hops + 1,
            ..*self
        }
    }

    fn is_no_worse(&self, other: &Self) -> bool {
        self.price <= other.price
            && self.latency_s <= other.latency_s
            && self.joules_per_bit <= other.joules_per_bit
            && self.rate_bps >= other.rate_bps
    }
}

pub fn link_works(problem: &Problem, link: u32) -> bool {
    problem.columns[Column::RateBps][link as usize] > 0.0 && problem.columns[Column::CapacityBps][link as usize] > 0.0
}

pub struct LabelSetting<'a> {
    problem: &'a Problem<'a>,
    /// By link. Without prices, a path dominates another only if that has all its shared links too.
    prices: Option<&'a [f64]>,
    labels: Vec<Label>,
    /// For each cell, the undominated labels that end there.
    fronts: Vec<Vec<u32>>,
    pub poller: Poller<'a>,
}

impl<'a> LabelSetting<'a> {
    pub fn new(problem: &'a Problem<'a>, prices: Option<&'a [f64]>, poller: Poller<'a>) -> Self {
        Self { problem, prices, labels: Vec::new(), fronts: vec![Vec::new(); problem.network.cells], poller }
    }

    /// `is_useless` must hold for every extension of a label for which it holds.
    pub fn run(&mut self, home: usize, is_useless: impl Fn(&Label) -> bool) -> Result<(), Failure> {
        let (problem, network) = (self.problem, self.problem.network);
        self.labels.drain(..).for_each(|label| self.fronts[label.cell as usize].clear());
        self.insert(Label::home(home));
        let mut parent = 0;
        while let Some(&before) = self.labels.get(parent).filter(|label| (label.hops as usize) < network.max_hops) {
            for &link in network.leaving.of(before.cell as usize).iter().filter(|_| !before.is_dominated) {
                let price = self.prices.map_or(0.0, |prices| prices[link as usize]);
                let label = Label { parent: parent as u32, ..before.extended(problem, link, price) };
                if link_works(problem, link) && !is_useless(&label) {
                    let work = self.insert(label);
                    self.poller.add(10 + work)?;
                }
            }
            if self.labels.len() > MAX_LABELS {
                return Err(too_many_routes());
            } else if 2 * self.labels.len() > self.labels.capacity() {
                check_memory(4 * self.labels.len() * size_of::<Label>(), "the search for paths")?;
                self.labels.reserve(2 * self.labels.len());
            }
            parent += 1;
        }
        Ok(())
    }

    /// Keeps a label unless it is dominated; one that visits a cell twice always is. Returns the work, for polling.
    fn insert(&mut self, label: Label) -> usize {
        let mut front = std::mem::take(&mut self.fronts[label.cell as usize]);
        let tests = if self.prices.is_some() { front.len() } else { front.len().min(MAX_SUBSET_TESTS) };
        let is_dominated = front[..tests].iter().any(|&other| self.dominates(&self.labels[other as usize], &label))
            || self.ancestry(&label).skip(1).any(|earlier| earlier.cell == label.cell);
        if !is_dominated {
            if tests == front.len() {
                front.retain(|&other| {
                    let goes = self.dominates(&label, &self.labels[other as usize]);
                    let other = &mut self.labels[other as usize];
                    other.is_dominated |= goes && other.hops == label.hops;
                    !goes
                });
            }
            front.push(self.labels.len() as u32);
            self.labels.push(label);
        }
        self.fronts[label.cell as usize] = front;
        4 * tests + label.hops as usize
    }

    fn dominates(&self, label: &Label, other: &Label) -> bool {
        let is_shared = |&link: &u32| self.problem.columns[Column::CapacityBps][link as usize].is_finite();
        (self.prices.is_some() || label.shared & !other.shared == 0)
            && label.is_no_worse(other)
            && (self.prices.is_some()
                || self.links(label).filter(is_shared).all(|link| self.links(other).any(|own| own == link)))
    }

    fn ancestry<'b>(&'b self, label: &'b Label) -> impl Iterator<Item = &'b Label> {
        std::iter::successors(Some(label), |label| self.labels.get(label.parent as usize))
    }

    /// From the last to the first.
    pub fn links<'b>(&'b self, label: &'b Label) -> impl Iterator<Item = u32> {
        self.ancestry(label).map(|label| label.link).take(label.hops as usize)
    }

    pub fn chain(&self, label: &Label) -> Chain {
        let mut chain: Chain = self.links(label).collect();
        chain.reverse();
        chain
    }

    /// Of the last run, by rising hops.
    pub fn undominated(&self) -> impl Iterator<Item = &Label> {
        let labels = self.labels.iter().zip(0..);
        labels
            .filter(|(label, index)| self.fronts[label.cell as usize].binary_search(index).is_ok())
            .map(|(label, _)| label)
    }
}
