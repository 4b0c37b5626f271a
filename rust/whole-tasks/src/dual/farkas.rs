//! Proofs that a scope has no allocation.
//!
//! Its prices then run away. If at some prices the users must pay more than all resources cost
//! even when energy and delay are free, their least use exceeds what there is.

use super::domain::Domain;
use super::iterate::Iterate;
use crate::model::component::{Component, Resource};
use crate::work::WorkCounter;

/// What the payments must exceed the resources by: more than an allocation's tolerance.
const MARGIN: f64 = 1e-11;

#[derive(Default)]
pub struct Farkas {
    without_costs: Option<Box<(Component, Iterate)>>,
    /// The size of the bound's terms at the last attempt.
    tried_at: f64,
}

/// Resources of which the users need `ratio` times what there is.
pub struct Overload {
    pub resources: Vec<Resource>,
    pub ratio: f64,
}

impl Farkas {
    pub fn restart(&mut self, size: f64) {
        self.tried_at = size;
    }

    /// Tries the point's prices each time that they have grown severalfold.
    pub fn refutes(
        &mut self,
        component: &Component,
        domain: &Domain,
        iterate: &Iterate,
        counter: &mut WorkCounter,
    ) -> bool {
        if iterate.size < 4.0 * self.tried_at {
            return false;
        }
        self.tried_at = iterate.size;
        counter.count_offers(iterate.work);
        self.overload(component, domain, &iterate.prices, |_| true).is_some()
    }

    /// The plainest explanation of prices that refute the scope.
    pub fn explain(&mut self, component: &Component, domain: &Domain, prices: &[f64]) -> Option<Overload> {
        let dearest = prices[..component.rows.len()].iter().fold(0.0, |most: f64, &price| most.max(price));
        let kinds: [fn(Resource) -> bool; 4] = [
            |resource| matches!(resource, Resource::Server(_)),
            |resource| matches!(resource, Resource::Link(_)),
            |resource| matches!(resource, Resource::Radio(_)),
            |_| true,
        ];
        kinds.into_iter().find_map(|is_kind| {
            [0.3, 1e-2, 1e-4, 0.0].into_iter().find_map(|share| {
                let own = (0..component.rows.len()).filter(|&row| is_kind(component.rows[row]));
                let least = share * own.map(|row| prices[row]).fold(0.0, f64::max).min(dearest);
                self.overload(component, domain, prices, |row| is_kind(component.rows[row]) && prices[row] >= least)
            })
        })
    }

    /// Tests the prices of the rows that `keep` accepts, with all others free.
    fn overload(
        &mut self,
        component: &Component,
        domain: &Domain,
        prices: &[f64],
        keep: impl Fn(usize) -> bool,
    ) -> Option<Overload> {
        let (without_costs, iterate) = &mut **self.without_costs.get_or_insert_with(|| {
            let without_costs = component.without_costs();
            let iterate = Iterate::new(&without_costs);
            Box::new((without_costs, iterate))
        });
        iterate.prices.copy_from_slice(prices);
        (0..component.rows.len()).filter(|&row| !keep(row)).for_each(|row| iterate.prices[row] = 0.0);
        for (index, cell) in component.cells.iter().enumerate().filter(|_| component.has_frames()) {
            cell.users.clone().for_each(|user| iterate.prices[component.wait_price(user)] = 0.0);
            if !keep(cell.rows[0] as usize) {
                iterate.prices[component.timing_prices(cell)].fill(0.0);
                iterate.prices[component.frame_price(index)] = 0.0;
            }
        }
        iterate.evaluate(without_costs, domain, 1e-7);
        (iterate.value >= MARGIN * iterate.size && iterate.value > 0.0).then(|| {
            let rows = (0..component.rows.len()).filter(|&row| iterate.prices[row] > 0.0);
            let priced = rows.clone().filter(|&row| domain.is_unknown[row]).map(|row| iterate.prices[row]).sum::<f64>();
            Overload { resources: rows.map(|row| component.rows[row]).collect(), ratio: 1.0 + iterate.value / priced }
        })
    }
}
