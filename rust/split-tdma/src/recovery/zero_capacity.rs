//! The prices of servers and links of size 0, which take no part in the solve. The first unit of one is worth the most
//! that any user would pay for it, on a path that lacks nothing else.

use crate::instance::Instance;
use crate::instance::block::{RouteDuals, gather_route_duals};
use crate::iterate::Iterate;
use coopmec_model::allocation::Allocation;
use coopmec_model::model::Model;
use coopmec_numerics::lanes::{Lanes, WIDTH};

#[inline(always)]
pub fn set_prices<V: Lanes>(instance: &Instance<V>, iterate: &Iterate<V>, allocation: &mut Allocation) {
    let (model, mut route_duals) = (instance.model, Vec::new());
    for ((lane_map, block), point) in instance.lane_maps().iter().zip(instance.blocks).zip(&iterate.blocks) {
        gather_route_duals(lane_map, instance.by_kind(&iterate.coupling.price), &mut route_duals);
        for (row, (user, own)) in block.users.iter().zip(&point.users).enumerate() {
            let marginal_nu = point.marginal_nu(block, &route_duals, row);
            let in_frame = block.radio_cost(row, own.radio, point.cell.airtime.dual);
            // A user who sends nothing would pay what its first bit saves, less the radio's cost.
            let [gain_in_frame, gain_alone] = [in_frame, user.noise * block.cell.inv_bandwidth]
                .map(|radio_cost| user.phone.marginal_energy(V::zero()) - radio_cost);
            for lane in 0..WIDTH {
                let index = lane_map.users[row][lane] as usize;
                if !model.users.get(index).is_some_and(|user| user.max_sent > 0.0 && user.uplink.works()) {
                    continue;
                }
                let has_frame = allocation.cells[lane_map.cells[lane] as usize].frame_s > 0.0;
                let nu = match allocation.users[index].offloaded_bits > 0.0 {
                    true => marginal_nu,
                    false if has_frame && user.phone.max_sent.lane(lane) > 0.0 => gain_in_frame,
                    false => gain_alone,
                };
                let duals = route_duals.iter().map(|duals| duals.lane(lane));
                raise_prices(model, index, nu.lane(lane), duals, allocation);
            }
        }
    }
}

/// For a user who would pay `nu` for a bit. A route breaks even at `sqrt((nu - fee) tau) = sqrt K + sqrt(c mu)`.
fn raise_prices(
    model: &Model,
    index: usize,
    nu: f64,
    route_duals: impl Iterator<Item = RouteDuals<f64>>,
    allocation: &mut Allocation,
) {
    let (user, network, cell) = (&model.users[index], model.network, model.network.user_cell[index] as usize);
    for (path_index, (path, duals)) in model.paths(cell).iter().zip(route_duals).enumerate() {
        let window = user.deadline_s - allocation.cells[cell].frame_s - path.latency_s;
        let root = ((nu - path.fee_per_bit(user)).max(0.0) * window.max(0.0)).sqrt();
        let links = network.paths.links(cell, path_index);
        let mut missing = links.filter(|&link| model.capacities[network.cells + link as usize] == 0.0);
        let (price, offered) = match (path.rate_bps > 0.0, path.server_hz > 0.0, missing.next(), missing.next()) {
            (true, false, None, _) => (
                &mut allocation.cells[network.paths.of(cell)[path_index].server as usize].server_price,
                (root - duals.links.sqrt()).max(0.0).powi(2) / user.cycles_per_bit,
            ),
            (true, true, Some(link), None) => (
                &mut allocation.link_prices[link as usize],
                (root - (user.cycles_per_bit * duals.server).sqrt()).max(0.0).powi(2) - duals.links,
            ),
            _ => continue,
        };
        *price = price.max(offered);
    }
}
