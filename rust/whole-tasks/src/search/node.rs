//! An open branch of the search.

use super::pseudocosts::Observation;
use crate::dual::Bounds;
use crate::model::component::Component;
use std::sync::Arc;

/// Some of a part's choices.
#[derive(Clone)]
pub struct OptionSet(Vec<u64>);

impl OptionSet {
    fn all(options: usize) -> Self {
        Self((0..options).step_by(64).map(|first| u64::MAX >> 64usize.saturating_sub(options - first)).collect())
    }

    pub fn remove(&mut self, option: u32) {
        self.0[option as usize / 64] &= !(1 << (option % 64));
    }

    /// In order.
    pub fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        self.0.iter().zip((0..).step_by(64)).flat_map(|(&word, first)| {
            let rest = std::iter::successors(Some(word), |word| Some(word & word.wrapping_sub(1)));
            rest.take_while(|&word| word != 0).map(move |word| first + word.trailing_zeros())
        })
    }
}

#[derive(Clone)]
pub struct Node {
    pub bound: f64,
    pub options: OptionSet,
    pub limits: Bounds,
    /// Its parent's; none at the root.
    pub prices: Arc<[f64]>,
    /// A guess of what their bound lacks here.
    pub gap_j: Option<f64>,
    /// The cut that made it.
    pub observation: Option<Observation>,
}

impl Node {
    pub fn root(component: &Component, bound: f64) -> Self {
        let options = OptionSet::all(component.options.len());
        Self {
            bound,
            options,
            limits: Bounds::widest(component),
            prices: Arc::default(),
            gap_j: None,
            observation: None,
        }
    }
}
