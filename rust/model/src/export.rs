//! Turns a solver's flows and prices into an allocation. The phones' speeds, the energies, the finishing times and the
//! cost are all derived here, from the very numbers that are returned.

use crate::allocation::{Allocation, CellResult, Flow, FlowResult, UserResult};
use crate::model::Model;
use crate::paths::{Path, links};
use crate::problem::{ANYWHERE, Access, DROPPED, LOCAL, Tasks};
use crate::resource::Resource;
use crate::tolerances::BITS_ROUNDING;
use crate::user::Placement;

/// Add every user in turn, then set the prices that are not 0, and then finish.
pub struct Export<'a> {
    model: &'a Model<'a>,
    allocation: Allocation,
}

impl<'a> Export<'a> {
    /// Makes room for `flows` flows, in the memory of a `reusable` allocation if there is one.
    pub fn new(model: &'a Model<'a>, flows: usize, reusable: Option<Allocation>) -> Self {
        fn emptied<T>(mut values: Vec<T>, room: usize) -> Vec<T> {
            values.clear();
            values.reserve(room);
            values
        }
        let (network, reusable) = (model.network, reusable.unwrap_or_default());
        let mut allocation = Allocation {
            users: emptied(reusable.users, network.users),
            cells: emptied(reusable.cells, network.cells),
            link_prices: emptied(reusable.link_prices, network.links),
            flows: emptied(reusable.flows, flows),
            path_links: emptied(reusable.path_links, flows),
            ..Allocation::default()
        };
        allocation.cells.resize(network.cells, CellResult::default());
        allocation.link_prices.resize(network.links, 0.0);
        Self { model, allocation }
    }

    /// Adds the next user, whose whole task is dropped.
    pub fn add_dropped(&mut self) {
        let index = self.allocation.users.len();
        let (dropped_bits, via) = (self.model.users[index].bits, self.model.network.user_cell[index].into());
        self.allocation.users.push(UserResult { dropped_bits, run_at: DROPPED, via, ..UserResult::default() });
    }

    /// [`Self::add_sender`] through the user's own cell.
    #[inline(always)]
    pub fn add_user(&mut self, offloaded_bits: f64, flows: impl IntoIterator<Item = (usize, FlowResult)>) {
        self.add_sender(self.model.network.user_cell[self.allocation.users.len()] as usize, offloaded_bits, flows);
    }

    /// A faster [`Self::add_user`] for a split task under TDMA, with `own` bits, slot, power and bit price. Each flow
    /// is the index of its path, and its bits, Hz and rate.
    #[inline(always)]
    pub fn add_slot(&mut self, mut own: UserResult, flows: impl Iterator<Item = (usize, [f64; 3])>) {
        let (index, Self { model, allocation }) = (self.allocation.users.len(), self);
        let (user, cell) = (&model.users[index], model.network.user_cell[index] as usize);
        let (paths, stages) = (model.network.paths.of(cell), model.paths(cell));
        let (UserResult { slot_s, power_w, .. }, bandwidth_hz) = (own, user.uplink.bandwidth_hz);
        for (path_index, [bits, hz, rate_bps]) in flows {
            let mut end_s = bits / rate_bps + user.cycles_per_bit * bits / hz;
            if model.features.latency || model.features.fees {
                end_s += stages[path_index].latency_s;
                allocation.cost_j += stages[path_index].fee_per_bit(user) * bits;
            }
            own.finish_s = if end_s > own.finish_s { end_s } else { own.finish_s };
            add_flow(
                allocation,
                index,
                paths,
                path_index,
                FlowResult { bits, hz, rate_bps, slot_s, bandwidth_hz, power_w },
            );
        }
        allocation.cells[cell].frame_s += slot_s;
        let (user_energy_j, via) = (power_w * slot_s, f64::from(cell as u32));
        allocation.users.push(UserResult { bandwidth_hz, user_energy_j, run_at: ANYWHERE, via, ..own });
    }

