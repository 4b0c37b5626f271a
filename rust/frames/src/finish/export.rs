//! Reads a finished allocation out of the lanes, in the caller's order.

use crate::blocks::{Block, gather_or};
use crate::workspace::Pass;
use coopmec_floor::groups::NONE;
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::layout::Shape;
use coopmec_floor::model::allocation::{Allocation, CellResult, Share, UserResult};
use coopmec_floor::model::problem::{ANYWHERE, Column, Columns};

/// A server with this share of its capacity to spare has the price 0.
const SPARE_SHARE: f64 = 1e-3;

impl<V: Lanes> Pass<'_, V> {
    /// The allocation of the last `finish`, which returned `energy_j`.
    pub fn export(&self, energy_j: f64) -> Allocation {
        let (network, servers) = (self.network, &self.servers);
        let price = |cell: usize| {
            let tight = servers.now.spare[cell] < SPARE_SHARE * servers.capacity[cell];
            CellResult { server_price: if tight { servers.now.price[cell] } else { 0.0 }, ..CellResult::default() }
        };
        let mut allocation = Allocation {
            energy_j,
            cost_j: energy_j,
            link_prices: vec![0.0; network.links],
            path_links: Vec::with_capacity(2 * network.users),
            users: Vec::with_capacity(network.users),
            cells: (0..network.cells).map(price).collect(),
            flows: Vec::with_capacity(3 * network.users),
        };
        for user in 0..network.users {
            self.export_user(user, &mut allocation);
        }
        if self.columns[Column::ServerHz].contains(&0.0) {
            for (block, shape) in self.blocks.iter().zip(&self.layout.shapes) {
                V::enabled(
                    #[inline(always)]
                    || block.price_missing_servers(shape, self.columns, &mut allocation.cells),
                );
            }
        }
        allocation
    }

    #[inline(always)]
    fn export_user(&self, index: usize, allocation: &mut Allocation) {
        let (block, place) = self.layout.places[index];
        let (block, shape) = (&self.blocks[block as usize], &self.layout.shapes[block as usize]);
        let (row, lane) = (place as usize / WIDTH, place as usize % WIDTH);
        let (user, outcome) = (&block.users[row], &block.outcomes[row]);
        let (offloaded_bits, slot_s) = (outcome.bits.lane(lane), outcome.slot.lane(lane));
        let per_weight = 1.0 / self.columns[Column::Weight][index];
        let local_hz = (user.bits.lane(lane) - offloaded_bits) * user.cycles.lane(lane) / user.deadline.lane(lane);
        allocation.users.push(UserResult {
            offloaded_bits,
            // Rounding in `D - u` must not push a phone past its limit.
            local_hz: local_hz.min(self.columns[Column::MaxCpuHz][index]),
            slot_s,
            power_w: user.noise.lane(lane) * outcome.snr.lane(lane) * per_weight,
            user_energy_j: outcome.energy.lane(lane) * per_weight,
            bandwidth_hz: if offloaded_bits > 0.0 {
                self.columns[Column::BandwidthHz][shape.cells[lane] as usize]
            } else {
                0.0
            },
            finish_s: if user.bits.lane(lane) > 0.0 { user.deadline.lane(lane) } else { 0.0 },
            run_at: ANYWHERE,
            ..UserResult::default()
        });
        let UserResult { power_w, bandwidth_hz, .. } = allocation.users[index];
        if offloaded_bits > 0.0 {
            let cell = &mut allocation.cells[shape.cells[lane] as usize];
            cell.frame_s += slot_s;
            cell.time_price = block.now.cell.airtime.price.lane(lane);
            for (rank, (route, link)) in
                block.trial.routes[row * block.links.len()..].iter().zip(&block.links).enumerate()
            {
                let (bits, hz) = (route.slack.lane(lane), route.price.lane(lane));
                if bits > 0.0 {
                    allocation.push_flow(
                        self.network,
                        index,
                        rank,
                        Share { bits, hz, rate_bps: link.rate.lane(lane), slot_s, bandwidth_hz, power_w },
                    );
                }
            }
        }
    }
}

impl<V: Lanes> Block<V> {
    /// A server of 0 Hz takes no part in the solve. Its first Hz is worth the highest level of
    /// any user who could reach it.
    #[inline(always)]
    fn price_missing_servers(&self, shape: &Shape, columns: &Columns, cells: &mut [CellResult]) {
        let frame = V::from_fn(|lane| cells.get(shape.cells[lane] as usize).map_or(0.0, |cell| cell.frame_s));
        let bandwidth: V = gather_or(&columns[Column::BandwidthHz], &shape.cells, 0.0);
        let mut best = V::zero();
        for (row, (user, point)) in self.users.iter().zip(&self.now.users).enumerate() {
            let first_bit = user.noise * self.cell.per_bandwidth;
            let in_frame =
                user.radio_price(point.radio, self.now.cell.airtime.price, self.cell.per_bandwidth / point.radio.nats);
            let gain = user.saving(V::zero()) - frame.min(user.most).if_positive(in_frame, first_bit);
            let allowed = gather_or::<V>(&columns[Column::MaxOffloadBits], &shape.users[row], 0.0).min(bandwidth);
            let allowed = allowed.min(gather_or(&columns[Column::MaxPowerW], &shape.users[row], 0.0));
            let newcomer = allowed.if_positive(gain * (user.deadline - frame) / user.cycles, V::zero());
            best = self.outcomes[row].bits.if_positive(self.marginal_level(row), newcomer).max(best);
        }
        for (route, (servers, links)) in
            shape.resources.iter().zip(shape.routes.iter().map(|route| route.link)).enumerate()
        {
            for lane in (0..WIDTH).filter(|&lane| shape.cells[lane] != NONE) {
                let reached =
                    route == 0 || columns[Column::RateBps].get(links[lane] as usize).is_some_and(|&rate| rate > 0.0);
                let server = servers[lane] as usize;
                if reached && columns[Column::ServerHz][server] == 0.0 {
                    cells[server].server_price = cells[server].server_price.max(best.lane(lane));
                }
            }
        }
    }
}
