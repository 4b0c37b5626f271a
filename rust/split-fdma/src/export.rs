//! Reads a finished allocation and its prices out of the lanes, in the caller's order.

use crate::workspace::{BlockWorkspace, Solver};
use crate::zero_capacity;
use coopmec_model::allocation::{Allocation, FlowResult, UserResult};
use coopmec_model::problem::{ANYWHERE, Column, Problem};
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// A resource that is used to this share counts as full.
const FULL: f64 = 0.99;

/// Loads grow as `1 / sqrt(price)`, so the flows would fill a resource with room to spare at a lower price.
fn filling_price(price: f64, utilisation: f64) -> f64 {
    if utilisation > FULL { price } else { price * utilisation * utilisation }
}

/// A link or a power cap need not be full at any price. It is if its relative slack is below its relative price.
fn price_if_full(price: f64, utilisation: f64, capacity: f64, weight: f64) -> f64 {
    if (1.0 - utilisation) * weight < price * capacity { filling_price(price, utilisation) } else { 0.0 }
}

/// The allocation of the last `recovery`, which returned `cost_j`. It takes the memory of a `spent` one.
pub fn allocation<V: Lanes>(solver: &mut Solver<V>, cost_j: f64, spent: Option<Allocation>) -> Allocation {
    let (problem, space, cells) = (solver.problem, &*solver.space, solver.problem.network.cells);
    let mut allocation = spent.unwrap_or_else(|| Allocation::none(problem.network));
    let flows = space.blocks.iter().map(|work| work.recovery.flow_count()).sum();
    (allocation.cost_j, allocation.energy_j) = (cost_j, 0.0);
    allocation.flows.clear();
    allocation.flows.reserve(flows);
    allocation.path_links.clear();
    allocation.path_links.reserve(flows.max(1));
    for (user, &(work, place)) in solver.layout.positions.iter().enumerate() {
        let (work, place) = (&space.blocks[work as usize], place as usize);
        add_user(
            problem,
            user,
            own_results(problem, user, work, place),
            work.recovery.flows_of(place),
            &mut allocation,
        );
    }
    if [Column::JoulesPerCycle, Column::JoulesPerBit]
        .iter()
        .all(|&fee| problem.columns[fee].iter().all(|&fee| fee == 0.0))
    {
        allocation.cost_j = allocation.energy_j;
    }
    let coupling = &space.coupling;
    for (server, cell) in allocation.cells.iter_mut().enumerate() {
        cell.server_price = filling_price(coupling.prices[server], space.utilisation[server]);
    }
    for (price, row) in allocation.link_prices.iter_mut().zip(cells..solver.layout.resources) {
        *price = price_if_full(
            coupling.prices[row],
            space.utilisation[row],
            coupling.capacities[row],
            coupling.weights[row],
        );
    }
    zero_capacity::price_missing_servers(solver, &mut allocation);
    allocation
}

/// A user's bits and prices.
fn own_results<V: Lanes>(problem: &Problem, user: usize, work: &BlockWorkspace<V>, place: usize) -> UserResult {
    let (row, lane, cell) = (place / WIDTH, place % WIDTH, problem.network.user_cell[user] as usize);
    let (own, loads) = (&work.iterate.rows[row], &work.claims.loads);
    let band = filling_price(own.band.price.lane(lane), loads.bands[row].lane(lane));
    let power = price_if_full(
        own.power.price.lane(lane),
        loads.powers[row].lane(lane),
        1.0,
        work.stakes.powers[row].lane(lane),
    );
    let inv_unit = |price: f64, capacity: f64| if price > 0.0 { price / capacity } else { 0.0 };
    UserResult {
        offloaded_bits: work.recovery.offloaded[row].lane(lane),
        run_at: ANYWHERE,
        band_price: inv_unit(band, problem.columns[Column::BandwidthHz][cell]),
        power_price: inv_unit(power, problem.columns[Column::MaxPowerW][user]),
        ..UserResult::default()
    }
}

fn add_user(
    problem: &Problem,
    user: usize,
    mut result: UserResult,
    flows: &[(u32, FlowResult)],
    allocation: &mut Allocation,
) {
    let value = |column: Column| problem.columns[column][user];
    let cycles = (value(Column::TaskBits) - result.offloaded_bits) * value(Column::CyclesPerBit);
    if cycles > 0.0 {
        let needed_hz = cycles / value(Column::DeadlineS);
        // Rounding in `D - u` must not push a phone past its limit.
        result.local_hz = needed_hz.max(value(Column::MinCpuHz)).min(value(Column::MaxCpuHz));
        result.user_energy_j = value(Column::Capacitance) * cycles * result.local_hz * result.local_hz;
        result.finish_s = value(Column::DeadlineS) * (needed_hz / result.local_hz).min(1.0);
    }
    let paths = problem.network.paths_of(user);
    for &(route, share) in flows {
        result.slot_s = result.slot_s.max(share.slot_s);
        result.power_w += share.power_w;
        result.bandwidth_hz += share.bandwidth_hz;
        result.user_energy_j += share.power_w * share.slot_s;
        result.finish_s = value(Column::DeadlineS);
        allocation.push_flow(user, paths, route as usize, share);
    }
    allocation.energy_j += value(Column::Weight) * result.user_energy_j;
    allocation.users[user] = result;
}
