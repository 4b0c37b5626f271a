//! What a user with a split task would pay for a path, at the radio's prices in an allocation. No bound rests on this.
//!
//! Besides the upload's own cost, a bit costs `fee + (upload root + sqrt K + sqrt(c mu))^2 / window`.

use coopmec_blocks::gather;
use coopmec_model::allocation::{Allocation, UserResult};
use coopmec_model::model::Model;
use coopmec_model::problem::Access;
use coopmec_model::user::User;
use coopmec_numerics::lanes::{Lanes, WIDTH, portable::Portable as V};
use std::f64::consts::LN_2;

/// The range of spectral efficiencies that is searched, in nats, and the steps of the search.
const NATS: [f64; 2] = [1e-7, 500.0];
const STEPS: usize = 18;

pub fn may_send(user: &User) -> bool {
    user.max_sent > 0.0 && user.uplink.works()
}

pub struct Demand<'a> {
    pub user: &'a User,
    pub result: &'a UserResult,
    /// What one more offloaded bit is worth.
    value: f64,
    /// The deadline, less the frame under TDMA.
    pub window_s: f64,
    time_price: f64,
    max_nats: f64,
}

/// One bit's upload: its energy and airtime in joules, and the root of what it pays for a second of band and power.
#[derive(Clone, Copy)]
pub struct Upload {
    pub joules: f64,
    pub root: f64,
}

impl<'a> Demand<'a> {
    pub fn of_cell(model: &Model<'a>, allocation: &'a Allocation, cell: usize) -> Vec<Self> {
        let demand = |index: usize| {
            let (user, result, own) = (&model.users[index], &allocation.users[index], &allocation.cells[cell]);
            let saving =
                gather::phones(&[user; WIDTH], V::one()).marginal_energy(V::splat(result.offloaded_bits)).lane(0);
            let value = result.bit_price.max(if result.offloaded_bits < user.max_sent { saving } else { 0.0 });
            // With bands the cap on power has a price instead.
            let cap_w = if model.access == Access::Tdma { user.uplink.max_power_w } else { f64::INFINITY };
            let max_nats = (cap_w * user.uplink.snr_per_watt).ln_1p().min(NATS[1]);
            Self { user, result, value, window_s: user.deadline_s - own.frame_s, time_price: own.time_price, max_nats }
        };
        let members = model.network.members.of(cell).iter().map(|&user| user as usize);
        members.filter(|&user| may_send(&model.users[user])).map(demand).collect()
    }

    fn upload(&self, nats: f64) -> Upload {
        let (uplink, result) = (&self.user.uplink, self.result);
        let seconds = LN_2 / (uplink.bandwidth_hz * nats);
        let joules = seconds * nats.exp_m1() / uplink.snr_per_watt;
        Upload {
            joules: self.user.weight * joules + self.time_price * seconds,
            root: (result.band_price * LN_2 / nats + result.power_price * joules).sqrt(),
        }
    }

    /// What a bit is worth after this upload.
    pub fn net_value(&self, upload: Upload) -> f64 {
        self.value - upload.joules
    }

    /// The highest `sqrt K + sqrt(c mu)` at which a path with this fee and latency breaks even, and its upload.
    pub fn break_even(&self, fee: f64, latency_s: f64) -> (f64, Upload) {
        let window_s = (self.window_s - latency_s).max(1e-300);
        let at = |log_nats: f64| {
            let upload = self.upload(log_nats.exp());
            let level = (self.net_value(upload) - fee) * window_s;
            (level.abs().sqrt().copysign(level) - upload.root, upload)
        };
        // A golden-section search in `ln y`. Its inner points lie symmetrically between the ends.
        let ends = [NATS[0].min(self.max_nats).ln(), self.max_nats.ln()];
        let [mut near, mut far] = ends;
        let mut inner = near + 0.381_966_011_250_105 * (far - near);
        let mut best = at(inner);
        for _ in 0..STEPS {
            let other = near + far - inner;
            match at(other) {
                found if found.0 > best.0 => (near, inner, best) = (inner, other, found),
                _ => (near, far) = (other, near),
            }
        }
        Some(at(ends[1])).filter(|at_cap| at_cap.0 > best.0).unwrap_or(best)
    }
}