    /// Adds the next user, who sends `offloaded_bits` through `cell` in these flows, each with the index of its path.
    /// Under TDMA every flow repeats the user's one upload.
    #[inline(always)]
    pub fn add_sender(
        &mut self,
        cell: usize,
        offloaded_bits: f64,
        flows: impl IntoIterator<Item = (usize, FlowResult)>,
    ) {
        let (index, Self { model, allocation }) = (self.allocation.users.len(), self);
        let user = &model.users[index];
        let (paths, stages, is_tdma) = (model.network.paths.of(cell), model.paths(cell), model.access == Access::Tdma);
        // A whole task without bits runs where it was told to.
        let mut run_at = if let Placement::Server(server) = user.placement { f64::from(server) } else { LOCAL };
        let mut own = UserResult { offloaded_bits, via: cell as f64, ..UserResult::default() };
        for (path_index, flow) in flows {
            let (path, stages) = (&paths[path_index], &stages[path_index]);
            if !is_tdma || own.bandwidth_hz == 0.0 {
                own.slot_s = own.slot_s.max(flow.slot_s);
                own.power_w += flow.power_w;
                own.bandwidth_hz += flow.bandwidth_hz;
                own.user_energy_j += flow.power_w * flow.slot_s;
            }
            // Under TDMA the frame is added later.
            let start_s = stages.latency_s + if is_tdma { 0.0 } else { flow.slot_s };
            let end_s = start_s + flow.bits / flow.rate_bps + user.cycles_per_bit * flow.bits / flow.hz;
            (own.finish_s, run_at) = (own.finish_s.max(end_s), f64::from(path.server));
            allocation.cost_j += stages.fee_per_bit(user) * flow.bits;
            add_flow(allocation, index, paths, path_index, flow);
        }
        own.run_at = if model.tasks == Tasks::Whole { run_at } else { ANYWHERE };
        allocation.cells[cell].frame_s += if is_tdma { own.slot_s } else { 0.0 };
        allocation.users.push(own);
    }

    /// `price` is in joules for each unit of the resource.
    #[inline(always)]
    pub fn set_price(&mut self, resource: Resource, price: f64) {
        self.allocation.priced_rhs_j += if price > 0.0 { price * self.model.capacity(resource) } else { 0.0 };
        let (Allocation { users, cells, link_prices, .. }, index) = (&mut self.allocation, resource.index() as usize);
        match resource {
            Resource::Server(_) => cells[index].server_price = price,
            Resource::Link(_) => link_prices[index] = price,
            Resource::Radio(_) if self.model.access == Access::Tdma => cells[index].time_price = price,
            Resource::Radio(_) => {
                self.model.network.members.of(index).iter().for_each(|&user| users[user as usize].band_price = price);
            }
            Resource::Band(_) => users[index].band_price = price,
            Resource::Power(_) => users[index].power_price = price,
            Resource::Tasks(_) | Resource::Senders(_) => {}
        }
    }

    /// Sets a sender's own multiplier: its `bit_price` with split tasks, and its `delay_price` with whole ones.
    #[inline(always)]
    pub fn set_user_price(&mut self, user: usize, price: f64) {
        let own = &mut self.allocation.users[user];
        *(if self.model.tasks == Tasks::Split { &mut own.bit_price } else { &mut own.delay_price }) = price;
    }

    /// Runs what was not offloaded on the phones, or drops it where that is cheaper, and adds up the cost.
    pub fn finish(self) -> Allocation {
        let Self { model, mut allocation } = self;
        for ((own, user), &cell) in allocation.users.iter_mut().zip(model.users).zip(&model.network.user_cell) {
            let mut local_bits = user.bits - own.offloaded_bits - own.dropped_bits;
            if model.features.dropping && model.tasks == Tasks::Split {
                let threshold = user.drop_threshold();
                if local_bits - threshold > user.bits * BITS_ROUNDING {
                    (local_bits, own.dropped_bits) = (threshold, local_bits - threshold);
                }
            }
            if own.dropped_bits > 0.0 {
                allocation.cost_j += user.drop_cost_j * (own.dropped_bits / user.bits);
            }
            let local = user.run_locally(local_bits);
            let frame_s = if own.offloaded_bits > 0.0 { allocation.cells[cell as usize].frame_s } else { 0.0 };
            // An end that passes the deadline within the feasibility tolerance is not late.
            own.finish_s = (frame_s + own.finish_s).max(local.seconds).min(user.deadline_s);
            own.local_hz = local.hz;
            let idle_s = if own.offloaded_bits > 0.0 { (own.finish_s - own.slot_s).max(0.0) } else { 0.0 };
            own.user_energy_j += local.energy_j + user.uplink.idle_power_w * idle_s;
            allocation.energy_j += user.weight * own.user_energy_j;
            allocation.cost_j += user.delay_weight * own.finish_s;
            allocation.priced_rhs_j += own.bit_price * own.offloaded_bits + own.delay_price * own.finish_s;
        }
        allocation.cost_j += allocation.energy_j;
        allocation
    }
}

#[inline(always)]
fn add_flow(allocation: &mut Allocation, user: usize, paths: &[Path], path_index: usize, result: FlowResult) {
    let path = &paths[path_index];
    allocation.flows.push(Flow { user: user as u32, server: path.server, hops: path.hops, result });
    if path.hops == 1 {
        allocation.path_links.push(path.link);
    } else if path.hops > 1 {
        add_links(&mut allocation.path_links, paths, path_index);
    }
}

#[inline(never)]
fn add_links(path_links: &mut Vec<u32>, paths: &[Path], path_index: usize) {
    let start = path_links.len();
    path_links.extend(links(paths, path_index));
    path_links[start..].reverse();
}
