//! *Tallies*: numbers of tasks that the search may branch on.
//!
//! Among tasks that are alike, deciding one only passes its shares to the next. Limiting how many
//! a server runs, or a cell sends, decides for all of them at once. Each tally has two rows, for
//! its upper and its lower limit.

use super::component::{Component, Resource, TaskOption, Term};
use crate::cost::TermKind;
use std::collections::BTreeMap;

/// Fewer choices are as easily decided one by one.
const FEWEST_CHOICES: usize = 3;

/// The choices that pay for a row: all of them, or those of the tasks with one load.
type Key = (u32, Option<u64>);

fn keys<'a>(component: &'a Component, option: &TaskOption) -> impl Iterator<Item = Key> + use<'a> {
    component.terms[option.terms.clone()].iter().flat_map(|term| {
        let counts = matches!(term.stage, TermKind::Server | TermKind::Radio);
        let alike = (term.stage == TermKind::Server).then_some((term.price, Some(term.work_s.to_bits())));
        counts.then_some((term.price, None)).into_iter().chain(alike)
    })
}

/// The first row of each tally.
fn list(component: &Component) -> BTreeMap<Key, u32> {
    let mut sizes = BTreeMap::new();
    component
        .options
        .iter()
        .flat_map(|option| keys(component, option))
        .for_each(|key| *sizes.entry(key).or_insert(0) += 1);
    let is_useful = |&(&(row, load), &size): &(&Key, &usize)| {
        size >= FEWEST_CHOICES && (load.is_none() || size < sizes[&(row, None)])
    };
    sizes.iter().filter(is_useful).map(|(&key, _)| key).zip((component.rows.len() as u32..).step_by(2)).collect()
}

/// The same part with tallies. Its timing prices move up by the new rows.
pub fn with_cardinality_rows(plain: &Component) -> Component {
    let tallies = list(plain);
    let mut component = Component { terms: Vec::new(), ..plain.clone() };
    component.rows.resize(plain.rows.len() + 2 * tallies.len(), Resource::Cardinality);
    let own_rows =
        |option: &TaskOption| keys(plain, option).filter_map(|key| tallies.get(&key)).flat_map(|&row| [row, row + 1]);
    for (cell, before) in component.cells.iter_mut().zip(&plain.cells) {
        let options = plain.users[cell.users.start].options.start..plain.users[cell.users.end - 1].options.end;
        let mut added: Vec<u32> = plain.options[options.clone()].iter().flat_map(own_rows).collect();
        added.sort_unstable();
        added.dedup();
        cell.rows.extend(&added);
        for (option, old) in component.options[options.clone()].iter_mut().zip(&plain.options[options]) {
            let first = component.terms.len();
            component.terms.extend(plain.terms[old.terms.clone()].iter().map(|&term| match term.stage {
                TermKind::FrameDeadline | TermKind::FrameDelay => {
                    Term { price: term.price + 2 * tallies.len() as u32, slot: term.slot + added.len() as u32, ..term }
                }
                _ => term,
            }));
            for (price, sign) in own_rows(old).zip([1.0, -1.0].into_iter().cycle()) {
                let slot = (before.rows.len() + added.partition_point(|&row| row < price)) as u32;
                component.terms.push(Term { price, slot, stage: TermKind::Cardinality, work_s: sign });
            }
            option.terms = first..component.terms.len();
        }
    }
    component
}
