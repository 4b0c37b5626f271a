//! The resources that cells share: the servers, and then the links.

use crate::block::Objective;
use crate::pair::{Pair, StepLength, Usage};
use crate::residuals::Residuals;
use coopmec_model::problem::{Column, Columns};
use coopmec_numerics::lanes::memory::{read, write};
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// Each list is padded to whole vectors.
pub struct CouplingRows {
    /// 0 where there is no limit, or nothing to share.
    pub capacities: Vec<f64>,
    /// `mu` and `kappa`; 0 for a resource that no open route uses.
    pub prices: Vec<f64>,
    slacks: Vec<f64>,
    pub loads: Vec<f64>,
    pub weights: Vec<f64>,
}

impl CouplingRows {
    pub fn new(resources: usize) -> Self {
        let [capacities, prices, slacks, loads, weights] =
            [(); 5].map(|()| vec![0.0; resources.next_multiple_of(WIDTH)]);
        Self { capacities, prices, slacks, loads, weights }
    }

    pub fn load(&mut self, columns: &Columns, objective: Objective) {
        let (servers, links) = match objective {
            Objective::Cost => (true, true),
            Objective::PhaseOne { servers, links, .. } => (servers, links),
        };
        let given = columns[Column::ServerHz].iter().map(|&hz| (hz, servers));
        let given = given.chain(columns[Column::CapacityBps].iter().map(|&bps| (bps, links && bps.is_finite())));
        for (capacity, (value, limited)) in self.capacities.iter_mut().zip(given) {
            *capacity = if limited { value } else { 0.0 };
        }
    }

    /// `sum of price * capacity`
    pub fn worth(&self) -> f64 {
        self.prices.iter().zip(&self.capacities).map(|(price, capacity)| price * capacity).sum()
    }

    #[inline(always)]
    pub fn chunks(&self) -> std::ops::Range<usize> {
        0..self.prices.len() / WIDTH
    }

    /// Eight resources.
    #[inline(always)]
    pub fn get<V: Lanes>(&self, chunk: usize) -> (Pair<V>, Usage<V>) {
        let (load, weight) = (read(&self.loads, chunk), read(&self.weights, chunk));
        let pair = Pair { slack: read(&self.slacks, chunk), price: read(&self.prices, chunk) };
        (pair, Usage { load, capacity: read(&self.capacities, chunk), weight })
    }

    #[inline(always)]
    pub fn set<V: Lanes>(&mut self, chunk: usize, pair: Pair<V>) {
        write(&mut self.slacks, chunk, pair.slack);
        write(&mut self.prices, chunk, pair.price);
    }

    #[inline(always)]
    pub fn tally<V: Lanes>(&self) -> Residuals<V> {
        let mut tally = Residuals::zero();
        for chunk in self.chunks() {
            let (pair, usage) = self.get(chunk);
            tally.count(pair, usage, 1.0);
        }
        tally
    }

    /// Moves the prices, and cuts `changes` down to what was taken. Returns the steepest relative change.
    #[inline(always)]
    pub fn advance<V: Lanes>(&mut self, changes: &mut [f64], stride: StepLength) -> V {
        let mut steepest = V::zero();
        for chunk in self.chunks() {
            let (mut pair, usage) = self.get::<V>(chunk);
            let taken = pair.reprice(read(changes, chunk), usage, stride, &mut steepest);
            write(changes, chunk, taken);
            self.set(chunk, pair);
        }
        steepest
    }
}
