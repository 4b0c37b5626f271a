//! TODO
use crate::instance::block::Tariff;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::layout::Shape;
#[derive(Default)]
pub struct Tolls<V>(Vec<V>);
impl<V: Lanes> Tolls<V> {
    #[inline(always)]
    pub fn at<'a>(&'a mut self, _: &Shape, tariffs: &'a [Tariff<V>], _: V) -> (&'a [Tariff<V>], V) { self.0.clear(); (tariffs, V::zero()) }
}
