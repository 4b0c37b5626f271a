//! Mends a decision that overloads some resources, by the prices that then ran away.

use crate::cost::TermKind;
use crate::dual::{Bounds, DualSolver};
use crate::model::component::Component;
use crate::work::WorkCounter;

/// A task counts as misplaced if it costs this many times what it would elsewhere.
const MISPLACED: f64 = 2.0;

/// Moves the worst misplaced task of each server: to its phone, which overloads nothing, or else
/// to its cheapest path. The dual must have the prices of `options`. False if none is misplaced.
pub fn relieve(component: &Component, dual: &mut DualSolver, options: &mut [u32], counter: &mut WorkCounter) -> bool {
    dual.look(
        component,
        0..component.options.len() as u32,
        &Bounds::widest(component),
        &dual.iterate.prices.clone(),
        counter,
    );
    let cost = |option: usize| {
        let offer = &dual.iterate.costs[option];
        offer.cost - offer.gradient[TermKind::FrameDeadline as usize] - offer.gradient[TermKind::FrameDelay as usize]
    };
    let mut worst = vec![None::<(f64, usize, usize)>; component.resources];
    for (user, &taken) in options.iter().enumerate() {
        let Some(server) = component.terms_of(taken).first().filter(|term| term.stage == TermKind::Server) else {
            continue;
        };
        let cheapest =
            || component.users[user].options.clone().min_by(|&first, &second| cost(first).total_cmp(&cost(second)));
        let Some(other) = dual.domain.local(component, user).map(|local| local as usize).or_else(cheapest) else {
            continue;
        };
        let (saving, known) = (cost(taken as usize) - cost(other), &mut worst[server.price as usize]);
        if cost(taken as usize) > MISPLACED * cost(other) && known.is_none_or(|(most, ..)| saving > most) {
            *known = Some((saving, user, other));
        }
    }
    worst.iter().flatten().for_each(|&(_, user, other)| options[user] = other as u32);
    worst.iter().any(Option::is_some)
}
