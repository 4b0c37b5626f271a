//! Eight users' constants, and the range of bits that each may send.

use coopmec_blocks::phone::Phone;
use coopmec_blocks::task::Task;
use coopmec_model::problem::{Column, Columns};
use coopmec_model::tolerances::BITS_ROUNDING;
use coopmec_numerics::lanes::memory::gather_or;
use coopmec_numerics::lanes::{Lanes, WIDTH};
use std::f64::consts::LN_2;

/// A radio is left unused if it needs more watts than this for a signal as strong as the noise,
/// or more than this many times its cap.
const DEAF: f64 = 1e80;

#[derive(Clone, Copy)]
pub struct User<V> {
    /// `most` is 0 for a user who sends nothing.
    pub phone: Phone<V>,
    /// The bits between `least` and `most` on the cubic part of the phone's energy, and on the linear part.
    pub widths: [V; 2],
    pub cycles: V,
    pub deadline: V,
    /// `N / h`, in watts.
    pub noise: V,
    /// `b = ln 2 / W`: a bit takes `b / y` seconds of the whole band.
    pub airtime: V,
    /// `beta b N / h` and `b N / (h Pmax)`. Times `(e^y - 1) / y` they are a bit's joules, and its seconds at the cap.
    pub energy: V,
    pub draw: V,
    /// One over the number of its open routes.
    pub inv_routes: V,
}

impl<V: Lanes> User<V> {
    #[inline(always)]
    pub fn read(columns: &Columns, indices: &[u32; WIDTH], noise_w: V, bandwidth: V) -> Self {
        let read = |column, missing| read::<V>(&columns[column], indices, missing);
        let task @ Task { cycles, deadline, weight } = Task::read(columns, indices, 1.0);
        let power = read(Column::MaxPowerW, 1.0);
        let noise = noise_w / read(Column::ChannelGain, 0.0);
        let heard = bandwidth.only_if_positive(noise.max(noise / power).only_if_less(V::splat(DEAF), V::one()));
        let (noise, airtime) = (heard.only_if_positive(noise), heard.only_if_positive(V::splat(LN_2) / bandwidth));
        Self {
            phone: task.phone(columns, indices, heard),
            widths: [V::zero(); 2],
            cycles,
            deadline,
            noise,
            airtime,
            energy: weight * noise * airtime,
            draw: heard.only_if_positive(noise * airtime / power),
            inv_routes: V::zero(),
        }
    }

    /// Makes the phone charge 1 for all the forced bits, and everything else free.
    #[inline(always)]
    pub fn count_unsent(&mut self, radios: bool) {
        let (bits, zero) = (self.phone.min_sent, V::zero());
        let local = bits.recip_or_zero();
        self.phone = Phone {
            cubic: local,
            inv_triple_cubic: V::zero(),
            bits,
            breakpoint: bits.max(V::one()),
            min_sent: zero,
            max_sent: bits,
        };
        self.phone.cubic = local / (self.phone.breakpoint * self.phone.breakpoint);
        self.energy = zero;
        self.draw = if radios { self.draw } else { zero };
        // Without a cap on power, any bits can be sent in no time.
        self.airtime = self.draw.if_positive(self.airtime, zero);
    }

    /// Narrows the range of `u` to what could pay, when no bit is sent for less than `cheapest`.
    #[inline(always)]
    pub fn narrow(&mut self, cheapest: V) {
        let Phone { min_sent: least, bits, breakpoint: slowest, .. } = self.phone;
        let most = cheapest.only_if_less(V::splat(f64::INFINITY), self.phone.max_profitable(cheapest));
        let kink = (bits - slowest).min(most).max(least);
        self.phone.max_sent = most;
        self.widths = [kink - least, most - kink];
        for width in &mut self.widths {
            *width = (*width - most * (0.25 * BITS_ROUNDING)).only_if_positive(*width);
        }
    }
}

/// One copy of `gather_or` for all columns.
#[inline(never)]
pub fn read<V: Lanes>(values: &[f64], indices: &[u32; WIDTH], missing: f64) -> V {
    on_lanes!(gather_or(values, indices, missing))
}
