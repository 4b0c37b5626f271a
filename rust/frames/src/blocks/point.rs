//! The variables of a block: an allocation and its multipliers.

use coopmec_floor::kernel::radio::Efficiency;
use coopmec_floor::lanes::Lanes;

/// A quantity that must stay positive, and its multiplier. A pair that does not exist has slack 0.
#[derive(Clone, Copy)]
pub struct Pair<V> {
    pub slack: V,
    pub price: V,
}

impl<V: Lanes> Pair<V> {
    #[inline(always)]
    pub fn zero() -> Self {
        Self { slack: V::zero(), price: V::zero() }
    }

    #[inline(always)]
    pub fn product(self) -> V {
        self.slack * self.price
    }
}

#[derive(Clone, Copy)]
pub struct UserPoint<V> {
    /// `(u - umin, zl)` and `(umax - u, zu)`
    pub lower: Pair<V>,
    pub upper: Pair<V>,
    /// The multiplier of `u = tau sum v`.
    pub nu: V,
    /// `u - tau sum v`
    pub uncarried: V,
    pub radio: Efficiency<V>,
}

#[derive(Clone, Copy)]
pub struct CellPoint<V> {
    /// `(T - low, .)` and `(high - T, eta)`
    pub lower: Pair<V>,
    pub upper: Pair<V>,
    /// `(T - sum t, lambda)`
    pub airtime: Pair<V>,
    /// The weighted energy of the cell's users.
    pub energy: V,
}

pub struct Point<V> {
    pub cell: CellPoint<V>,
    pub users: Vec<UserPoint<V>>,
    /// `(v, s)`, row by row and within a row route by route.
    pub routes: Vec<Pair<V>>,
    /// The Hz that each cell takes on each of its routes.
    pub loads: Vec<V>,
}

impl<V: Lanes> Point<V> {
    pub fn new(rows: usize, routes: usize) -> Self {
        let (zero, pair) = (V::zero(), Pair::zero());
        let radio = Efficiency { nats: zero, snr: zero, q: zero };
        Self {
            cell: CellPoint { lower: pair, upper: pair, airtime: pair, energy: zero },
            users: vec![UserPoint { lower: pair, upper: pair, nu: zero, uncarried: zero, radio }; rows],
            routes: vec![pair; rows * routes],
            loads: vec![zero; routes],
        }
    }
}
