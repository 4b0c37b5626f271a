//! Reads a finished allocation out of the lanes, in the caller's order.

use super::purify::BlockRecovery;
use crate::instance::Instance;
use crate::instance::block::Block;
use crate::iterate::Iterate;
use coopmec_model::allocation::{Allocation, CellResult, FlowResult, UserResult};
use coopmec_model::paths::Path;
use coopmec_model::problem::{ANYWHERE, Column};
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// All but its cost and energy.
pub fn allocation<V: Lanes>(instance: &Instance<V>, iterate: &Iterate<V>, drafts: &[BlockRecovery<V>]) -> Allocation {
    let (network, resources) = (instance.problem.network, &iterate.coupling);
    let price = |resource: usize| {
        let tight = resource < instance.layout.resources && resources.is_full(resource, instance.capacity);
        if tight { resources.price[resource] } else { 0.0 }
    };
    let mut allocation = Allocation {
        cost_j: 0.0,
        energy_j: 0.0,
        users: Vec::with_capacity(network.users),
        cells: (0..network.cells)
            .map(|cell| CellResult { server_price: price(cell), ..CellResult::default() })
            .collect(),
        link_prices: (network.cells..network.cells + network.links).map(price).collect(),
        flows: Vec::with_capacity(4 * network.users),
        path_links: Vec::with_capacity(3 * network.users),
    };
    for user in 0..network.users {
        add_user(instance, iterate, drafts, user, &mut allocation);
    }
    let deadlines = &instance.problem.columns[Column::DeadlineS];
    if allocation
        .users
        .iter()
        .zip(deadlines)
        .any(|(user, &deadline)| user.offloaded_bits > 0.0 && user.finish_s < deadline)
    {
        add_flow_ends(instance, &mut allocation);
    }
    allocation
}

/// Its `finish_s` is that of its phone.
#[inline(always)]
fn add_user<V: Lanes>(
    instance: &Instance<V>,
    iterate: &Iterate<V>,
    drafts: &[BlockRecovery<V>],
    index: usize,
    allocation: &mut Allocation,
) {
    let (network, columns, (at, place)) =
        (instance.problem.network, &instance.problem.columns, instance.layout.positions[index]);
    let (block, draft, cell) = (&instance.blocks[at as usize], &drafts[at as usize], network.user_cell[index] as usize);
    let (row, lane) = (place as usize / WIDTH, place as usize % WIDTH);
    let (user, outcome) = (&block.users[row], &draft.users[row]);
    let (offloaded_bits, slot_s, deadline) =
        (outcome.bits.lane(lane), outcome.slot.lane(lane), user.deadline.lane(lane));
    let (inv_weight, cycles) =
        (1.0 / columns[Column::Weight][index], (user.phone.bits.lane(lane) - offloaded_bits) * user.cycles.lane(lane));
    let (needed_hz, slowest_hz) = (cycles / deadline, columns[Column::MinCpuHz][index]);
    let power_w = user.noise.lane(lane) * outcome.snr.lane(lane) * inv_weight;
    let bandwidth_hz = if offloaded_bits > 0.0 { columns[Column::BandwidthHz][cell] } else { 0.0 };
    allocation.users.push(UserResult {
        offloaded_bits,
        // Rounding in `D - u` must not push a phone past its limit.
        local_hz: if cycles > 0.0 { needed_hz.max(slowest_hz).min(columns[Column::MaxCpuHz][index]) } else { 0.0 },
        slot_s,
        power_w,
        bandwidth_hz,
        user_energy_j: outcome.energy.lane(lane) * inv_weight,
        finish_s: if needed_hz > slowest_hz {
            deadline
        } else if cycles > 0.0 {
            cycles / slowest_hz
        } else {
            0.0
        },
        run_at: ANYWHERE,
        ..UserResult::default()
    });
    if offloaded_bits > 0.0 {
        allocation.cells[cell].frame_s += slot_s;
        allocation.cells[cell].time_price = iterate.blocks[at as usize].cell.airtime.dual.lane(lane);
        let upload = FlowResult { slot_s, bandwidth_hz, power_w, ..FlowResult::default() };
        add_flows(block, draft, (index, place as usize), network.paths.of(cell), upload, allocation);
    }
}

/// Out of line, so that its loop has the registers to itself.
#[inline(never)]
fn add_flows<V: Lanes>(
    block: &Block<V>,
    draft: &BlockRecovery<V>,
    (user, place): (usize, usize),
    paths: &[Path],
    upload: FlowResult,
    allocation: &mut Allocation,
) {
    let (first, lane) = (block.routes_of(place / WIDTH).start, place % WIDTH);
    let (flows, routes) = (&draft.flows[first..][..paths.len()], &block.routes[..paths.len()]);
    for path_index in 0..paths.len() {
        let (bits, hz, route) =
            (flows[path_index].amount.lane(lane), flows[path_index].hz.lane(lane), &routes[path_index]);
        if bits > 0.0 {
            let is_shared = route.shares_links && route.shared.lane(lane) > 0.0;
            let rate_bps = if is_shared { &draft.rates[first + path_index] } else { &route.rate }.lane(lane);
            allocation.push_flow(user, paths, path_index, FlowResult { bits, hz, rate_bps, ..upload });
        }
    }
}

/// A flow matters to `finish_s` only if its phone is done before the deadline.
fn add_flow_ends<V>(instance: &Instance<V>, allocation: &mut Allocation) {
    let (network, columns) = (instance.problem.network, &instance.problem.columns);
    let mut users = std::mem::take(&mut allocation.users);
    for (flow, links) in allocation.flows_with_links() {
        let (user, FlowResult { bits, hz, rate_bps, .. }) = (flow.user as usize, flow.result);
        if users[user].finish_s < columns[Column::DeadlineS][user] {
            let latency: f64 = links.iter().map(|&link| columns[Column::LatencyS][link as usize]).sum();
            let start = allocation.cells[network.user_cell[user] as usize].frame_s + latency;
            let end = start + bits / rate_bps + columns[Column::CyclesPerBit][user] * bits / hz;
            users[user].finish_s = users[user].finish_s.max(end);
        }
    }
    allocation.users = users;
}
