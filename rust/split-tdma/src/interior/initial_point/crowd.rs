//! A cell's users treated as one, and the frame at which airtime and CPU time are worth the same to it.

use crate::instance::block::{Block, FrameRange};
use coopmec_numerics::lambert::SpectralEfficiency;
use coopmec_numerics::lanes::Lanes;

/// The spectral efficiency that the forced bits may need at the start.
const SANE_NATS: f64 = 5.5;
/// The first frame weighs the servers' price by this share, which errs on the long side.
const CLEARING_SHARE: f64 = 0.64;

/// A cell's users added up, as they would act if servers were free.
pub struct AggregateUser<V> {
    /// The cycles that they would offload, must offload, and would keep.
    wanted: V,
    forced: V,
    kept: V,
    /// `1 / sum c sqrt(c / (3 A))`, the reciprocal of the cycles kept per `sqrt(mu / tau)`.
    relief: V,
    nats_per_cycle: V,
    noise: V,
    pub deadline: V,
    /// Their mean `c`, and what their first bit saves on average.
    pub cycles: V,
    pub saving: V,
}

/// A first frame, as `T - low`, with its `lambda` and `mu`.
pub struct Equilibrium<V> {
    pub above: V,
    pub time_price: V,
    pub level: V,
}

impl<V: Lanes> AggregateUser<V> {
    #[inline(always)]
    pub fn new(block: &Block<V>, range: FrameRange<V>) -> Self {
        let mut sums = [V::zero(); 8];
        for user in &block.users {
            let phone = &user.phone;
            let bits = phone
                .offloaded(phone.best_local_bits(user.noise * block.cell.inv_bandwidth))
                .max(phone.max_sent * 0.02);
            let flexible = (phone.max_sent - phone.min_sent).only_if_positive(user.cycles);
            let relief = flexible.only_if_positive((user.cycles * phone.inv_triple_cubic).sqrt().at_most(1e100));
            let cycles = bits * user.cycles;
            let terms = [
                cycles,
                phone.min_sent * user.cycles,
                flexible * (phone.bits - bits),
                flexible * relief,
                bits,
                bits * user.noise.sqrt(),
                cycles * user.deadline.recip(),
                bits * phone.marginal_energy(V::zero()),
            ];
            for (sum, term) in sums.iter_mut().zip(terms) {
                *sum += term;
            }
        }
        for sum in &mut sums {
            *sum = sum.group_sum(block.lanes_per_cell).at_least(1e-100);
        }
        let [wanted, forced, kept, relief, bits, root_noise, hz, saved] = sums;
        let (inv_bits, root_noise) = (bits.recip(), root_noise * bits.recip());
        Self {
            wanted,
            forced,
            kept,
            relief: V::splat(1e-99).only_if_less(relief, relief.recip()),
            nats_per_cycle: bits * block.cell.inv_bandwidth * wanted.recip(),
            noise: root_noise * root_noise,
            deadline: (wanted * hz.recip()).max(range.high),
            cycles: wanted * inv_bits,
            saving: saved * inv_bits,
        }
    }

    /// The time price, and the server price that clears `capacity`, at a frame.
    #[inline(always)]
    fn prices(&self, frame: V, capacity: V) -> (V, V) {
        let window = self.deadline - frame;
        let served = (capacity * window).min(self.wanted);
        let nats = (served.max(self.forced) * self.nats_per_cycle * frame.recip()).at_most(300.0);
        let kept = self.kept + self.wanted - served;
        let clearing = (kept - self.kept) * self.relief * ((kept + self.kept) * self.relief) * window;
        (self.noise * SpectralEfficiency::at(nats).q, clearing)
    }

    /// Bisects on `lambda tau = mu F`.
    #[inline(always)]
    pub fn balance(&self, block: &Block<V>, range: FrameRange<V>, capacity: V, least_frame: f64) -> Equilibrium<V> {
        let span = range.high - range.low;
        // Bisecting the square root of the share resolves short frames better.
        let (mut root, mut step) = (V::splat(0.5), 0.23);
        for _ in 0..4 {
            let frame = (root * root).mul_add(span, range.low);
            let (time_price, clearing) = self.prices(frame, capacity);
            let window = self.deadline - frame;
            let longer = (clearing * capacity * CLEARING_SHARE)
                .only_if_less(time_price * window, capacity * window - self.forced);
            root = longer.if_positive(root + step, root - step);
            step *= 0.5;
        }
        // An overloaded server is a better start than an absurd power.
        let sane = (sane_frame(block) - range.low).min(span * 0.7);
        let above = ((root * root).at_least(least_frame) * span).max(sane);
        let frame = range.low + above;
        let (time_price, clearing) = self.prices(frame, capacity);
        let by_airtime = time_price * (self.deadline - frame) * capacity.recip();
        Equilibrium { above, time_price, level: by_airtime.max(clearing * 0.05) }
    }
}

/// The shortest frame in which the forced bits need no absurd power.
#[inline(always)]
fn sane_frame<V: Lanes>(block: &Block<V>) -> V {
    let mut nat_seconds = V::zero();
    for user in &block.users {
        nat_seconds = user.phone.min_sent.mul_add(user.inv_capped_nats.at_least(1.0 / SANE_NATS), nat_seconds);
    }
    nat_seconds.group_sum(block.lanes_per_cell) * block.cell.inv_bandwidth
}
