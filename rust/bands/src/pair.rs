//! An inequality's slack and its price, whose product is driven to a falling target.

use coopmec_floor::lanes::Lanes;

/// Keeps a divisor a normal number.
pub const TINY: f64 = 1e-300;

/// `1 / value`, and finite at 0.
#[inline(always)]
pub fn per<V: Lanes>(value: V) -> V {
    value.at_least(TINY).recip()
}

/// How much of a Newton step is taken.
#[derive(Clone, Copy)]
pub struct Stride {
    /// The products aim at this share of their weights.
    pub target: f64,
    pub length: f64,
    /// Whether each price and each user cuts its own step short. If not, `length` must be safe for all.
    pub apart: bool,
}

impl Stride {
    /// A positive number keeps at least this share of its value.
    const KEPT: f64 = 0.02;

    /// Moves a positive number, and notes its relative fall in `steepest`.
    #[inline(always)]
    pub fn shift<V: Lanes>(self, value: V, change: V, steepest: &mut V) -> V {
        if !self.apart {
            *steepest = (-change * per(value)).max(*steepest);
        }
        (change * self.length + value).max(value * Self::KEPT)
    }
}

/// An absent inequality has the price 0.
#[derive(Clone, Copy)]
pub struct Pair<V> {
    pub slack: V,
    pub price: V,
}

impl<V: Lanes> Pair<V> {
    #[inline(always)]
    pub fn absent() -> Self {
        Self { slack: V::one(), price: V::zero() }
    }

    #[inline(always)]
    pub fn product(self) -> V {
        self.slack * self.price
    }

    /// The joules by which a resource's load and slack miss its capacity.
    #[inline(always)]
    pub fn residual(self, load: V, capacity: V) -> V {
        self.price * (load + self.slack - capacity).abs()
    }

    /// A resource's own part of its Newton equation: the diagonal, and the right side without the load.
    #[inline(always)]
    pub fn equation(self, capacity: V, target: V) -> (V, V) {
        let per_price = self.price.recip_or_zero();
        (
            self.price.if_positive(self.slack * per_price, V::one()),
            self.price.if_positive(target * per_price - capacity, V::zero()),
        )
    }

    /// Moves a resource's price by about `change`, and returns the change that others should reckon with.
    #[inline(always)]
    pub fn reprice(&mut self, change: V, fullness: V, target: V, stride: Stride, steepest: &mut V) -> V {
        let per_price = self.price.recip_or_zero();
        let mut relative = change * per_price;
        if stride.apart {
            // Loads grow as `1 / sqrt(price)`, so today's flows would fill it at `fullness^2` of its price.
            let lowest = (fullness * fullness * 0.25).at_most(0.25).at_least(0.01);
            relative = relative.max(lowest - 1.0).at_most(5.0);
        } else {
            *steepest = (relative * 0.5).max(relative * -1.5).max(*steepest);
        }
        let widening = self.price.if_positive(target * per_price - self.slack * (relative + 1.0), V::zero());
        let change = self.price * relative;
        *self =
            Self { slack: stride.shift(self.slack, widening, steepest), price: change * stride.length + self.price };
        change
    }

    /// Sets the slack that goes with a resource's price at the start of a path.
    #[inline(always)]
    pub fn centre(&mut self, capacity: V, target: V) {
        self.slack = self.price.if_positive((target * per(self.price)).min(capacity), V::one());
    }

    /// Moves a resource's price most of the way to where today's flows would fill it.
    #[inline(always)]
    pub fn haggle(&mut self, fullness: V) {
        let fullness = fullness.at_least(0.01).at_most(100.0);
        self.price = self.price * fullness * fullness.sqrt();
    }
}
