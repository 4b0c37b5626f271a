//! The Lagrangian dual function at prices that come from a solve on other paths. It needs no layout and no iterate.

use crate::block::{Objective, UserData};
use crate::dual_bound::DualBound;
use crate::unit_cost::{FixedTerms, UnitCost};
use coopmec_blocks::gather;
use coopmec_model::{model::Model, problem::Access, resource::Resource, solution::Certificate};
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::{Lanes, WIDTH, portable::Portable as V};

/// The unit cost is lowered by the square of its residual, so a loose end would only weaken the bound.
const MAX_CORRECTIONS: usize = 30;
const RESIDUAL: f64 = 1e-7;

/// `prices` has an entry for each row of the network. The caps on the flows' rates are left out.
pub fn dual_bound(model: &Model, prices: &[f64]) -> Certificate {
    let network = model.network;
    let worth = |resource| match prices[network.row(resource)] {
        0.0 => 0.0,
        price => price * model.capacity(resource),
    };
    let mut bound = DualBound { resources: network.resources().map(worth).sum(), ..DualBound::default() };
    let mut bit_prices = vec![0.0; network.users];
    for cell in 0..network.cells {
        for members in network.members.of(cell).chunks(WIDTH) {
            // Spare lanes repeat the last user.
            let indices = std::array::from_fn(|lane| members[lane.min(members.len() - 1)]);
            let UserData { mut phone, bit, deadline, .. } =
                UserData::<V>::new(&gather::users(model, &indices), Objective::Cost);
            let band =
                |user| if model.access == Access::Fdma { Resource::Radio(cell as u32) } else { Resource::Band(user) };
            let [band, power] = [&band as &dyn Fn(u32) -> Resource, &Resource::Power]
                .map(|of| V::from_fn(|lane| worth(of(indices[lane]))));
            let (mut cheapest, mut efficiency) = (V::splat(f64::INFINITY), SpectralEfficiency::at(V::one()));
            for (path_index, path) in model.paths(cell).iter().enumerate().filter(|(_, path)| path.works()) {
                let server = prices[network.paths.of(cell)[path_index].server as usize];
                let links = model.shared_links(cell, path_index).map(|link| prices[network.row(Resource::Link(link))]);
                let duals = [V::splat(server), V::splat(links.sum()), band, power];
                let inv_window = phone.max_sent.only_if_positive((deadline - path.latency_s).recip_or_zero());
                let fee = bit.cycles * path.joules_per_cycle + path.joules_per_bit;
                let fixed = FixedTerms::new(&bit, fee, inv_window, &duals);
                let mut cost = UnitCost::at(efficiency, &bit, &fixed, &duals);
                for _ in 0..MAX_CORRECTIONS {
                    let correction = cost.derivatives(&bit, &duals).correction();
                    if !correction.residual.abs().any_above(RESIDUAL) {
                        break;
                    }
                    efficiency = cost.corrected(correction);
                    cost = UnitCost::at(efficiency, &bit, &fixed, &duals);
                }
                // A cost that is not a number counts as 0, which is always below it.
                cheapest =
                    inv_window.if_positive(cheapest.min(cost.lower_bound(&bit, fee, &duals).at_least(0.0)), cheapest);
            }
            let infinite = V::splat(f64::INFINITY);
            (phone.max_sent, cheapest) =
                (cheapest.if_less(infinite, phone.max_sent, phone.min_sent), cheapest.only_if_less(infinite, cheapest));
            let costs = phone.cost(cheapest, phone.best_local_bits(cheapest));
            for (lane, &user) in members.iter().enumerate() {
                bound.users += costs.lane(lane);
                bit_prices[user as usize] = cheapest.lane(lane);
            }
        }
    }
    // Long sums round too.
    bound.users *= 1.0 - network.users as f64 * f64::EPSILON;
    bound.resources *= 1.0 + network.rows() as f64 * f64::EPSILON;
    Certificate { prices: prices.to_vec(), users: bit_prices, bound_j: bound.value() }
}
