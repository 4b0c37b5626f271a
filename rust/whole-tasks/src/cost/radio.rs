//! The cheapest upload of a whole task, at a weight `Om` on its time and a price `P` on the whole band.
//!
//! On a share `w` of the band at `y` nats it takes `t = unit / (w y)` and the power
//! `p = noise w (e^y - 1)`, and costs `(beta p + Om) t + P w`. That is convex in the logarithms,
//! so a limit that the free optimum breaks holds with equality.

use super::efficiency::{ScalarEfficiency, Stationarity};
use coopmec_numerics::lambert::MAX_NATS;

/// What one user's upload depends on.
#[derive(Clone, Copy)]
pub struct Radio {
    /// `D ln 2 / W`: the seconds at one nat on the whole band.
    unit_s: f64,
    /// `N / h`: the power for a signal as strong as the noise of the whole band.
    noise_w: f64,
    weight: f64,
    min_w: f64,
    max_w: f64,
    /// On the whole band, at the least and at the most power.
    slowest: ScalarEfficiency,
    fastest: ScalarEfficiency,
}

#[derive(Clone, Copy, Default)]
pub struct Upload {
    pub seconds: f64,
    /// Of the band.
    pub share: f64,
    pub power_w: f64,
    pub efficiency: ScalarEfficiency,
    /// `-Om dt/dOm`, in seconds.
    pub time_by_weight: f64,
    /// `P dt/dP`, in seconds.
    pub time_by_price: f64,
    /// `-P dw/dP`
    pub share_by_price: f64,
}

impl Radio {
    pub fn new(unit_s: f64, noise_w: f64, weight: f64, (min_w, max_w): (f64, f64)) -> Self {
        // Power is free without a weight on energy.
        let min_w = if weight == 0.0 && max_w.is_finite() { max_w } else { min_w };
        let fastest = ScalarEfficiency::of_snr(max_w / noise_w);
        let slowest = if min_w == max_w { fastest } else { ScalarEfficiency::of_snr(min_w / noise_w) };
        Self { unit_s, noise_w, weight, min_w, max_w, slowest, fastest }
    }

    /// The same radio where energy costs nothing, for the Farkas test. With no cap on power it then takes no time.
    pub fn without_costs(&self) -> Self {
        let unit_s = if self.is_capped() { self.unit_s } else { 0.0 };
        Self::new(unit_s, self.noise_w, 0.0, (self.max_w, self.max_w))
    }

    pub fn is_instant(&self) -> bool {
        self.unit_s == 0.0
    }

    pub fn has_one_power(&self) -> bool {
        self.min_w == self.max_w
    }

    pub fn is_capped(&self) -> bool {
        self.max_w.is_finite()
    }

    /// The shortest upload that the power cap, or else the arithmetic, allows.
    pub fn min_s(&self) -> f64 {
        self.unit_s / self.fastest.nats
    }

    /// Whether the power cap allows an upload of about this length.
    pub fn can_send_within(&self, seconds: f64) -> bool {
        !self.is_capped() || self.min_s() <= seconds * (1.0 + 1e-9)
    }

    /// The highest spectral efficiency at which the weighted energy, `beta noise unit snr / y`, is at most `max_j`.
    /// The iteration falls to it, so each of its values is an upper bound.
    fn max_nats(&self, max_j: f64) -> f64 {
        let ratio = max_j / (self.weight * self.noise_w * self.unit_s);
        (0..6).fold(MAX_NATS, |nats, _| (ratio * nats).ln_1p().min(nats))
    }

    /// A bound on the time of an upload whose weighted energy is at most `max_j`.
    pub fn least_s(&self, max_j: f64) -> f64 {
        self.min_s().max(self.unit_s / self.max_nats(max_j))
    }

    /// A bound on its share of the band, if it also takes at most `max_s`. At the cap that share solves
    /// `w ln(1 + snr / w) = unit / max_s`, and the iteration rises to it.
    pub fn least_share(&self, max_j: f64, max_s: f64) -> f64 {
        let (nats, snr) = (self.unit_s / max_s, self.max_w / self.noise_w);
        (0..8).fold(nats / self.max_nats(max_j), |share, _| share.max(nats / (snr / share).ln_1p()))
    }

    /// All that defines it.
    pub fn parameters(&self) -> [f64; 5] {
        [self.unit_s, self.noise_w, self.weight, self.min_w, self.max_w]
    }

    pub fn weighted_energy(&self, upload: &Upload) -> f64 {
        self.weight * upload.power_w * upload.seconds
    }

