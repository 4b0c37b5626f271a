//! The proof: at any server prices `mu`, `sum over cells of min over T of B(T) - mu . F` is a
//! lower bound on the global optimum. A quick bound from the current point settles most cells;
//! the rest get a search over their frames.

mod anchor;
mod infeasible;
mod scan;

use crate::blocks::Block;
use crate::workspace::{Pass, each_block};
use anchor::{Anchor, Prices, ROUNDING};
use coopmec_floor::lanes::Lanes;

/// How far past its first estimate the quick bound looks for the frame where airtime stops mattering.
const REACHES: [f64; 3] = [1.6, 6.0, 30.0];

/// What is known of each cell's Lagrangian at the current prices.
pub struct Proof<V> {
    anchor: Anchor<V>,
    /// No frame has a lower value.
    bound: V,
    /// The best frame seen, and how much it gains over the current one.
    better_frame: V,
    gain: V,
}

impl<V: Lanes> Proof<V> {
    pub fn new(rows: usize) -> Self {
        Self { anchor: Anchor::new(rows), bound: V::zero(), better_frame: V::zero(), gain: V::zero() }
    }
}

#[derive(Clone, Copy)]
pub struct Bounds {
    /// Proved.
    pub global: f64,
    /// What could be proved if no cell had a better frame than its current one.
    pub local: f64,
}

/// A cell that would rather have another frame at the current prices.
#[derive(Clone, Copy)]
pub struct Rival {
    pub block: usize,
    pub lane: usize,
    pub frame: f64,
    pub better_frame: f64,
    pub gain: f64,
}

impl Rival {
    pub fn is_far(&self) -> bool {
        (self.better_frame / self.frame - 1.0).abs() > 0.02
    }
}

impl<V: Lanes> Block<V> {
    #[inline(always)]
    fn prove_quickly(&mut self) {
        self.open_market();
        let (frame, cell, spread) = (self.frame(), self.cell, self.spread);
        let time_price = self.now.cell.airtime.price * cell.live;
        let mut surcharge = V::zero();
        for row in 0..self.users.len() {
            let (user, point) = (&self.users[row], &self.now.users[row]);
            let radio = Prices::radio(user, point.radio.settle(user.q(time_price)), time_price, cell.per_bandwidth);
            let radio = user.most.if_positive(radio, V::zero());
            surcharge = (user.least + point.lower.slack).mul_add(radio - user.noise * cell.per_bandwidth, surcharge);
            let level = self.marginal_level(row).min(self.market.ceiling);
            self.proof.anchor.rows[row] = Prices { radio, level, route: user.cycles * level, kept: V::zero() };
        }
        let (low, users, anchor) = (self.proof_low(), &self.users[..], &mut self.proof.anchor);
        anchor.drop_at(users, &self.market, spread, frame, time_price, V::zero());

        // Free airtime would save `surcharge - lambda T`. Go out to where dearer CPU time outweighs that.
        let delay = (surcharge.group_sum(spread) * time_price.recip_or_zero() - frame).at_least(0.0);
        let (window, mut longer) = (cell.longest - frame, V::splat(f64::MIN));
        for reach in REACHES {
            let turn = (frame + delay * reach * window * (delay * reach + window).recip_or_zero()).min(cell.high);
            let beyond = anchor.with_free_airtime(users, spread, cell.per_bandwidth, turn);
            // Where that is not enough, as when the frame is pinned, curvature has to cover the rest.
            let turn = anchor.value.if_less(beyond, turn, cell.high);
            // A NaN must read as "nothing proved".
            longer = anchor.by_curvature::<true>(users, spread, turn).max(longer);
            if !(cell.live * longer).any_less(cell.live * (anchor.value - anchor.value.abs() * 1e-6)) {
                break;
            }
        }
        let shorter = anchor.by_curvature::<false>(users, spread, low).max(V::splat(f64::MIN));
        self.proof.bound = cell.live.if_positive(shorter.min(longer), anchor.value);
        (self.proof.better_frame, self.proof.gain) = (frame, V::zero());
    }
}

impl<V: Lanes> Pass<'_, V> {
    pub fn prove_quickly(&mut self) -> Bounds {
        each_block!(self, |block, _| block.prove_quickly());
        self.bounds()
    }

    /// Searches the frames of the cells that the quick bound left open, to `tolerance` joules in all.
    pub fn prove_fully(&mut self, tolerance: f64, halted: &(dyn Fn() -> bool + Sync)) -> Bounds {
        let each = tolerance / self.network.cells as f64;
        each_block!(self, |block, shape| for lane in shape.leaders() {
            let open = block.proof.anchor.value.lane(lane) - block.proof.bound.lane(lane);
            if open > each && !halted() {
                block.scan_frames(lane, each);
            }
        });
        self.bounds()
    }

    fn bounds(&self) -> Bounds {
        let worth = self.servers.worth() * (1.0 + ROUNDING);
        let mut bounds = Bounds { global: -worth, local: -worth };
        for (block, shape) in self.blocks.iter().zip(&self.layout.shapes) {
            for lane in shape.leaders() {
                bounds.global += block.proof.bound.lane(lane);
                bounds.local += block.proof.anchor.value.lane(lane);
            }
        }
        // Long sums round too.
        bounds.global -= (bounds.global.abs() + worth) * self.network.cells as f64 * f64::EPSILON;
        if !bounds.global.is_finite() {
            bounds.global = f64::MIN;
        }
        bounds
    }

    /// The cell that gains most from another frame.
    pub fn strongest_rival(&self) -> Option<Rival> {
        let rivals = self.blocks.iter().zip(&self.layout.shapes).enumerate().flat_map(|(index, (block, shape))| {
            let Proof { anchor, better_frame, gain, .. } = &block.proof;
            shape.leaders().map(move |lane| Rival {
                block: index,
                lane,
                frame: anchor.frame.lane(lane),
                better_frame: better_frame.lane(lane),
                gain: gain.lane(lane),
            })
        });
        rivals.filter(|rival| rival.gain > 0.0).max_by(|first, second| first.gain.total_cmp(&second.gain))
    }
}
