//! An open branch of the search.

use super::history::Lesson;
use crate::dual::Limits;
use crate::model::part::Part;
use std::sync::Arc;

/// Some of a part's choices.
#[derive(Clone)]
pub struct ChoiceSet(Vec<u64>);

impl ChoiceSet {
    fn all(choices: usize) -> Self {
        Self((0..choices).step_by(64).map(|first| u64::MAX >> 64usize.saturating_sub(choices - first)).collect())
    }

    pub fn remove(&mut self, choice: u32) {
        self.0[choice as usize / 64] &= !(1 << (choice % 64));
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
    pub choices: ChoiceSet,
    pub limits: Limits,
    /// Its parent's; none at the root.
    pub prices: Arc<[f64]>,
    /// A guess of what their bound lacks here.
    pub lacking: Option<f64>,
    /// The cut that made it.
    pub lesson: Option<Lesson>,
}

impl Node {
    pub fn root(part: &Part, bound: f64) -> Self {
        let choices = ChoiceSet::all(part.choices.len());
        Self { bound, choices, limits: Limits::widest(part), prices: Arc::default(), lacking: None, lesson: None }
    }
}