    /// On the whole band, in at most `max_s` if the power allows.
    pub fn on_full_band(&self, time_weight: f64, max_s: f64, near: ScalarEfficiency) -> Upload {
        let q = time_weight / (self.weight * self.noise_w);
        let upload = if self.min_w == self.max_w || q >= self.fastest.q {
            self.at(self.fastest, 1.0)
        } else if q <= self.slowest.q {
            self.at(self.slowest, 1.0)
        } else {
            let free = self.at(Stationarity::FullBand.solve(q, near), 1.0);
            Upload { time_by_weight: free.seconds / free.efficiency.log_slope(), ..free }
        };
        self.within(upload, max_s)
    }

    /// An upload on the whole band, sped up if it takes more than `max_s`.
    pub fn within(&self, upload: Upload, max_s: f64) -> Upload {
        if upload.seconds <= max_s {
            return upload;
        }
        self.at(ScalarEfficiency::at((self.unit_s / max_s.max(0.0)).min(self.fastest.nats)), 1.0)
    }

    /// The `Om` at which this upload on the whole band is the best.
    pub fn time_weight(&self, upload: &Upload) -> f64 {
        self.weight * self.noise_w * upload.efficiency.q
    }

    /// A guess of the time on the whole band, at the efficiency that a slice would have.
    pub fn work_s(&self, unconstrained: &Upload, window_s: f64) -> f64 {
        unconstrained.seconds.min(self.unit_s).min(0.5 * window_s)
    }

    /// The upload's power, which rounding never takes out of its range.
    pub fn power_w(&self, upload: &Upload) -> f64 {
        upload.power_w.max(self.min_w).min(self.max_w)
    }

    /// What more band would save, for each whole band: `(beta p + Om) t q / (y e^y) / w`.
    pub fn marginal_band_value(&self, upload: &Upload, time_weight: f64) -> f64 {
        let ScalarEfficiency { nats, snr, q } = upload.efficiency;
        (self.weighted_energy(upload) + time_weight * upload.seconds) * (q / (nats * (snr + 1.0))) / upload.share
    }

    /// On the best slice, which may exceed the band unless it is `capped`.
    pub fn on_slice(&self, time_weight: f64, price: f64, capped: bool, near: ScalarEfficiency) -> Upload {
        if price > 0.0 {
            let free = (self.min_w < self.max_w).then(|| self.free(time_weight, price, near));
            let power_w = free.map_or(self.max_w, |free| free.power_w.clamp(self.min_w, self.max_w));
            let upload = free.filter(|free| free.power_w == power_w);
            let upload = upload.unwrap_or_else(|| self.at_power(power_w, time_weight, price, near));
            if !capped || upload.share <= 1.0 {
                return upload;
            }
        }
        self.on_full_band(time_weight, f64::INFINITY, near)
    }

    /// `w = sqrt(Om unit / (P y))`, and `q / sqrt y = sqrt(Om P / unit) / (beta noise)`.
    fn free(&self, time_weight: f64, price: f64, near: ScalarEfficiency) -> Upload {
        let width = (time_weight * self.unit_s).sqrt() / price.sqrt();
        let efficiency = Stationarity::Free.solve(width * price / (self.unit_s * self.weight * self.noise_w), near);
        let upload = self.at(efficiency, width / efficiency.nats.sqrt());
        let own = 0.5 + 0.25 / Stationarity::Free.slope(efficiency);
        let (time_by_weight, time_by_price) = (upload.seconds * own, upload.seconds * (1.0 - own));
        Upload { time_by_weight, time_by_price, share_by_price: upload.share * own, ..upload }
    }

    /// With `r = p / noise`: `w = r / snr`, and `q snr^2 / (y^2 e^y) = P r^2 / ((beta p + Om) unit)`.
    fn at_power(&self, power_w: f64, time_weight: f64, price: f64, near: ScalarEfficiency) -> Upload {
        let (full_band_snr, per_second) = (power_w / self.noise_w, self.weight * power_w + time_weight);
        let efficiency =
            Stationarity::FixedPower.solve(price / (per_second * self.unit_s) * full_band_snr * full_band_snr, near);
        let upload = self.at(efficiency, full_band_snr / efficiency.snr);
        // `d ln t / d ln y`; that of `w` is `-1 - time_slope`.
        let (time_slope, slope) = (efficiency.q / efficiency.snr, Stationarity::FixedPower.slope(efficiency));
        let time_by_price = upload.seconds * time_slope / slope;
        let share_by_price = upload.share * (1.0 + time_slope) / slope;
        Upload {
            power_w,
            time_by_weight: time_by_price * time_weight / per_second,
            time_by_price,
            share_by_price,
            ..upload
        }
    }

    fn at(&self, efficiency: ScalarEfficiency, share: f64) -> Upload {
        let (seconds, power_w) = (self.unit_s / (share * efficiency.nats), self.noise_w * share * efficiency.snr);
        Upload { seconds, share, power_w, efficiency, ..Upload::default() }
    }
}
