//! Turns an almost feasible point into an allocation that meets every constraint, with exact zeros.

mod export;
mod repair;

use crate::interior::servers::{read, write};
use crate::workspace::{Pass, each_block};
use coopmec_floor::lanes::Lanes;

/// A row of finished users.
#[derive(Clone, Copy)]
pub struct Outcome<V> {
    pub bits: V,
    pub slot: V,
    /// `e^y - 1`
    pub snr: V,
    /// Weighted.
    pub energy: V,
}

impl<V: Lanes> Outcome<V> {
    pub fn zero() -> Self {
        Self { bits: V::zero(), slot: V::zero(), snr: V::zero(), energy: V::zero() }
    }
}

/// How much of an interior point's dust is swept away.
#[derive(Clone, Copy, PartialEq)]
pub struct Prune {
    /// Users who are better off local.
    pub users: bool,
    /// Idle routes. Moving flows can upset a problem that is barely feasible.
    pub routes: bool,
    /// Whether flows grow to carry the optional bits, or those bits shrink to fit the flows. Where
    /// a frame ends just before a deadline, a few bits more take a vast flow.
    pub flows_grow: bool,
}

impl Prune {
    pub const ALL: Self = Self { users: true, routes: true, flows_grow: true };
    pub const GENTLY: Self = Self { flows_grow: false, ..Self::ALL };
    pub const USERS: Self = Self { routes: false, ..Self::ALL };
    pub const NOTHING: Self = Self { users: false, routes: false, flows_grow: false };
}

/// Flows grow by at most this share to take up what idle routes left.
const MOST_GROWTH: f64 = 1e-4;

impl<V: Lanes> Pass<'_, V> {
    /// Finishes the current point into the blocks' outcomes, and returns the weighted energy:
    /// infinite if the point is too far from feasible. The current point is left as it is.
    pub fn finish(&mut self, prune: Prune) -> f64 {
        each_block!(self, |block, _| block.prune(prune));
        V::enabled(
            #[inline(always)]
            || {
                self.collect_loads();
                let servers = &mut *self.servers;
                for chunk in servers.chunks() {
                    let load: V = read(&servers.trial.load, chunk);
                    let wanted = read::<V>(&servers.now.load, chunk).max(load).min(load * (1.0 + MOST_GROWTH));
                    let scale = wanted.min(read(&servers.capacity, chunk)) / load;
                    write(&mut servers.steps, chunk, load.if_positive(scale, V::one()));
                }
            },
        );
        let scales = &self.servers.steps;
        each_block!(self, |block, shape| block.repair(shape, scales, prune));
        let energy: f64 = self.blocks.iter().flat_map(|block| block.trial.cell.energy.as_array()).sum();
        if energy.is_nan() { f64::INFINITY } else { energy }
    }
}
