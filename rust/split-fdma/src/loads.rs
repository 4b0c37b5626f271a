//! What a block's flows take of each resource.

use crate::block::Block;
use crate::gathered::zeros;
use crate::routes::UnitCosts;
use crate::unit_cost::{BAND, LINKS, POWER, SERVER};
use coopmec_blocks::incidence::ServerAndLinks;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_numerics::lanes::Lanes;

/// Adds up a value of the flows on each resource that a block's cells reach.
pub struct Accumulator<V> {
    pub by_route: Vec<ServerAndLinks<[V; 1]>>,
    pub by_resource: Vec<V>,
}

impl<V: Lanes> Accumulator<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        Self {
            by_route: vec![ServerAndLinks::default(); lane_map.routes.len()],
            by_resource: zeros(lane_map.resources.len()),
        }
    }

    /// Replaces `by_resource` with each cell's totals of `by_route`, and leaves zeros there.
    #[inline(never)]
    pub fn close(&mut self, lane_map: &LaneMap) {
        on_lanes!({
            lane_map.incidence().accumulate(&mut self.by_route, self.by_resource.as_chunks_mut().0);
            self.by_route.fill(ServerAndLinks { server: [V::zero()], links: [V::zero()] });
            for total in &mut self.by_resource {
                *total = total.group_sum(lane_map.lanes_per_cell);
            }
        })
    }
}

pub struct Loads<V> {
    /// Hz or bit/s.
    pub shared: Accumulator<V>,
    /// For each row: the used shares of the band and of the power cap.
    pub bands: Vec<V>,
    pub powers: Vec<V>,
}

impl<V: Lanes> Loads<V> {
    pub fn new(lane_map: &LaneMap) -> Self {
        let by_row = zeros(lane_map.users.len());
        Self { shared: Accumulator::new(lane_map), bands: by_row.clone(), powers: by_row }
    }

    /// `flows` has an entry for each row and route.
    #[inline(never)]
    pub fn measure<T>(
        &mut self,
        (lane_map, block): (&LaneMap, &Block<V>),
        unit_costs: &UnitCosts<V>,
        flows: &[T],
        bits: impl Fn(&T) -> &V,
    ) {
        on_lanes!({
            let (mut flows, by_route) = (flows.iter().zip(&unit_costs.all), &mut self.shared.by_route[..]);
            for (band, power) in self.bands.iter_mut().zip(&mut self.powers) {
                let mut radio = (V::zero(), V::zero());
                for (totals, (flow, unit_cost)) in by_route.iter_mut().zip(&mut flows) {
                    let (gradient, bits) = (&unit_cost.gradient, *bits(flow));
                    totals.add(bits * gradient[SERVER], bits * gradient[LINKS]);
                    radio = (bits.mul_add(gradient[BAND], radio.0), bits.mul_add(gradient[POWER], radio.1));
                }
                (*band, *power) = radio;
            }
            block.pool(&mut self.bands);
            self.shared.close(lane_map);
        })
    }
}
