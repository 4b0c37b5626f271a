//! The servers' side of the interior-point method: prices, spare capacity and the price system.

use super::Tally;
use super::barrier::{Change, Stride};
use super::step::PENALTY;
use crate::blocks::point::Pair;
use crate::blocks::{Block, scatter};
use coopmec_floor::lanes::math::ln;
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::layout::Layout;
use coopmec_floor::linear::System;

/// One value per server, padded to whole lanes. A server that nobody can use has no spare capacity.
#[derive(Clone)]
pub struct ServerPoint {
    /// `mu`
    pub price: Vec<f64>,
    /// `sigma`
    pub spare: Vec<f64>,
    pub load: Vec<f64>,
}

pub struct Servers {
    /// `F`
    pub capacity: Vec<f64>,
    pub now: ServerPoint,
    pub trial: ServerPoint,
    /// The right-hand side, then `d mu`.
    pub steps: Vec<f64>,
    diagonal: Vec<f64>,
    system: System,
}

#[inline(always)]
pub fn read<V: Lanes>(values: &[f64], chunk: usize) -> V {
    V::from_array(values.as_chunks().0[chunk])
}

#[inline(always)]
pub fn write<V: Lanes>(values: &mut [f64], chunk: usize, lanes: V) {
    values.as_chunks_mut().0[chunk] = *lanes.as_array();
}

impl ServerPoint {
    #[inline(always)]
    fn pair<V: Lanes>(&self, chunk: usize) -> Pair<V> {
        Pair { slack: read(&self.spare, chunk), price: read(&self.price, chunk) }
    }
}

impl Servers {
    pub fn new(layout: &Layout) -> Self {
        let zeros = vec![0.0; layout.resources.next_multiple_of(WIDTH)];
        let point = ServerPoint { price: zeros.clone(), spare: zeros.clone(), load: zeros.clone() };
        let system = System::new(&layout.pattern);
        Self {
            capacity: zeros.clone(),
            now: point.clone(),
            trial: point,
            steps: zeros.clone(),
            diagonal: zeros,
            system,
        }
    }

    pub fn chunks(&self) -> std::ops::Range<usize> {
        0..self.capacity.len() / WIDTH
    }

    /// `mu . F`
    pub fn worth(&self) -> f64 {
        self.now.price.iter().zip(&self.capacity).map(|(price, capacity)| price * capacity).sum()
    }

    /// Adds up the blocks' shares in a fixed order, and solves for `d mu`. False on a breakdown.
    #[inline(always)]
    pub fn solve<V: Lanes>(&mut self, layout: &Layout, blocks: &[Block<V>], target: f64) -> bool {
        for chunk in self.chunks() {
            let now: Pair<V> = self.now.pair(chunk);
            let per_price = now.price.recip();
            let gradient = per_price * target - read::<V>(&self.capacity, chunk);
            write(&mut self.steps, chunk, now.slack.if_positive(gradient, V::zero()));
            write(&mut self.diagonal, chunk, now.slack.if_positive(now.slack * per_price, V::one()));
        }
        let matrix = &mut self.system.matrix[..];
        matrix.fill(0.0);
        for (server, &value) in self.diagonal[..layout.resources].iter().enumerate() {
            matrix[layout.pattern.diagonal(server)] = value;
        }
        for (block, shape) in blocks.iter().zip(&layout.shapes) {
            scatter(&mut self.steps, shape, &block.newton.gradient);
            shape.scatter_matrix(&block.newton.matrix, matrix);
        }
        self.system.solve::<V>(&layout.pattern, &mut self.steps[..layout.resources])
    }

    #[inline(always)]
    fn change<V: Lanes>(&self, chunk: usize, target: f64) -> Change<V> {
        self.now.pair(chunk).change_by_price(read(&self.steps, chunk), V::splat(target))
    }

    #[inline(always)]
    pub fn steepest<V: Lanes>(&self, target: f64) -> Change<V> {
        let mut steepest = Change::zero();
        for chunk in self.chunks() {
            steepest = steepest.min(self.change(chunk, target));
        }
        steepest
    }

    /// Moves the prices, given the trial loads.
    #[inline(always)]
    pub fn try_step<V: Lanes>(&mut self, stride: Stride<f64>, tally: &mut Tally<V>) {
        for chunk in self.chunks() {
            let (now, change) = (self.now.pair::<V>(chunk), self.change::<V>(chunk, stride.target));
            let own = stride.within(change.slack);
            let ratio = own.ratio(change);
            let next = now.advance(ratio, change, own);
            let capacity: V = read(&self.capacity, chunk);
            let before = (read::<V>(&self.now.load, chunk) + now.slack - capacity).abs();
            let after = (read::<V>(&self.trial.load, chunk) + next.slack - capacity).abs();
            let penalty = now.price * (change.price + 1.0).abs() * PENALTY;
            tally.merit += penalty * (after - before) - ln(ratio) * stride.target;
            tally.products += next.product();
            tally.residual += next.price * after;
            write(&mut self.trial.price, chunk, next.price);
            write(&mut self.trial.spare, chunk, next.slack);
        }
    }
}
