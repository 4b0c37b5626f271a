//! An open branch of the search.

use crate::offer::Frame;
use std::sync::Arc;

/// Some of a part's choices.
#[derive(Clone)]
pub struct ChoiceSet(Vec<u64>);

impl ChoiceSet {
    pub fn new(choices: usize, members: impl Iterator<Item = u32>) -> Self {
        let mut words = vec![0; choices.div_ceil(64)];
        members.for_each(|choice| words[choice as usize / 64] |= 1 << (choice % 64));
        Self(words)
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
    pub choices: ChoiceSet,
    pub frames: Vec<Frame>,
    /// Its parent's; none at the root.
    pub prices: Arc<[f64]>,
    /// A guess of what their bound lacks here.
    pub lacking: Option<f64>,
}
