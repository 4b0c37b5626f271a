//! In a plain part, a task on a server costs `constant + 2 b sqrt(price)`, with `b = sqrt(delay_weight work)`.
//! So the decided users of a branch add up to one number for each row, and need no offers.

use crate::model::part::Part;
use crate::offer::Stage;

#[derive(Default)]
pub struct Fold {
    pub constant_j: f64,
    /// By row: the sum of `b` on a server, or of the signs in a tally. Empty if nobody is folded.
    pub loads: Vec<f64>,
}

impl Fold {
    pub fn clear(&mut self) {
        self.constant_j = 0.0;
        self.loads.clear();
    }

    pub fn add(&mut self, part: &Part, choice: u32) {
        let own = &part.choices[choice as usize];
        self.loads.resize(part.rows.len(), 0.0);
        let Some(route) = &own.route else { return self.constant_j += own.fixed_j };
        self.constant_j += route.unshared_j;
        for term in part.terms_of(choice) {
            self.loads[term.price as usize] += if term.stage == Stage::Tally { term.work_s } else { route.root };
        }
    }

    /// What the folded users pay for each row.
    pub fn payments<'a>(&'a self, part: &'a Part, prices: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let pay = |(row, (load, &price)): (usize, (&f64, &f64))| {
            load * if row < part.resources { price.sqrt() } else { price }
        };
        self.loads.iter().zip(prices).enumerate().map(pay)
    }

    /// On a server, their delay costs as much again as they pay.
    pub fn cost(&self, part: &Part, prices: &[f64]) -> f64 {
        let costs = self
            .payments(part, prices)
            .enumerate()
            .map(|(row, pay)| if row < part.resources { 2.0 * pay } else { pay });
        self.constant_j + costs.sum::<f64>()
    }
}
