//! Whether a user could be served if it had the network to itself. This names the users behind an infeasible problem.

use crate::model::{Model, PathStages};
use crate::presolve::user_alone;
use crate::problem::Tasks;
use crate::resource::Resource;
use crate::tolerances::INFEASIBILITY_MARGIN;
use crate::user::{Placement, Uplink, User};

const SLACK: f64 = 1.0 + INFEASIBILITY_MARGIN;

/// None if no closed form tells, which is when a split task would need several paths at once.
pub fn can_be_served(model: &Model, user: usize) -> Option<bool> {
    match model.tasks {
        _ if model.users[user].bits == 0.0 => Some(true),
        Tasks::Whole => Some(whole_task(model, user)),
        Tasks::Split => split_task(model, user),
    }
}

/// The most bits that one flow gets through all three stages by the deadline.
fn max_bits(user: &User, upload_bps: f64, path: &PathStages) -> f64 {
    let seconds_per_bit = 1.0 / upload_bps + 1.0 / path.max_rate_bps() + user.cycles_per_bit / path.max_task_hz;
    let window_s = user.deadline_s - path.latency_s;
    if window_s > 0.0 && seconds_per_bit.is_finite() { window_s / seconds_per_bit } else { 0.0 }
}

fn whole_task(model: &Model, index: usize) -> bool {
    let user = &model.users[index];
    let may_run_at = |server| [Placement::Anywhere, Placement::Server(server)].contains(&user.placement);
    let is_fast_enough = user.cpu.max_hz * user.deadline_s * SLACK >= user.bits * user.cycles_per_bit;
    let sends_through = |(cell, uplink): (usize, Uplink)| {
        let mut paths = model.network.paths.of(cell).iter().zip(model.paths(cell));
        model.capacity(Resource::Senders(cell as u32)) >= 1.0
            && paths.any(|(path, stages)| {
                may_run_at(path.server)
                    && model.capacity(Resource::Tasks(path.server)) >= 1.0
                    && max_bits(user, uplink.max_rate_bps(), stages) * SLACK >= user.bits
            })
    };
    user.drop_cost_j.is_finite()
        || (user.may_stay_local() && is_fast_enough)
        || (user.max_sent >= user.bits && model.uplinks(index).any(sends_through))
}

fn split_task(model: &Model, index: usize) -> Option<bool> {
    let (user, paths) = (&model.users[index], model.paths(model.network.user_cell[index] as usize));
    if user.min_sent == 0.0 {
        return Some(true);
    }
    let upload_bps = user.uplink.max_rate_bps();
    let mut each = paths.iter().map(|path| max_bits(user, upload_bps, path) * SLACK);
    if user_alone(model, index).is_some() || each.clone().sum::<f64>() < user.min_sent {
        return Some(false);
    }
    each.any(|bits| bits >= user.min_sent).then_some(true)
}
