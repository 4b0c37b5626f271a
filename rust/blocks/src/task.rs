//! Reads the phones of eight users with split tasks from a problem's columns.

use crate::phone::Phone;
use coopmec_model::problem::{Column, Columns};
use coopmec_model::tolerances::BITS_ROUNDING;
use coopmec_numerics::lanes::memory::gather_or;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// The columns that both the phone and the radio need. A lane without a user has no bits.
#[derive(Clone, Copy)]
pub struct Task<V> {
    pub cycles: V,
    pub deadline: V,
    pub weight: V,
}

impl<V: Lanes> Task<V> {
    /// `no_deadline` goes in the lanes without a user.
    #[inline(always)]
    pub fn read(columns: &Columns, users: &[u32; WIDTH], no_deadline: f64) -> Self {
        Self {
            cycles: gather_or(&columns[Column::CyclesPerBit], users, 1.0),
            deadline: gather_or(&columns[Column::DeadlineS], users, no_deadline),
            weight: gather_or(&columns[Column::Weight], users, 1.0),
        }
    }

    /// Users send only where `connected` is positive. Those who must and cannot have `least > most`.
    #[inline(always)]
    pub fn phone(&self, columns: &Columns, users: &[u32; WIDTH], connected: V) -> Phone<V> {
        macro_rules! read {
            ($column:ident) => {
                gather_or::<V>(&columns[Column::$column], users, 0.0)
            };
        }
        let (bits, hz_per_bit) = (read!(TaskBits), self.cycles / self.deadline);
        let local = self.weight * read!(Capacitance) * self.cycles * hz_per_bit * hz_per_bit;
        let most = connected.only_if_positive(read!(MaxOffloadBits).min(bits));
        let least = beyond_cpu(bits, read!(MaxCpuHz) / hz_per_bit, most).max(read!(MinOffloadBits));
        Phone {
            cubic: local,
            inv_triple_cubic: V::one() / (local * 3.0),
            bits,
            breakpoint: read!(MinCpuHz) / hz_per_bit,
            min_sent: least,
            max_sent: most,
        }
    }
}

/// The bits that a phone which can run `fastest` of them must send.
#[inline(always)]
fn beyond_cpu<V: Lanes>(bits: V, fastest: V, most: V) -> V {
    let beyond = bits - fastest;
    // Rounding must not leave the phone more than it can run.
    let beyond = fastest.if_less(bits - beyond, (beyond * (1.0 + f64::EPSILON)).min(bits), beyond);
    let beyond = beyond.if_less((bits - most) * BITS_ROUNDING + most, beyond.min(most), beyond);
    beyond.if_less(bits * BITS_ROUNDING, V::zero(), beyond)
}
