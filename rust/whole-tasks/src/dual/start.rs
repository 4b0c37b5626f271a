//! First prices.

use super::point::Point;
use super::scope::Scope;
use crate::model::part::Part;
use crate::offer::Stage;

/// Takes the prices that `known` has, clears those that the scope does not need, and guesses the rest.
pub fn start(part: &Part, scope: &Scope, known: &[f64], tally_price: f64, prices: &mut [f64]) {
    let is_missing = |price: u32| !known.get(price as usize).is_some_and(|&value| value > 0.0);
    prices.fill(0.0);
    if scope.unknowns.iter().any(|&price| is_missing(price)) {
        guess(part, scope, tally_price, prices);
    }
    for price in scope.unknowns.iter().filter(|&&price| !is_missing(price)).map(|&price| price as usize) {
        prices[price] = known[price].min(part.ceiling(price) * (1.0 - 1e-3));
    }
    if part.has_frames() && scope.is_decided() {
        for choice in scope.choices.iter().map(|&choice| &part.choices[choice as usize]) {
            let wait = part.wait_price(choice.user as usize);
            prices[wait] = if choice.route.is_some() { part.ceiling(wait) } else { 0.0 };
        }
    }
}

/// By the square-root rule, a resource is full at the price `(sum of sqrt(Om work))^2`. That is
/// exact for a server when no deadline binds.
fn guess(part: &Part, scope: &Scope, tally_price: f64, prices: &mut [f64]) {
    prices[..scope.fold.loads.len()].copy_from_slice(&scope.fold.loads);
    for (index, cell) in part.cells.iter().enumerate() {
        for user in cell.users.clone() {
            let share = (scope.of(user).len() as f64).recip();
            for &choice in scope.of(user) {
                let Some(route) = &part.choices[choice as usize].route else { continue };
                let delay_weight = part.users[user].task.delay_weight;
                for term in part.terms_of(choice) {
                    prices[term.price as usize] += match term.stage {
                        Stage::Room => share * (route.urgency - 0.99 * delay_weight),
                        Stage::Wait => share * 0.5 * delay_weight,
                        Stage::Tally => 0.0,
                        _ => share * (route.urgency * term.work_s).sqrt(),
                    };
                }
                if part.has_frames() {
                    prices[part.frame_price(index)] += 0.1 * share * route.urgency;
                }
            }
        }
    }
    prices[..part.resources].iter_mut().for_each(|root| *root *= *root);
    prices[part.resources..part.rows.len()].fill(tally_price);
    for (price, &is_unknown) in prices.iter_mut().zip(&scope.is_unknown) {
        *price = if is_unknown { price.clamp(1e-200, 1e140) } else { 0.0 };
    }
}

/// Raises the price of each resource that the decided users alone overload by far. Newton's method
/// would take many steps over that. False if there is none.
pub fn lift(part: &Part, scope: &Scope, point: &mut Point, paid: &mut [f64]) -> bool {
    paid.fill(0.0);
    paid.iter_mut().zip(scope.fold.payments(part, &point.prices)).for_each(|(sum, pay)| *sum = pay);
    for user in 0..part.users.len() {
        if let &[only] = scope.of(user) {
            point.payments(part, only).for_each(|(term, pay)| paid[term.price as usize] += pay);
        }
    }
    let mut lifted = false;
    for row in (0..part.resources).filter(|&row| scope.is_unknown[row]) {
        let load = paid[row] / point.prices[row];
        if load > 2.0 {
            (point.prices[row], lifted) = ((paid[row] * load).min(1e140), true);
        }
    }
    lifted
}
