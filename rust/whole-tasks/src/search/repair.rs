//! Mends a decision that overloads some resources, by the prices that then ran away.

use crate::dual::{Dual, Limits};
use crate::meter::Meter;
use crate::model::part::Part;
use crate::offer::Stage;

/// A task counts as misplaced if it costs this many times what it would elsewhere.
const MISPLACED: f64 = 2.0;

/// Moves the worst misplaced task of each server: to its phone, which overloads nothing, or else
/// to its cheapest path. The dual must have the prices of `choices`. False if none is misplaced.
pub fn relieve(part: &Part, dual: &mut Dual, choices: &mut [u32], meter: &mut Meter) -> bool {
    dual.look(part, 0..part.choices.len() as u32, &Limits::widest(part), &dual.point.prices.clone(), meter);
    let cost = |choice: usize| {
        let offer = &dual.point.offers[choice];
        offer.cost - offer.pay[Stage::Room as usize] - offer.pay[Stage::Wait as usize]
    };
    let mut worst = vec![None::<(f64, usize, usize)>; part.resources];
    for (user, &taken) in choices.iter().enumerate() {
        let Some(server) = part.terms_of(taken).first().filter(|term| term.stage == Stage::Server) else { continue };
        let cheapest =
            || part.users[user].choices.clone().min_by(|&first, &second| cost(first).total_cmp(&cost(second)));
        let Some(other) = dual.scope.local(part, user).map(|local| local as usize).or_else(cheapest) else { continue };
        let (saving, known) = (cost(taken as usize) - cost(other), &mut worst[server.price as usize]);
        if cost(taken as usize) > MISPLACED * cost(other) && known.is_none_or(|(most, ..)| saving > most) {
            *known = Some((saving, user, other));
        }
    }
    worst.iter().flatten().for_each(|&(_, user, other)| choices[user] = other as u32);
    worst.iter().any(Option::is_some)
}
