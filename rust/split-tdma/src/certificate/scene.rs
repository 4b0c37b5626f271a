//! What a proof is about.

use super::owners::Owners;
use crate::instance::Instance;
use crate::instance::block::FrameRange;
use crate::iterate::Iterate;

/// A point, and by block the frames that the bound must cover.
#[derive(Clone, Copy)]
pub struct Scene<'a, V> {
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
    pub owners: &'a Owners<V>,
}

impl<'a, V> Scene<'a, V> {
    pub fn priced(self, owners: &'a Owners<V>) -> Priced<'a, V> {
        Priced { instance: self.instance, iterate: self.iterate, ranges: self.ranges, owners }
    }
}
