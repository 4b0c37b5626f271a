//! What a warm start keeps of an earlier point or solution: prices, frames and routing.

use crate::instance::Instance;
use crate::iterate::Iterate;
use coopmec_model::allocation::Allocation;
use coopmec_numerics::lanes::memory::gather_or;
use coopmec_numerics::lanes::{Lanes, WIDTH};

#[derive(Clone)]
pub struct BlockWarmStart<V> {
    pub frame: V,
    pub time_price: V,
    /// `u` by row, and `v` by route.
    pub bits: Vec<V>,
    pub flows: Vec<V>,
}

#[derive(Clone)]
pub struct WarmStart<V> {
    /// By resource.
    pub prices: Vec<f64>,
    pub blocks: Vec<BlockWarmStart<V>>,
}

impl<V: Lanes> WarmStart<V> {
    pub fn from_iterate(instance: &Instance<V>, iterate: &Iterate<V>) -> Self {
        let sprouts = iterate.blocks.iter().zip(instance.blocks).map(|(point, block)| BlockWarmStart {
            frame: point.frame(),
            time_price: point.cell.airtime.dual,
            bits: point.users.iter().zip(&block.users).map(|(own, user)| own.optional + user.phone.min_sent).collect(),
            flows: point.routes.iter().map(|flow| flow.slack).collect(),
        });
        Self { prices: iterate.coupling.price.clone(), blocks: sprouts.collect() }
    }

    /// `earlier` must have this network's numbers of users and cells; any values will do.
    pub fn from_allocation(instance: &Instance<V>, earlier: &Allocation) -> Self {
        let (network, layout) = (instance.model.network, instance.layout);
        let servers = earlier.cells.iter().map(|cell| cell.server_price);
        let mut prices: Vec<f64> = servers.chain(earlier.link_prices.iter().copied()).take(layout.resources).collect();
        prices.resize(instance.capacity.len(), 0.0);
        let (frames, time_prices): (Vec<f64>, Vec<f64>) =
            earlier.cells.iter().map(|cell| (cell.frame_s, cell.time_price)).unzip();
        let sprouts = layout.lane_maps.iter().map(|lane_map| BlockWarmStart {
            frame: gather_or(&frames, &lane_map.cells, 0.0),
            time_price: gather_or(&time_prices, &lane_map.cells, 0.0),
            bits: vec![V::zero(); lane_map.users.len()],
            flows: vec![V::zero(); lane_map.users.len() * lane_map.routes.len()],
        });
        let mut seed = Self { prices, blocks: sprouts.collect() };
        for (flow, path_index) in earlier.flows_with_paths(network) {
            let (block, place) = layout.positions[flow.user as usize];
            let (earlier, block) = (&mut seed.blocks[block as usize], &instance.blocks[block as usize]);
            let (row, lane) = (place as usize / WIDTH, place as usize % WIDTH);
            let window = block.users[row].deadline.lane(lane)
                - earlier.frame.lane(lane)
                - block.routes[path_index].latency.lane(lane);
            earlier.bits[row].as_array_mut()[lane] += flow.result.bits;
            if window > 0.0 {
                earlier.flows[row * block.routes.len() + path_index].as_array_mut()[lane] = flow.result.bits / window;
            }
        }
        seed
    }

    /// What the prices put at stake, in joules.
    pub fn stake(&self, instance: &Instance<V>) -> f64 {
        let mut stake = instance.capacity_value(&self.prices);
        for ((earlier, block), lane_map) in self.blocks.iter().zip(instance.blocks).zip(instance.lane_maps()) {
            let active = lane_map.first_lanes().filter(|&lane| block.cell.active.lane(lane) > 0.0);
            stake += active.map(|lane| earlier.time_price.lane(lane) * earlier.frame.lane(lane)).sum::<f64>();
        }
        stake
    }
}
