//! Proofs that a scope has no allocation.
//!
//! Its prices then run away. If at some prices the users must pay more than all resources cost
//! even when energy and delay are free, their least use exceeds what there is.

use super::point::Point;
use super::scope::Scope;
use crate::meter::Meter;
use crate::model::part::{Part, Resource};

/// What the payments must exceed the resources by: more than an allocation's tolerance.
const MARGIN: f64 = 1e-11;

#[derive(Default)]
pub struct Prover {
    reckless: Option<Box<(Part, Point)>>,
    /// The size of the bound's terms at the last attempt.
    tried_at: f64,
}

/// Resources of which the users need `ratio` times what there is.
pub struct Overload {
    pub resources: Vec<Resource>,
    pub ratio: f64,
}

impl Prover {
    pub fn restart(&mut self, size: f64) {
        self.tried_at = size;
    }

    /// Tries the point's prices each time that they have grown severalfold.
    pub fn refutes(&mut self, part: &Part, scope: &Scope, point: &Point, meter: &mut Meter) -> bool {
        if point.size < 4.0 * self.tried_at {
            return false;
        }
        self.tried_at = point.size;
        meter.count_offers(point.work);
        self.overload(part, scope, &point.prices, |_| true).is_some()
    }

    /// The plainest explanation of prices that refute the scope.
    pub fn explain(&mut self, part: &Part, scope: &Scope, prices: &[f64]) -> Option<Overload> {
        let dearest = prices[..part.rows.len()].iter().fold(0.0, |most: f64, &price| most.max(price));
        let kinds: [fn(Resource) -> bool; 4] = [
            |resource| matches!(resource, Resource::Server(_)),
            |resource| matches!(resource, Resource::Link(_)),
            |resource| matches!(resource, Resource::Radio(_)),
            |_| true,
        ];
        kinds.into_iter().find_map(|is_kind| {
            [0.3, 1e-2, 1e-4, 0.0].into_iter().find_map(|share| {
                let own = (0..part.rows.len()).filter(|&row| is_kind(part.rows[row]));
                let least = share * own.map(|row| prices[row]).fold(0.0, f64::max).min(dearest);
                self.overload(part, scope, prices, |row| is_kind(part.rows[row]) && prices[row] >= least)
            })
        })
    }

    /// Tests the prices of the rows that `keep` accepts, with all others free.
    fn overload(
        &mut self,
        part: &Part,
        scope: &Scope,
        prices: &[f64],
        keep: impl Fn(usize) -> bool,
    ) -> Option<Overload> {
        let (reckless, point) = &mut **self.reckless.get_or_insert_with(|| {
            let reckless = part.reckless();
            let point = Point::new(&reckless);
            Box::new((reckless, point))
        });
        point.prices.copy_from_slice(prices);
        (0..part.rows.len()).filter(|&row| !keep(row)).for_each(|row| point.prices[row] = 0.0);
        for (index, cell) in part.cells.iter().enumerate().filter(|_| part.has_frames()) {
            cell.users.clone().for_each(|user| point.prices[part.wait_price(user)] = 0.0);
            if !keep(cell.rows[0] as usize) {
                point.prices[part.timing_prices(cell)].fill(0.0);
                point.prices[part.frame_price(index)] = 0.0;
            }
        }
        point.evaluate(reckless, scope, 1e-7);
        (point.value >= MARGIN * point.size && point.value > 0.0).then(|| {
            let rows = (0..part.rows.len()).filter(|&row| point.prices[row] > 0.0);
            let priced = rows.clone().filter(|&row| scope.is_unknown[row]).map(|row| point.prices[row]).sum::<f64>();
            Overload { resources: rows.map(|row| part.rows[row]).collect(), ratio: 1.0 + point.value / priced }
        })
    }
}
