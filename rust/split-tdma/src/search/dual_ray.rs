//! Prices that run away point along a proof of infeasibility. This decides when to try one.

use crate::farkas::{Question, has_forced_load};
use crate::instance::Instance;
use coopmec_model::solution::Reason;
use coopmec_numerics::lanes::Lanes;

/// Prices that prove only that no computable power will do get this many more tries at a full proof.
const ABSURD_PATIENCE: usize = 30;

pub struct RayDetector {
    /// The worth of the resources at which to try next; `None` if no user has to offload.
    suspicious_worth: Option<f64>,
    absurd_tries: usize,
}

impl RayDetector {
    pub fn new<V: Lanes>(instance: &Instance<V>, prices: &[f64]) -> Self {
        Self {
            suspicious_worth: has_forced_load(instance).then(|| 3.0 * instance.capacity_value(prices)),
            absurd_tries: 0,
        }
    }

    pub fn saw_absurd_power(&self) -> bool {
        self.absurd_tries > 0
    }

    /// After a step, or a failure to make one: why there is no allocation, if that is now clear.
    pub fn check<V: Lanes>(&mut self, question: Question<V>, prices: &[f64], moved: bool) -> Option<Reason> {
        let (limit, worth) = (self.suspicious_worth?, question.instance.capacity_value(prices));
        if moved && !self.saw_absurd_power() && worth <= limit {
            return None;
        }
        self.suspicious_worth = Some(2.0 * worth);
        let reason = question.fault(prices)?;
        if reason == Reason::NumericalLimit && moved && self.absurd_tries < ABSURD_PATIENCE {
            self.absurd_tries += 1;
            return None;
        }
        Some(reason)
    }
}
