//! A server of 0 Hz takes no part in the solve. Its first Hz is worth the highest price at which some user would
//! still send it a bit.

use crate::pair::inv;
use crate::solver::{BlockWorkspace, Solver};
use crate::unit_cost::{BAND, FixedTerms, POWER, SERVER, UnitCost};
use coopmec_blocks::{field, gather};
use coopmec_model::{export::Export, resource::Resource};
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::{Lanes, WIDTH};

const MAX_ROUNDS: usize = 30;

pub fn price_servers<V: Lanes>(solver: &Solver<V>, export: &mut Export) {
    let (model, cells) = (solver.model, solver.model.network.cells);
    if !model.capacities[..cells].contains(&0.0) {
        return;
    }
    let mut prices = vec![0.0; cells];
    for (work, lane_map) in solver.space.blocks.iter().zip(&solver.layout.lane_maps) {
        on_lanes!(for (row, users) in lane_map.users.iter().enumerate() {
            let users = gather::users(model, users);
            let (phone, offloaded) = (&work.block.users[row].phone, work.recovery.offloaded[row]);
            let from_phone = offloaded.only_if_less(field!(users, max_sent), phone.marginal_energy(offloaded));
            let saving = offloaded.only_if_positive(work.costs.cheapest(&work.block, row)).max(from_phone);
            for (path_index, path) in lane_map.routes.iter().enumerate() {
                let found = break_even_price(work, row, path_index, saving);
                for lane in (0..WIDTH).filter(|&lane| found.lane(lane) > 0.0) {
                    let price = &mut prices[path.server[lane] as usize];
                    *price = found.lane(lane).max(*price);
                    export.set_price(Resource::Server(path.server[lane]), *price);
                }
            }
        });
    }
}

/// The price of a Hz at which a bit on this route costs its `saving` elsewhere; 0 unless its server has 0 Hz.
#[inline(always)]
fn break_even_price<V: Lanes>(work: &BlockWorkspace<V>, row: usize, path_index: usize, saving: V) -> V {
    let BlockWorkspace { block, iterate, costs, recovery, .. } = work;
    let (user, path, offloaded) = (&block.users[row], &block.paths[path_index], recovery.offloaded[row]);
    let (bit, (vars, flows)) = (&user.bit, iterate.row(block, row));
    let inv_window = path.server_hz.if_positive(V::zero(), (user.deadline - path.latency).recip_or_zero());
    let is_open = inv_window.min(bit.airtime);
    let (true, Some(route)) = (saving.min(is_open).any_above(0.0), costs.routes(block, row).nth(path_index)) else {
        return V::zero();
    };
    let (mut duals, mut efficiency) = (route.duals(vars, &flows[path_index]), SpectralEfficiency::at(V::one()));
    // An unused band is free, but its efficiency needs some price to follow.
    let nearly_free = bit.airtime.only_if_positive(saving * inv(bit.airtime) * user.deadline * 1e-24);
    duals[BAND] = recovery.loads.bands[row].if_positive(duals[BAND], nearly_free);
    duals[POWER] = offloaded.only_if_positive(duals[POWER]);
    for _ in 0..MAX_ROUNDS {
        let cost = UnitCost::at(efficiency, bit, &FixedTerms::new(bit, path.fee(bit), inv_window, &duals), &duals);
        let terms = cost.derivatives(bit, &duals);
        // The root of what is paid is the sum of the stages' roots.
        let others = (terms.payments[1] + terms.payments[2]) * inv(terms.paid.sqrt());
        let root = ((saving - (cost.value - terms.paid)).at_least(0.0).sqrt() - others).at_least(0.0);
        let (before, correction) = (duals[SERVER], terms.correction());
        duals[SERVER] = is_open.only_if_positive(root * root * inv(inv_window * bit.cycles));
        if !correction.residual.abs().any_above(1e-4) && !(before * 1e-4).any_less((duals[SERVER] - before).abs()) {
            break;
        }
        efficiency = cost.corrected(correction);
    }
    duals[SERVER]
}
