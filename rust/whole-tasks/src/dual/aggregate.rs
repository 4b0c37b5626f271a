//! In a plain part, a task on a server costs `constant + 2 b sqrt(price)`, with `b = sqrt(delay_weight work)`.
//! So the decided users of a branch add up to one number for each row, and need no offers.

use crate::cost::TermKind;
use crate::model::component::Component;

#[derive(Default)]
pub struct Aggregate {
    pub constant_j: f64,
    /// By row: the sum of `b` on a server, or of the signs in a tally. Empty if nobody is folded.
    pub loads: Vec<f64>,
}

impl Aggregate {
    pub fn clear(&mut self) {
        self.constant_j = 0.0;
        self.loads.clear();
    }

    pub fn add(&mut self, component: &Component, option: u32) {
        let own = &component.options[option as usize];
        self.loads.resize(component.rows.len(), 0.0);
        let Some(route) = &own.route else { return self.constant_j += own.fixed_j };
        self.constant_j += route.unshared_j;
        for term in component.terms_of(option) {
            self.loads[term.price as usize] +=
                if term.stage == TermKind::Cardinality { term.work_s } else { route.root };
        }
    }

    /// What the folded users pay for each row.
    pub fn payments<'a>(&'a self, component: &'a Component, prices: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let gradient = |(row, (load, &price)): (usize, (&f64, &f64))| {
            load * if row < component.resources { price.sqrt() } else { price }
        };
        self.loads.iter().zip(prices).enumerate().map(gradient)
    }

    /// On a server, their delay costs as much again as they pay.
    pub fn cost(&self, component: &Component, prices: &[f64]) -> f64 {
        let costs = self
            .payments(component, prices)
            .enumerate()
            .map(|(row, gradient)| if row < component.resources { 2.0 * gradient } else { gradient });
        self.constant_j + costs.sum::<f64>()
    }
}
