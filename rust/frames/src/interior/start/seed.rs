//! What a warm start keeps of an earlier point or solution: prices, frames and routing.

use crate::instance::Instance;
use crate::state::State;
use coopmec_floor::lanes::memory::gather_or;
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::model::allocation::Allocation;

#[derive(Clone)]
pub struct Sprout<V> {
    pub frame: V,
    pub time_price: V,
    /// `u` by row, and `v` by route.
    pub bits: Vec<V>,
    pub flows: Vec<V>,
}

#[derive(Clone)]
pub struct Seed<V> {
    /// By resource.
    pub prices: Vec<f64>,
    pub blocks: Vec<Sprout<V>>,
}

impl<V: Lanes> Seed<V> {
    pub fn of_state(instance: &Instance<V>, state: &State<V>) -> Self {
        let sprouts = state.points.iter().zip(instance.blocks).map(|(point, block)| Sprout {
            frame: point.frame(),
            time_price: point.cell.airtime.price,
            bits: point.users.iter().zip(&block.users).map(|(own, user)| own.optional + user.phone.least).collect(),
            flows: point.routes.iter().map(|flow| flow.slack).collect(),
        });
        Self { prices: state.resources.price.clone(), blocks: sprouts.collect() }
    }

    /// `earlier` must have this network's numbers of users and cells; any values will do.
    pub fn of_allocation(instance: &Instance<V>, earlier: &Allocation) -> Self {
        let (network, layout) = (instance.problem.network, instance.layout);
        let servers = earlier.cells.iter().map(|cell| cell.server_price);
        let mut prices: Vec<f64> = servers.chain(earlier.link_prices.iter().copied()).take(layout.resources).collect();
        prices.resize(instance.capacity.len(), 0.0);
        let (frames, time_prices): (Vec<f64>, Vec<f64>) =
            earlier.cells.iter().map(|cell| (cell.frame_s, cell.time_price)).unzip();
        let sprouts = layout.shapes.iter().map(|shape| Sprout {
            frame: gather_or(&frames, &shape.cells, 0.0),
            time_price: gather_or(&time_prices, &shape.cells, 0.0),
            bits: vec![V::zero(); shape.users.len()],
            flows: vec![V::zero(); shape.users.len() * shape.routes.len()],
        });
        let mut seed = Self { prices, blocks: sprouts.collect() };
        for (flow, rank) in earlier.ranked_flows(network) {
            let (block, place) = layout.places[flow.user as usize];
            let (sprout, block) = (&mut seed.blocks[block as usize], &instance.blocks[block as usize]);
            let (row, lane) = (place as usize / WIDTH, place as usize % WIDTH);
            let window =
                block.users[row].deadline.lane(lane) - sprout.frame.lane(lane) - block.routes[rank].latency.lane(lane);
            sprout.bits[row].as_array_mut()[lane] += flow.share.bits;
            if window > 0.0 {
                sprout.flows[row * block.routes.len() + rank].as_array_mut()[lane] = flow.share.bits / window;
            }
        }
        seed
    }

    /// What the prices put at stake, in joules.
    pub fn stake(&self, instance: &Instance<V>) -> f64 {
        let mut stake = instance.worth(&self.prices);
        for ((sprout, block), shape) in self.blocks.iter().zip(instance.blocks).zip(instance.shapes()) {
            let live = shape.leaders().filter(|&lane| block.cell.live.lane(lane) > 0.0);
            stake += live.map(|lane| sprout.time_price.lane(lane) * sprout.frame.lane(lane)).sum::<f64>();
        }
        stake
    }
}
