//! Proofs of infeasibility in closed form: of a user by itself, and of the users of one band.

use crate::workspace::Solver;
use coopmec_model::problem::{Access, Column, Problem};
use coopmec_model::solution::{Cause, Reason};
use coopmec_numerics::lanes::{Lanes, WIDTH};
use std::f64::consts::LN_2;

/// A need must pass what there is by this share, which rounding cannot explain.
const MARGIN: f64 = 1e-12;

/// A user who must send.
struct Sender {
    user: usize,
    bits: f64,
    /// The longest time that a path leaves it, and the bits that its paths' rates let through in theirs.
    window: f64,
    carried: f64,
}

fn sender<V: Lanes>(solver: &Solver<V>, user: usize) -> Option<Sender> {
    let (work, place) = solver.layout.positions[user];
    let (block, lane) = (&solver.space.blocks[work as usize].block, place as usize % WIDTH);
    let own = &block.users[place as usize / WIDTH];
    let mut sender = Sender { user, bits: own.phone.min_sent.lane(lane), window: 0.0, carried: 0.0 };
    for path in block.paths.iter().filter(|path| path.server_hz.lane(lane) > 0.0) {
        let (window, rate) = (own.deadline.lane(lane) - path.latency.lane(lane), path.rate.lane(lane));
        if window > 0.0 {
            sender.window = sender.window.max(window);
            sender.carried += if rate > 0.0 { rate * window } else { f64::INFINITY };
        }
    }
    (sender.bits > 0.0).then_some(sender)
}

impl Sender {
    /// `W`, the signal-to-noise ratio of a watt on all of it, and the cap on watts.
    fn radio(&self, problem: &Problem) -> (f64, f64, f64) {
        let (columns, cell) = (&problem.columns, problem.network.user_cell[self.user] as usize);
        let snr_per_watt = columns[Column::ChannelGain][self.user] / columns[Column::NoiseW][cell];
        (columns[Column::BandwidthHz][cell], snr_per_watt, columns[Column::MaxPowerW][self.user])
    }

    /// Even with its whole band for its longest window.
    fn shortage(&self, problem: &Problem) -> Option<Reason> {
        let (bandwidth, snr_per_watt, cap) = self.radio(problem);
        let heard = bandwidth > 0.0 && problem.columns[Column::ChannelGain][self.user] > 0.0 && cap > 0.0;
        let allowed = if heard { problem.columns[Column::MaxOffloadBits][self.user] } else { 0.0 };
        let rows = || vec![self.user as u32];
        if self.bits > allowed || self.bits > self.carried * (1.0 + MARGIN) {
            return Some(Reason::infeasible(Cause::User, rows(), self.bits, allowed.min(self.carried)));
        }
        let watts = (self.bits * LN_2 / (bandwidth * self.window)).exp_m1() / snr_per_watt;
        (watts > cap * (1.0 + MARGIN)).then(|| Reason::infeasible(Cause::Power, rows(), watts, cap))
    }

    /// The Hz that it needs at its cap: on the share `w` of the band, `bits = window W w log2(1 + snr / w)`.
    fn least_band(&self, problem: &Problem) -> f64 {
        let (bandwidth, snr_per_watt, cap) = self.radio(problem);
        let (snr, nats) = (snr_per_watt * cap, self.bits * LN_2 / (bandwidth * self.window));
        // `w` rises to its root from below, so every round's value is a valid need.
        let better = |share: f64| nats / (snr / share).ln_1p();
        let mut share = (nats * 1e-6).min(better(nats * 1e-6));
        for _ in 0..1000 {
            let next = better(share);
            if next.is_nan() || next <= share * (1.0 + MARGIN) {
                break;
            }
            share = next;
        }
        if share > 0.0 { share * bandwidth } else { 0.0 }
    }
}

fn band_shortage(problem: &Problem, senders: &[Sender]) -> Option<Reason> {
    let mut needs = vec![0.0; problem.network.cells];
    for sender in senders {
        needs[problem.network.user_cell[sender.user] as usize] += sender.least_band(problem);
    }
    let mut bands = needs.iter().zip(&problem.columns[Column::BandwidthHz]).zip(0..);
    let ((&needed, &available), cell) =
        bands.find(|((needed, available), _)| **needed > **available * (1.0 + MARGIN))?;
    Some(Reason::infeasible(Cause::Band, vec![cell], needed, available))
}

/// `solver` must be loaded for the cost.
pub fn shortage<V: Lanes>(solver: &Solver<V>) -> Option<Reason> {
    let problem = solver.problem;
    let senders: Vec<Sender> = (0..problem.network.users).filter_map(|user| sender(solver, user)).collect();
    let alone = senders.iter().find_map(|sender| sender.shortage(problem));
    alone.or_else(|| if problem.access == Access::Fdma { band_shortage(problem, &senders) } else { None })
}
