//! Server prices that run away point along a proof of infeasibility. This decides when to try one.

use crate::workspace::Pass;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::model::solution::Reason;

/// Prices that prove only that no computable power will do get this many more tries at a full proof.
const ABSURD_PATIENCE: usize = 30;

pub struct Runaway {
    /// The `mu . F` at which to try next; `None` if no user has to offload.
    suspicious_worth: Option<f64>,
    absurd_tries: usize,
}

impl Runaway {
    pub fn watch<V: Lanes>(pass: &Pass<V>) -> Self {
        Self { suspicious_worth: pass.has_forced_load().then(|| 3.0 * pass.servers.worth()), absurd_tries: 0 }
    }

    pub fn saw_absurd_power(&self) -> bool {
        self.absurd_tries > 0
    }

    /// After a step, or a failure to make one: why there is no allocation, if that is now clear.
    pub fn check<V: Lanes>(&mut self, pass: &mut Pass<V>, moved: bool) -> Option<Reason> {
        let (limit, worth) = (self.suspicious_worth?, pass.servers.worth());
        if moved && !self.saw_absurd_power() && worth <= limit {
            return None;
        }
        self.suspicious_worth = Some(2.0 * worth);
        let reason = pass.server_fault()?;
        if reason == Reason::AbsurdPower && moved && self.absurd_tries < ABSURD_PATIENCE {
            self.absurd_tries += 1;
            return None;
        }
        Some(reason)
    }
}
