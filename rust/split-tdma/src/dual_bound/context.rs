//! What a proof is about.

use super::network_prices::NetworkPrices;
use crate::instance::Instance;
use crate::instance::block::FrameRange;
use crate::iterate::Iterate;

/// A point, and by block the frames that the bound must cover.
#[derive(Clone, Copy)]
pub struct Context<'a, V> {
    pub instance: &'a Instance<'a, V>,
    pub iterate: &'a Iterate<V>,
    pub ranges: &'a [FrameRange<V>],
}

/// The same with the prices of the bound.
#[derive(Clone, Copy)]
pub struct Priced<'a, V> {
    pub instance: &'a Instance<'a, V>,
    pub iterate: &'a Iterate<V>,
    pub ranges: &'a [FrameRange<V>],
    pub prices: &'a NetworkPrices<V>,
}

impl<'a, V> Context<'a, V> {
    pub fn priced(self, prices: &'a NetworkPrices<V>) -> Priced<'a, V> {
        Priced { instance: self.instance, iterate: self.iterate, ranges: self.ranges, prices }
    }
}
