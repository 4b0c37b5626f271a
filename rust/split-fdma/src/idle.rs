//! A server of 0 Hz takes no part in the solve. Its first Hz is worth the highest price at which some user would
//! still send it a bit.

use crate::pair::per;
use crate::quote::{BAND, Four, POWER, Quote, SERVER, Terms};
use crate::workspace::{Block, Job};
use coopmec_model::allocation::Allocation;
use coopmec_model::problem::Column;
use coopmec_numerics::adjacency::NONE;
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::memory::gather_or;
use coopmec_numerics::lanes::portable::Portable;
use coopmec_numerics::lanes::{Lanes, WIDTH};

const MAX_ROUNDS: usize = 30;

pub fn price_missing_servers<V: Lanes>(job: &Job<V>, allocation: &mut Allocation) {
    let columns = &job.problem.columns;
    if !columns[Column::ServerHz].contains(&0.0) {
        return;
    }
    for (block, lane_map) in job.space.blocks.iter().zip(&job.layout.lane_maps) {
        for (rank, route) in lane_map.routes.iter().enumerate() {
            let bids = on_lanes!({
                let mut bids = V::zero();
                for (row, users) in lane_map.users.iter().enumerate() {
                    bids = bid(block, row, rank, gather_or(&columns[Column::MaxOffloadBits], users, 0.0)).max(bids);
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
fn bid<V: Lanes>(block: &Block<V>, row: usize, route: usize, allowed: V) -> V {
    let (user, path, zero) = (&block.sheet.users[row], &block.sheet.paths[route], V::zero());
    let offloaded = block.finish.offloaded[row];
    let from_phone = offloaded.if_less(allowed.min(user.phone.bits), user.phone.marginal_energy(offloaded), zero);
    let worth = offloaded.if_positive(block.quotes.cheapest(&block.sheet, row), zero).max(from_phone);
    let per_window = path.server_hz.if_positive(zero, (user.deadline - path.latency).recip_or_zero());
    if !worth.min(per_window).min(user.airtime).any_above(0.0) {
        return zero;
    }
    let (Some(offer), (own, flows)) =
        (block.quotes.offers(&block.sheet, row).nth(route), block.point.row(&block.sheet, row))
    else {
        return zero;
    };
    let (terms, mut prices) = (Terms { per_window, ..offer.terms(user) }, offer.prices(own, &flows[route]));
    // An unused band is free, but its efficiency needs some price to follow.
    let nearly_free = worth * per(user.airtime) * user.deadline * 1e-24;
    prices[BAND] = block.claims.loads.bands[row].if_positive(prices[BAND], user.airtime.if_positive(nearly_free, zero));
    prices[POWER] = offloaded.if_positive(prices[POWER], zero);
    let Terms { cycles, airtime, energy, draw, fee, per_window } = terms;
    let [cycles, airtime, energy, draw, fee, per_window, worth] =
        [cycles, airtime, energy, draw, fee, per_window, worth].map(plain);
    V::from_array(
        *break_even(&Terms { cycles, airtime, energy, draw, fee, per_window }, prices.map(plain), worth).as_array(),
    )
}

fn plain<V: Lanes>(value: V) -> Portable {
    Portable::from_array(*value.as_array())
}

/// The server's price at which a bit costs `worth`. Few problems need it, so it is compiled for plain lanes alone.
#[inline(never)]
fn break_even(terms: &Terms<Portable>, mut prices: Four<Portable>, worth: Portable) -> Portable {
    let (mut radio, zero) = (SpectralEfficiency::at(Portable::one()), Portable::zero());
    for _ in 0..MAX_ROUNDS {
        let quote = Quote::at(radio, terms, &prices);
        let anatomy = quote.anatomy(terms.energy, &prices);
        // The root of what is paid is the sum of the stages' roots.
        let others = (anatomy.stages[1] + anatomy.stages[2]) * per(anatomy.paid.sqrt());
        let root = ((worth - (quote.cost - anatomy.paid)).at_least(0.0).sqrt() - others).at_least(0.0);
        let (before, advice) = (prices[SERVER], anatomy.advice());
        prices[SERVER] =
            terms.per_window.min(terms.airtime).if_positive(root * root * per(terms.per_window * terms.cycles), zero);
        if !advice.miss.abs().any_above(1e-4) && !(before * 1e-4).any_less((prices[SERVER] - before).abs()) {
            break;
        }
        radio = quote.better_radio(advice);
    }
    prices[SERVER]
}
