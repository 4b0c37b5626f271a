//! Proofs that no allocation exists.
//!
//! With the shortest frames and `u = umin`, what is left is a routing question. Prices at which
//! the cheapest routing costs more than `mu . F` show that it has no answer.

use crate::blocks::Block;
use crate::kernel::routes::Demand;
use crate::kernel::user::User;
use crate::workspace::Pass;
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::layout::Shape;
use coopmec_floor::model::problem::Column;
use coopmec_floor::model::solution::{Lack, Reason};

/// A shortage must pass this share, which covers rounding, to count as proved.
const MARGIN: f64 = 1e-12;

impl<V: Lanes> Block<V> {
    /// A lower bound on the cost of routing the forced bits after a frame of the given length.
    #[inline(always)]
    fn routing_cost(&mut self, shape: &Shape, prices: &[f64], frame: V) -> f64 {
        self.market.clear();
        for (link, servers) in self.links.iter().zip(&shape.resources) {
            self.market.add(link.rate, crate::blocks::gather(prices, servers));
        }
        let mut cost = V::zero();
        for user in self.users.iter().filter(|user| user.least.any_above(0.0)) {
            let forced = User { most: user.least, per_triple_local: V::zero(), ..*user };
            let demand = Demand { radio_price: V::zero(), window: user.deadline - frame, softness: 0.0 };
            let level = self.market.level(&forced, demand, V::zero());
            let value = level * user.least / demand.window * (1.0 - MARGIN) - self.market.surplus(level);
            cost += user.least.if_positive(user.cycles * value, V::zero());
        }
        cost.sum()
    }
}

impl<V: Lanes> Pass<'_, V> {
    /// A user or a cell that cannot make it whatever the servers do.
    pub fn local_fault(&self) -> Option<Reason> {
        let mut absurd = None;
        for (block, shape) in self.blocks.iter().zip(&self.layout.shapes) {
            for (user, indices) in block.users.iter().zip(&shape.users) {
                for (lane, &index) in indices.iter().enumerate() {
                    let (needed, available) = (user.least.lane(lane), user.most.lane(lane));
                    if needed > available && self.is_merely_faint(index as usize, needed, block, lane) {
                        absurd = Some(Reason::AbsurdPower);
                    } else if needed > available {
                        return Some(Reason::short(Lack::User, vec![index], needed, available));
                    }
                }
            }
            for lane in shape.leaders().filter(|&lane| block.cell.live.lane(lane) > 0.0) {
                let (needed, available) = (block.cell.shortest.lane(lane), block.cell.longest.lane(lane));
                if needed > available * (1.0 + MARGIN) || available <= 0.0 {
                    return Some(Reason::short(Lack::Cell, vec![shape.cells[lane]], needed, available));
                }
                if block.cell.shortest_usable.lane(lane) >= available {
                    absurd = Some(Reason::AbsurdPower);
                }
            }
        }
        absurd
    }

    /// Whether a user was barred from offloading only because its signal is too faint to compute with.
    fn is_merely_faint(&self, user: usize, needed: f64, block: &Block<V>, lane: usize) -> bool {
        let cell = self.layout.shapes[self.layout.places[user].0 as usize].cells[lane] as usize;
        self.columns[Column::ChannelGain][user] > 0.0
            && self.columns[Column::MaxPowerW][user] == f64::INFINITY
            && self.columns[Column::MaxOffloadBits][user] >= needed
            && self.columns[Column::BandwidthHz][cell] > 0.0
            && block.links.iter().any(|link| link.rate.lane(lane) > 0.0)
    }

    /// Whether the forced load fills a good part of the servers, or any part of a slow link's.
    pub fn has_forced_load(&self) -> bool {
        self.blocks.iter().any(|block| block.cell.shortest_usable.as_array() != &[0.0; WIDTH])
    }

    /// The cost of the forced load at `prices`, over what the servers are worth. Above 1 it is a
    /// proof: for any power, or with `usable` only for powers that can be computed with.
    fn overload(&mut self, prices: &[f64], usable: bool) -> f64 {
        let worth: f64 = prices.iter().zip(&self.servers.capacity).map(|(price, capacity)| price * capacity).sum();
        let mut cost = 0.0;
        for (block, shape) in self.blocks.iter_mut().zip(&self.layout.shapes) {
            cost += V::enabled(
                #[inline(always)]
                || block.routing_cost(shape, prices, if usable { block.cell.low } else { block.proof_low() }),
            );
        }
        if worth > 0.0 && cost.is_finite() { cost / (worth * (1.0 + MARGIN)) } else { 0.0 }
    }

    /// Tries the current prices as a proof that the frames in hand admit no allocation.
    pub fn server_fault(&mut self) -> Option<Reason> {
        let highest = self.servers.now.price.iter().fold(0.0, |highest, &price| price.max(highest));
        let prices: Vec<f64> =
            self.servers.now.price[..self.network.cells].iter().map(|price| price / highest).collect();
        if self.overload(&prices, true) <= 1.0 {
            return None;
        }
        // Equal prices on a few servers make the plainest proof: their demand in Hz passes their supply.
        for (equal, cut) in
            [(true, -1.0), (true, 0.5), (true, 1e-2), (true, 1e-4), (false, 1e-2), (false, 1e-6), (false, 0.0)]
        {
            let rounded = |&price: &f64| {
                if price <= cut {
                    0.0
                } else if equal {
                    1.0
                } else {
                    price
                }
            };
            let trial: Vec<f64> = prices.iter().map(rounded).collect();
            let overload = self.overload(&trial, false);
            if overload > 1.0 {
                let rows: Vec<u32> = (0..trial.len() as u32).filter(|&server| trial[server as usize] > 0.0).collect();
                let available: f64 = rows.iter().map(|&server| self.servers.capacity[server as usize]).sum();
                return Some(Reason::short(Lack::Servers, rows, overload * available, available));
            }
        }
        Some(Reason::AbsurdPower)
    }
}
