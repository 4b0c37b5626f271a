//! A bit set over a component's options.

use std::ops::Range;

#[derive(Clone)]
pub struct OptionSet(Vec<u64>);

impl OptionSet {
    pub fn all(options: usize) -> Self {
        Self((0..options).step_by(64).map(|first| u64::MAX >> 64usize.saturating_sub(options - first)).collect())
    }

    pub fn contains(&self, option: usize) -> bool {
        self.0[option / 64] >> (option % 64) & 1 == 1
    }

    pub fn remove(&mut self, option: usize) {
        self.0[option / 64] &= !(1 << (option % 64));
    }

    /// Removes the others of a user's options.
    pub fn fix(&mut self, all: Range<usize>, option: usize) {
        all.filter(|&other| other != option).for_each(|other| self.remove(other));
    }

    pub fn within(&self, range: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        range.filter(|&option| self.contains(option))
    }

    /// In order.
    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().zip((0..).step_by(64)).flat_map(|(&word, first)| {
            let rest = std::iter::successors(Some(word), |word| Some(word & word.wrapping_sub(1)));
            rest.take_while(|&word| word != 0).map(move |word| first + word.trailing_zeros() as usize)
        })
    }
}
