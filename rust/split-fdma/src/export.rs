//! Reads allocations and certificates out of the lanes.

use crate::solver::Solver;
use crate::zero_capacity;
use coopmec_model::allocation::{Allocation, FlowResult};
use coopmec_model::solution::Certificate;
use coopmec_model::{export::Export, resource::Resource, tolerances::FULL_LOAD};
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// The allocation of the last recovery, which followed a dual bound. It reuses the memory of an `earlier` one.
pub fn allocation<V: Lanes>(solver: &Solver<V>, earlier: Option<Allocation>) -> Allocation {
    let (model, blocks) = (solver.model, &solver.space.blocks);
    let mut export = Export::new(model, blocks.iter().map(|work| work.recovery.flows.len()).sum(), earlier);
    for user in 0..model.network.users {
        let (block, row, lane) = solver.locate(user);
        let (recovery, position) = (&blocks[block].recovery, row * WIDTH + lane);
        let flows = &recovery.flows[recovery.starts[position]..recovery.starts[position + 1]];
        export.add_user(recovery.offloaded[row].lane(lane), flows.iter().copied());
        export.set_user_price(user, if flows.is_empty() { 0.0 } else { blocks[block].bit_prices[row].lane(lane) });
    }
    solver.each_price(|resource, price, utilisation, weight| {
        // A link or a power cap need not be full at any price. It is if its relative slack is below its relative price.
        let may_be_slack = matches!(resource, Resource::Link(_) | Resource::Power(_));
        if !may_be_slack || (1.0 - utilisation) * weight < price * model.capacity(resource) {
            // Loads grow as `1 / sqrt(price)`, so the flows would fill a resource with room to spare at a lower price.
            export.set_price(resource, if utilisation > FULL_LOAD { price } else { price * utilisation * utilisation });
        }
    });
    zero_capacity::price_servers(solver, &mut export);
    export.finish()
}

/// The iterate's prices after a dual bound, and the bits of its flows that have over `min_share` of their user's.
pub fn iterate<V: Lanes>(solver: &Solver<V>, min_share: f64) -> Allocation {
    let mut export = Export::new(solver.model, 0, None);
    for user in 0..solver.model.network.users {
        let (block, row, lane) = solver.locate(user);
        let work = &solver.space.blocks[block];
        let bits = work.iterate.row(&work.block, row).1.iter().map(|flow| flow.bits.lane(lane));
        let sent: f64 = bits.clone().sum();
        let flows = bits.map(|bits| FlowResult { bits, ..FlowResult::default() }).enumerate();
        export.add_user(sent, flows.filter(|(_, flow)| flow.bits > min_share * sent));
        export.set_user_price(user, work.bit_prices[row].lane(lane));
    }
    solver.each_price(|resource, price, _, _| export.set_price(resource, price));
    export.finish()
}

/// Overwrites a certificate's multipliers with those of the last dual bound.
pub fn multipliers<V: Lanes>(solver: &Solver<V>, Certificate { prices, users, .. }: &mut Certificate) {
    let network = solver.model.network;
    prices.clear();
    prices.resize(network.rows(), 0.0);
    solver.each_price(|resource, price, _, _| prices[network.row(resource)] = price);
    users.clear();
    let positions = (0..network.users).map(|user| solver.locate(user));
    users.extend(positions.map(|(block, row, lane)| solver.space.blocks[block].bit_prices[row].lane(lane)));
}
