//! A server or link of size 0 takes no part in the solve. Its first unit is worth the most that any
//! user would pay for it, on a path that lacks nothing else.

use super::purify::BlockRecovery;
use crate::instance::Instance;
use crate::instance::block::gather_route_duals;
use crate::instance::load::read_paths;
use crate::iterate::Iterate;
use coopmec_model::allocation::Allocation;
use coopmec_model::problem::Column;
use coopmec_numerics::lanes::memory::gather_or;
use coopmec_numerics::lanes::{Lanes, WIDTH};

pub fn any<V>(instance: &Instance<V>) -> bool {
    [Column::ServerHz, Column::CapacityBps].into_iter().any(|column| instance.problem.columns[column].contains(&0.0))
}

/// `at` is the position of the draft's block.
#[inline(always)]
pub fn price<V: Lanes>(
    instance: &Instance<V>,
    iterate: &Iterate<V>,
    (at, draft): (usize, &BlockRecovery<V>),
    allocation: &mut Allocation,
) {
    let (lane_map, block, point, columns) =
        (&instance.lane_maps()[at], &instance.blocks[at], &iterate.blocks[at], &instance.problem.columns);
    let (mut paths, mut route_duals) = (Vec::new(), Vec::new());
    read_paths::<V>(lane_map, columns, block.features.extended, &mut paths);
    gather_route_duals(lane_map, instance.by_kind(&iterate.coupling.price), &mut route_duals);
    let frame = V::from_fn(|lane| allocation.cells.get(lane_map.cells[lane] as usize).map_or(0.0, |cell| cell.frame_s));
    let bandwidth: V = gather_or(&columns[Column::BandwidthHz], &lane_map.cells, 0.0);
    for (row, (user, own)) in block.users.iter().zip(&point.users).enumerate() {
        let in_frame = user.radio_cost(own.radio, point.cell.airtime.dual, block.cell.inv_bandwidth / own.radio.nats);
        let gain = user.phone.marginal_energy(V::zero())
            - frame.min(user.phone.max_sent).if_positive(in_frame, user.noise * block.cell.inv_bandwidth);
        let allowed = gather_or::<V>(&columns[Column::MaxOffloadBits], &lane_map.users[row], 0.0).min(bandwidth);
        let allowed =
            allowed.min(gather_or(&columns[Column::MaxPowerW], &lane_map.users[row], 0.0)).min(user.phone.bits);
        let nu = draft.users[row]
            .bits
            .if_positive(point.marginal_nu(block, &route_duals, row), allowed.only_if_positive(gain));
        for (path_index, (path, duals)) in paths.iter().zip(&route_duals).enumerate() {
            // The route breaks even at `sqrt z = sqrt K + sqrt(c mu)`.
            let root = path.rate.only_if_positive(
                ((nu - path.fee(user.cycles)).at_least(0.0) * path.window(user.deadline - frame)).sqrt(),
            );
            let [for_server, for_links] = [root - duals.links.sqrt(), root - (user.cycles * duals.server).sqrt()];
            let for_server = for_server.only_if_positive(for_server * for_server / user.cycles);
            let for_link = for_links.only_if_positive(for_links * for_links - duals.links);
            for lane in (0..WIDTH).filter(|&lane| path_index < lane_map.route_counts[lane] as usize) {
                offer(
                    instance,
                    (lane_map.cells[lane] as usize, path_index),
                    (for_server.lane(lane), for_link.lane(lane)),
                    allocation,
                );
            }
        }
    }
}

/// Raises the price of the one resource that a cell's path lacks.
fn offer<V>(
    instance: &Instance<V>,
    (cell, path_index): (usize, usize),
    (for_server, for_link): (f64, f64),
    allocation: &mut Allocation,
) {
    let (paths, columns) = (&instance.problem.network.paths, &instance.problem.columns);
    let server = paths.of(cell)[path_index].server as usize;
    let mut closed = paths.links(cell, path_index).filter(|&link| columns[Column::CapacityBps][link as usize] == 0.0);
    let (price, offered) = match (columns[Column::ServerHz][server] == 0.0, closed.next(), closed.next()) {
        (true, None, _) => (&mut allocation.cells[server].server_price, for_server),
        (false, Some(link), None) => (&mut allocation.link_prices[link as usize], for_link),
        _ => return,
    };
    *price = price.max(offered);
}
