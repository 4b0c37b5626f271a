//! *Tallies*: numbers of tasks that the search may branch on.
//!
//! Among tasks that are alike, deciding one only passes its shares to the next. Limiting how many
//! a server runs, or a cell sends, decides for all of them at once. Each tally has two rows, for
//! its upper and its lower limit.

use super::part::{Choice, Part, Resource, Term};
use crate::offer::Stage;
use std::collections::BTreeMap;

/// Fewer choices are as easily decided one by one.
const FEWEST_CHOICES: usize = 3;

/// The choices that pay for a row: all of them, or those of the tasks with one load.
type Key = (u32, Option<u64>);

fn keys<'a>(part: &'a Part, choice: &Choice) -> impl Iterator<Item = Key> + use<'a> {
    part.terms[choice.terms.clone()].iter().flat_map(|term| {
        let counts = matches!(term.stage, Stage::Server | Stage::Radio);
        let alike = (term.stage == Stage::Server).then_some((term.price, Some(term.work_s.to_bits())));
        counts.then_some((term.price, None)).into_iter().chain(alike)
    })
}

/// The first row of each tally.
fn list(part: &Part) -> BTreeMap<Key, u32> {
    let mut sizes = BTreeMap::new();
    part.choices.iter().flat_map(|choice| keys(part, choice)).for_each(|key| *sizes.entry(key).or_insert(0) += 1);
    let is_useful = |&(&(row, load), &size): &(&Key, &usize)| {
        size >= FEWEST_CHOICES && (load.is_none() || size < sizes[&(row, None)])
    };
    sizes.iter().filter(is_useful).map(|(&key, _)| key).zip((part.rows.len() as u32..).step_by(2)).collect()
}

/// The same part with tallies. Its timing prices move up by the new rows.
pub fn with_tallies(plain: &Part) -> Part {
    let tallies = list(plain);
    let mut part = Part { terms: Vec::new(), ..plain.clone() };
    part.rows.resize(plain.rows.len() + 2 * tallies.len(), Resource::Tally);
    let own_rows =
        |choice: &Choice| keys(plain, choice).filter_map(|key| tallies.get(&key)).flat_map(|&row| [row, row + 1]);
    for (cell, before) in part.cells.iter_mut().zip(&plain.cells) {
        let choices = plain.users[cell.users.start].choices.start..plain.users[cell.users.end - 1].choices.end;
        let mut added: Vec<u32> = plain.choices[choices.clone()].iter().flat_map(own_rows).collect();
        added.sort_unstable();
        added.dedup();
        cell.rows.extend(&added);
        for (choice, old) in part.choices[choices.clone()].iter_mut().zip(&plain.choices[choices]) {
            let first = part.terms.len();
            part.terms.extend(plain.terms[old.terms.clone()].iter().map(|&term| match term.stage {
                Stage::Room | Stage::Wait => {
                    Term { price: term.price + 2 * tallies.len() as u32, slot: term.slot + added.len() as u32, ..term }
                }
                _ => term,
            }));
            for (price, sign) in own_rows(old).zip([1.0, -1.0].into_iter().cycle()) {
                let slot = (before.rows.len() + added.partition_point(|&row| row < price)) as u32;
                part.terms.push(Term { price, slot, stage: Stage::Tally, work_s: sign });
            }
            choice.terms = first..part.terms.len();
        }
    }
    part
}
