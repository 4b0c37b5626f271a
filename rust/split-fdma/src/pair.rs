//! An inequality's slack and its price, whose product is driven to a falling target.

use coopmec_numerics::lanes::Lanes;

/// Keeps a divisor a normal number.
const TINY: f64 = 1e-300;
/// In one step a price or some bits keep at least the first share of their value, and a slack or a regret the second.
pub const KEPT: f64 = 0.055;
const SLACK_KEPT: f64 = 0.09;
/// The most relative rise of a price.
const MAX_RISE: f64 = 30.0;

/// `1 / value`, and finite at 0.
#[inline(always)]
pub fn inv<V: Lanes>(value: V) -> V {
    value.at_least(TINY).recip()
}

/// `sqrt(value)`, and its reciprocal or 0.
#[inline(always)]
pub fn root<V: Lanes>(value: V) -> (V, V) {
    let inv_root = value.only_if_positive(value.at_least(TINY).recip_sqrt());
    (value * inv_root, inv_root)
}

/// How much of a Newton step is taken.
#[derive(Clone, Copy)]
pub struct StepLength {
    /// The products aim at this share of their weights.
    pub target: f64,
    pub length: f64,
    /// Whether each price and each user cuts its own step short. If not, `length` must be safe for all.
    pub componentwise: bool,
}

impl StepLength {
    /// Moves a positive number, and notes its relative fall in `steepest`.
    #[inline(always)]
    pub fn shift<V: Lanes>(self, value: V, change: V, steepest: &mut V) -> V {
        if !self.componentwise {
            *steepest = (-change * inv(value)).max(*steepest);
        }
        (change * self.length + value).max(value * if self.componentwise { SLACK_KEPT } else { KEPT })
    }
}

/// What is asked of a resource.
#[derive(Clone, Copy)]
pub struct Usage<V> {
    pub load: V,
    pub capacity: V,
    /// The joules that its pair's target is a share of.
    pub weight: V,
}

impl<V: Lanes> Usage<V> {
    /// Of a band or a power cap.
    #[inline(always)]
    pub fn share(load: V, weight: V) -> Self {
        Self { load, capacity: V::one(), weight }
    }

    #[inline(always)]
    pub fn utilisation(self) -> V {
        self.capacity.only_if_positive(self.load * inv(self.capacity))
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
    pub fn residual(self, usage: Usage<V>) -> V {
        self.price * (usage.load + self.slack - usage.capacity).abs()
    }

    /// A resource's own part of its Newton equation: the diagonal, and the right side without the load.
    #[inline(always)]
    pub fn equation(self, capacity: V, target: V) -> (V, V) {
        let inv_price = self.price.recip_or_zero();
        (
            self.price.if_positive(self.slack * inv_price, V::one()),
            self.price.only_if_positive(target * inv_price - capacity),
        )
    }

    /// Moves a resource's price by about `change`, and returns the change that others should reckon with.
    #[inline(always)]
    pub fn reprice(&mut self, change: V, usage: Usage<V>, stride: StepLength, steepest: &mut V) -> V {
        let inv_price = self.price.recip_or_zero();
        // Where a resource makes up the whole price of a stage, costs and loads follow the root of its price.
        // So a relative change `x` multiplies the price by `1 + x + bend x^2`, part of the way to `(1 + x / 2)^2`.
        let bend = (self.price * usage.load * inv(usage.weight)).at_most(1.0) * 0.16;
        let mut relative = change * inv_price;
        if stride.componentwise {
            relative = relative.max((bend * -1.2 - 1.0) * (1.0 - KEPT)).at_most(MAX_RISE);
        } else {
            *steepest = (relative * 0.5).max(relative * -1.3).max(*steepest);
        }
        let widening = usage.weight * stride.target * inv_price - self.slack * (relative + 1.0);
        let (change, taken) = (self.price * relative, relative * stride.length);
        self.slack = stride.shift(self.slack, self.price.only_if_positive(widening), steepest);
        self.price = self.price * taken.mul_add(taken.mul_add(bend, V::one()), V::one());
        change
    }

    /// Starts a resource on a path: raises a price that is far too low for the target, and sets the slack.
    #[inline(always)]
    pub fn centre(&mut self, usage: Usage<V>, target: f64) {
        let least = usage.weight * (target * 0.6) * inv(usage.capacity);
        self.price = self.price.only_if_positive(self.price.max(least));
        self.slack = self.price.if_positive((usage.weight * target * inv(self.price)).min(usage.capacity), V::one());
    }

    /// Moves a resource's price halfway, in logarithms, to where today's flows would fill it.
    #[inline(always)]
    pub fn haggle(&mut self, usage: Usage<V>) {
        self.price = self.price * usage.utilisation().at_least(0.01).at_most(100.0);
    }
}
