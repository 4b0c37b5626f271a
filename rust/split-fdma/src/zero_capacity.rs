//! A server of 0 Hz takes no part in the solve. Its first Hz is worth the highest price at which some user would
//! still send it a bit.

use crate::pair::inv;
use crate::unit_cost::{BAND, POWER, RouteData, RouteDuals, SERVER, UnitCost};
use crate::workspace::{BlockWorkspace, Solver};
use coopmec_model::allocation::Allocation;
use coopmec_model::problem::Column;
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::memory::gather_or;
use coopmec_numerics::lanes::portable::Portable;
use coopmec_numerics::lanes::{Lanes, WIDTH};

const MAX_ROUNDS: usize = 30;

pub fn price_missing_servers<V: Lanes>(solver: &Solver<V>, allocation: &mut Allocation) {
    let columns = &solver.problem.columns;
    if !columns[Column::ServerHz].contains(&0.0) {
        return;
    }
    for (work, lane_map) in solver.space.blocks.iter().zip(&solver.layout.lane_maps) {
        for (path_index, route) in lane_map.routes.iter().enumerate() {
            let bids = on_lanes!({
                let mut bids = V::zero();
                for (row, users) in lane_map.users.iter().enumerate() {
                    bids =
                        bid(work, row, path_index, gather_or(&columns[Column::MaxOffloadBits], users, 0.0)).max(bids);
                }
                bids
            });
            for lane in (0..WIDTH).filter(|&lane| lane_map.cells[lane] != NONE && bids.lane(lane) > 0.0) {
                let price = &mut allocation.cells[route.server[lane] as usize].server_price;
                *price = price.max(bids.lane(lane));
            }
        }
    }
}

/// The price of a Hz at which a bit on this route costs what it saves; 0 unless its server has 0 Hz.
#[inline(always)]
fn bid<V: Lanes>(work: &BlockWorkspace<V>, row: usize, route: usize, allowed: V) -> V {
    let (user, path, zero) = (&work.block.users[row], &work.block.paths[route], V::zero());
    let offloaded = work.recovery.offloaded[row];
    let from_phone = offloaded.if_less(allowed.min(user.phone.bits), user.phone.marginal_energy(offloaded), zero);
    let worth = offloaded.if_positive(work.unit_costs.cheapest(&work.block, row), zero).max(from_phone);
    let inv_window = path.server_hz.if_positive(zero, (user.deadline - path.latency).recip_or_zero());
    if !worth.min(inv_window).min(user.airtime).any_above(0.0) {
        return zero;
    }
    let (Some(offer), (own, flows)) =
        (work.unit_costs.offers(&work.block, row).nth(route), work.iterate.row(&work.block, row))
    else {
        return zero;
    };
    let (terms, mut prices) = (RouteData { inv_window, ..offer.terms(user) }, offer.prices(own, &flows[route]));
    // An unused band is free, but its efficiency needs some price to follow.
    let nearly_free = worth * inv(user.airtime) * user.deadline * 1e-24;
    prices[BAND] = work.claims.loads.bands[row].if_positive(prices[BAND], user.airtime.if_positive(nearly_free, zero));
    prices[POWER] = offloaded.if_positive(prices[POWER], zero);
    let RouteData { cycles, airtime, energy, draw, fee, inv_window } = terms;
    let [cycles, airtime, energy, draw, fee, inv_window, worth] =
        [cycles, airtime, energy, draw, fee, inv_window, worth].map(plain);
    V::from_array(
        *break_even(&RouteData { cycles, airtime, energy, draw, fee, inv_window }, prices.map(plain), worth).as_array(),
    )
}

fn plain<V: Lanes>(value: V) -> Portable {
    Portable::from_array(*value.as_array())
}

/// The server's price at which a bit costs `worth`. Few problems need it, so it is compiled for plain lanes alone.
#[inline(never)]
fn break_even(terms: &RouteData<Portable>, mut prices: RouteDuals<Portable>, worth: Portable) -> Portable {
    let (mut radio, zero) = (SpectralEfficiency::at(Portable::one()), Portable::zero());
    for _ in 0..MAX_ROUNDS {
        let unit_cost = UnitCost::at(radio, terms, &prices);
        let derivatives = unit_cost.derivatives(terms.energy, &prices);
        // The root of what is paid is the sum of the stages' roots.
        let others = (derivatives.stages[1] + derivatives.stages[2]) * inv(derivatives.paid.sqrt());
        let root = ((worth - (unit_cost.cost - derivatives.paid)).at_least(0.0).sqrt() - others).at_least(0.0);
        let (before, correction) = (prices[SERVER], derivatives.correction());
        prices[SERVER] =
            terms.inv_window.min(terms.airtime).if_positive(root * root * inv(terms.inv_window * terms.cycles), zero);
        if !correction.miss.abs().any_above(1e-4) && !(before * 1e-4).any_less((prices[SERVER] - before).abs()) {
            break;
        }
        radio = unit_cost.better_radio(correction);
    }
    prices[SERVER]
}
