//! The allocation that the parts' best choices make up.

use crate::cost::OptionCost;
use crate::model::component::{Component, Resource, Route, Task};
use crate::model::phone::Local;
use crate::search::Incumbent;
use coopmec_model::allocation::{Allocation, FlowResult, UserResult};
use coopmec_model::problem::{Access, Column, LOCAL, Problem};

/// A resource that is less full than this has no price: it shows only the barrier's.
const FULL: f64 = 0.99;

/// A user who sends its task.
#[derive(Clone, Copy)]
struct Sender<'a> {
    task: &'a Task,
    route: &'a Route,
    fixed_j: f64,
    offer: &'a OptionCost,
}

pub fn export<'a>(problem: &Problem, components: impl Iterator<Item = (&'a Component, &'a Incumbent)>) -> Allocation {
    let mut allocation = Allocation { cost_j: 0.0, energy_j: 0.0, ..Allocation::none(problem.network) };
    let (mut senders, mut loads) = (vec![None; problem.network.users], vec![0.0; problem.network.cells]);
    let mut band_prices = vec![0.0; problem.network.cells];
    for (component, incumbent) in components {
        add_prices(problem, component, incumbent, &mut allocation, &mut band_prices);
        for ((user, &option), offer) in component.users.iter().zip(&incumbent.options).zip(&incumbent.costs) {
            let (option, index) = (&component.options[option as usize], user.task.index as usize);
            let Some(route) = &option.route else { continue };
            senders[index] = Some(Sender { task: &user.task, route, fixed_j: option.fixed_j, offer });
            loads[route.server as usize] += route.min_s[1] / offer.stage_s[1];
            if problem.access == Access::Tdma {
                allocation.cells[problem.network.user_cell[index] as usize].frame_s += offer.upload.seconds;
            }
        }
    }
    for (user, sender) in senders.iter().enumerate() {
        allocation.users[user].band_price = band_prices[problem.network.user_cell[user] as usize];
        match sender {
            Some(sender) => add_sender(problem, sender, loads[sender.route.server as usize], &mut allocation),
            None => add_local(problem, user, &mut allocation),
        }
        allocation.energy_j += problem.columns[Column::Weight][user] * allocation.users[user].user_energy_j;
    }
    allocation
}

fn add_prices(
    problem: &Problem,
    component: &Component,
    incumbent: &Incumbent,
    allocation: &mut Allocation,
    band_prices: &mut [f64],
) {
    let mut loads = vec![0.0; component.resources];
    for (&option, offer) in incumbent.options.iter().zip(&incumbent.costs) {
        for term in component.terms_of(option).iter().filter(|term| (term.price as usize) < component.resources) {
            loads[term.price as usize] += offer.usage(term.stage, term.work_s);
        }
    }
    for ((&resource, &price), load) in component.rows.iter().zip(&incumbent.prices).zip(loads) {
        let per = |column, row: u32| if load < FULL { 0.0 } else { price / problem.columns[column][row as usize] };
        match resource {
            Resource::Server(cell) => allocation.cells[cell as usize].server_price = per(Column::ServerHz, cell),
            Resource::Link(link) => allocation.link_prices[link as usize] = per(Column::CapacityBps, link),
            Resource::Radio(cell) if component.has_frames() => allocation.cells[cell as usize].time_price = price,
            Resource::Radio(cell) => band_prices[cell as usize] = per(Column::BandwidthHz, cell),
            Resource::Cardinality => {}
        }
    }
}

/// A user without bits runs where it was told to, at no cost.
fn add_local(problem: &Problem, user: usize, allocation: &mut Allocation) {
    let (local, result) = (Local::new(&problem.columns, user), &mut allocation.users[user]);
    (result.local_hz, result.finish_s, result.user_energy_j) = (local.hz, local.seconds, local.energy_j);
    result.run_at = problem.columns[Column::RunAt][user].max(LOCAL);
    allocation.cost_j += local.cost_j;
}

/// Its server, which has this `load`, gives out all that it has.
fn add_sender(problem: &Problem, sender: &Sender, load: f64, allocation: &mut Allocation) {
    let (Sender { task, route, fixed_j, offer }, columns) = (*sender, &problem.columns);
    let (user, upload) = (task.index as usize, &offer.upload);
    let (cell, bits) = (problem.network.user_cell[user] as usize, columns[Column::TaskBits][user]);
    let (band_hz, server_s) = (columns[Column::BandwidthHz][cell], offer.stage_s[1] * load);
    let share = FlowResult {
        bits,
        hz: bits * columns[Column::CyclesPerBit][user] / server_s,
        rate_bps: if offer.stage_s[0] > route.rate_s { bits / offer.stage_s[0] } else { route.rate_bps },
        slot_s: upload.seconds,
        bandwidth_hz: upload.share * band_hz,
        power_w: task.radio.power_w(upload),
    };
    let busy_s = allocation.cells[cell].frame_s.max(upload.seconds) + offer.stage_s[0] + server_s;
    let result = &mut allocation.users[user];
    *result = UserResult {
        offloaded_bits: bits,
        slot_s: share.slot_s,
        power_w: share.power_w,
        bandwidth_hz: share.bandwidth_hz,
        user_energy_j: share.power_w * share.slot_s,
        finish_s: busy_s + route.latency_s,
        run_at: f64::from(route.server),
        ..*result
    };
    if problem.access == Access::Dedicated {
        result.band_price = task.radio.band_worth(upload, offer.time_weight) / band_hz;
    }
    allocation.cost_j += columns[Column::Weight][user] * result.user_energy_j + task.delay_weight * busy_s + fixed_j;
    allocation.push_flow(user, problem.network.paths_of(user), route.path_index as usize, share);
}
