//! Solves an upload's stationarity condition for the spectral efficiency `y`.
//!
//! Each option stops after its own number of steps and in its own regime, so this is scalar code.

use coopmec_numerics::lambert::MAX_NATS;

const MIN_NATS: f64 = 1e-90;
/// A Newton step this short leaves an error of 1e-8 in `y`, and so of 1e-16 in a cost.
const LAST_STEP: f64 = 1e-4;
const MAX_STEPS: usize = 40;

/// A spectral efficiency with its exponential.
#[derive(Clone, Copy, Default)]
pub struct ScalarEfficiency {
    /// `y`
    pub nats: f64,
    /// `e^y - 1`
    pub snr: f64,
    /// `e^y (y - 1) + 1`
    pub q: f64,
}

/// The left side of the condition, by what is free to vary. Each is log-concave in `y` and log-convex in `ln y`.
#[derive(Clone, Copy)]
pub enum Stationarity {
    /// `q`, where the band is given.
    FullBand,
    /// `q / sqrt y`, where band and power are both chosen.
    Free,
    /// `q snr^2 / (y^2 e^y)`, where the power is given.
    FixedPower,
}

impl ScalarEfficiency {
    pub fn at(nats: f64) -> Self {
        // The series of e^y - 1 - y keeps the digits that the subtraction would lose.
        let remainder = if nats < 0.05 {
            const SERIES: [f64; 8] =
                [1.0 / 362880.0, 1.0 / 40320.0, 1.0 / 5040.0, 1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5];
            SERIES.iter().fold(0.0, |sum, term| sum * nats + term) * nats * nats
        } else {
            nats.exp() - 1.0 - nats
        };
        let snr = nats + remainder;
        Self { nats, snr, q: nats * snr - remainder }
    }

    pub fn of_snr(snr: f64) -> Self {
        Self::at(snr.ln_1p().min(MAX_NATS))
    }

    /// `d ln q / d ln y`
    pub fn log_slope(self) -> f64 {
        self.nats * self.nats * (self.snr + 1.0) / self.q
    }

    /// Moves `y` by a tiny `step`, to second order.
    fn shifted(self, step: f64) -> Self {
        let increase = (self.snr + 1.0) * step;
        let q = self.q + increase * (self.nats + 0.5 * step * (self.nats + 1.0));
        Self { nats: self.nats + step, snr: self.snr + increase * (1.0 + 0.5 * step), q }
    }
}

impl Stationarity {
    fn value(self, at: ScalarEfficiency) -> f64 {
        match self {
            Self::FullBand => at.q,
            Self::Free => at.q / at.nats.sqrt(),
            Self::FixedPower => at.q / (at.snr + 1.0) * (at.snr / at.nats).powi(2),
        }
    }

    /// `d ln value / d ln y`
    pub fn slope(self, at: ScalarEfficiency) -> f64 {
        match self {
            Self::FullBand => at.log_slope(),
            Self::Free => at.log_slope() - 0.5,
            Self::FixedPower => at.log_slope() + 2.0 * at.q / at.snr - at.nats,
        }
    }

    /// Right for small `y`, and within a factor of two for large.
    fn guess(self, target: f64) -> ScalarEfficiency {
        let power = if let Self::Free = self { 2.0 / 3.0 } else { 0.5 };
        ScalarEfficiency::of_snr((2.0 * target).powf(power).max(MIN_NATS))
    }

    /// Newton's method from `near`: in `y` upwards and in `ln y` downwards, so it does not overshoot.
    pub fn solve(self, target: f64, near: ScalarEfficiency) -> ScalarEfficiency {
        let mut at = if (0.05..20.0).contains(&(target / self.value(near))) { near } else { self.guess(target) };
        for _ in 0..MAX_STEPS {
            let ratio = target / self.value(at);
            let log = if (0.8..1.25).contains(&ratio) { 2.0 * (ratio - 1.0) / (ratio + 1.0) } else { ratio.ln() };
            let step = (log / self.slope(at)).clamp(-1e3, 1e3);
            if step.abs() * (1.0 + at.nats) < LAST_STEP {
                return at.shifted(step * at.nats);
            }
            let nats = if step > 0.0 { at.nats * (1.0 + step) } else { at.nats / (1.0 - step) };
            let nats = nats.clamp(MIN_NATS, MAX_NATS);
            if nats == at.nats {
                break;
            }
            at = ScalarEfficiency::at(nats);
        }
        at
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_condition_is_inverted_from_near_and_far() {
        for condition in [Stationarity::FullBand, Stationarity::Free, Stationarity::FixedPower] {
            for step in -300..=24 {
                let nats = 10f64.powf(f64::from(step) / 10.0);
                for near in [0.0, 1.0, nats * 1.3].map(ScalarEfficiency::at) {
                    let found = condition.solve(condition.value(ScalarEfficiency::at(nats)), near);
                    assert!((found.nats / nats - 1.0).abs() < 1e-7, "{nats}");
                    assert!((found.snr / found.nats.exp_m1() - 1.0).abs() < 1e-12, "{nats}");
                }
            }
        }
    }
}
