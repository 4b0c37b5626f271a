//! One cell's share of the Newton system: a small dense matrix over the slots.

use super::iterate::Iterate;
use super::residuals::Residuals;
use crate::cost::TermKind;
use crate::model::component::Component;

/// The lower triangle is packed by rows.
pub fn entry(row: usize, column: usize) -> usize {
    let (low, high) = (row.min(column), row.max(column));
    high * (high + 1) / 2 + low
}

#[derive(Default)]
pub struct CellSystem {
    pub matrix: Vec<f64>,
    /// What eliminations add to the right side.
    pub vector: Vec<f64>,
    /// By slot: what the user's leading choice pays, and what the others pay times their give.
    leader: Vec<f64>,
    others: Vec<f64>,
}

impl CellSystem {
    pub fn clear(&mut self, slots: usize) {
        for (values, size) in [
            (&mut self.matrix, entry(slots, 0)),
            (&mut self.vector, slots),
            (&mut self.leader, slots),
            (&mut self.others, slots),
        ] {
            values.clear();
            values.resize(size, 0.0);
        }
    }

    /// Adds `share` times the offer's curvature, and `give` times the square of its gradient.
    #[inline(always)]
    pub fn add_offer(&mut self, component: &Component, iterate: &Iterate, option: u32, share: f64, give: f64) {
        let (range, offer) = (component.options[option as usize].terms.clone(), &iterate.costs[option as usize]);
        let (terms, shares) = (&component.terms[range.clone()], &iterate.shares[range]);
        for (count, (first, first_share)) in terms.iter().zip(shares).enumerate() {
            if *first_share == 0.0 {
                continue;
            }
            let pull = give * offer.gradient[first.stage as usize];
            for (second, second_share) in terms[..=count].iter().zip(shares) {
                let linear = (first.stage as usize).max(second.stage as usize) > TermKind::FrameDeadline as usize;
                let hessian = if linear { 0.0 } else { offer.hessian[first.stage as usize][second.stage as usize] };
                let value = share * hessian + pull * offer.gradient[second.stage as usize];
                self.matrix[entry(first.slot as usize, second.slot as usize)] += value * first_share * second_share;
            }
        }
    }

    /// Adds an undecided user: the offers' curvature, and the spread of their gradients `a`.
    /// Gradients are taken from the leader's, whose give is huge and would cancel.
    pub fn add_undecided(&mut self, component: &Component, iterate: &Iterate, residuals: &Residuals, options: &[u32]) {
        let give = |option: u32| residuals.shares[option as usize] / residuals.slack[option as usize];
        let leader = options.iter().fold(options[0], |best, &option| {
            if residuals.slack[option as usize] < residuals.slack[best as usize] { option } else { best }
        });
        let mut rest = 0.0;
        for &option in options {
            let (own, sums) = if option == leader { (1.0, &mut self.leader) } else { (give(option), &mut self.others) };
            iterate.payments(component, option).for_each(|(term, gradient)| sums[term.slot as usize] += own * gradient);
            let own = if option == leader { 0.0 } else { own };
            self.add_offer(component, iterate, option, residuals.shares[option as usize], own);
            rest += own;
        }
        // With d = sum of give (a - leader): minus d (leader + d / all)' and leader others'.
        let inv_all = (rest + give(leader)).recip();
        for row in (0..self.leader.len()).rev() {
            let (lead, apart) = (self.leader[row], self.others[row] - rest * self.leader[row]);
            if lead != 0.0 || apart != 0.0 {
                let (by_leader, by_others) = (apart * (1.0 - rest * inv_all), apart * inv_all + lead);
                let columns = self.leader[..=row].iter().zip(&self.others);
                for (value, (leader, others)) in self.matrix[entry(row, 0)..].iter_mut().zip(columns) {
                    *value -= by_leader * leader + by_others * others;
                }
            }
            (self.leader[row], self.others[row]) = (0.0, 0.0);
        }
    }

    /// Eliminates the last slot that is in use, and empties it. `kept` gains its multipliers, and
    /// then its step when the other slots stay still.
    pub fn eliminate(&mut self, slot: usize, pivot: f64, kept: &mut Vec<f64>) {
        let (before, own) = self.matrix.split_at_mut(entry(slot, 0));
        let alone = std::mem::take(&mut self.vector[slot]) / pivot;
        for row in 0..slot {
            let factor = own[row] / pivot;
            kept.push(factor);
            if factor != 0.0 {
                self.vector[row] -= own[row] * alone;
                before[entry(row, 0)..].iter_mut().zip(&own[..=row]).for_each(|(value, own)| *value -= factor * own);
            }
        }
        kept.push(alone);
        own[..=slot].fill(0.0);
    }
}
