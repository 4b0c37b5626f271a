//! First prices.

use super::domain::Domain;
use super::iterate::Iterate;
use crate::cost::TermKind;
use crate::model::component::Component;

/// Takes the prices that `known` has, clears those that the scope does not need, and guesses the rest.
pub fn start(component: &Component, domain: &Domain, known: &[f64], tally_price: f64, prices: &mut [f64]) {
    let is_missing = |price: u32| !known.get(price as usize).is_some_and(|&value| value > 0.0);
    prices.fill(0.0);
    if domain.unknowns.iter().any(|&price| is_missing(price)) {
        guess(component, domain, tally_price, prices);
    }
    for price in domain.unknowns.iter().filter(|&&price| !is_missing(price)).map(|&price| price as usize) {
        prices[price] = known[price].min(component.ceiling(price) * (1.0 - 1e-3));
    }
    if component.has_frames() && domain.is_fixed() {
        for option in domain.options.iter().map(|&option| &component.options[option as usize]) {
            let wait = component.wait_price(option.user as usize);
            prices[wait] = if option.route.is_some() { component.ceiling(wait) } else { 0.0 };
        }
    }
}

/// By the square-root rule, a resource is full at the price `(sum of sqrt(Om work))^2`. That is
/// exact for a server when no deadline binds.
fn guess(component: &Component, domain: &Domain, tally_price: f64, prices: &mut [f64]) {
    prices[..domain.fold.loads.len()].copy_from_slice(&domain.fold.loads);
    for (index, cell) in component.cells.iter().enumerate() {
        for user in cell.users.clone() {
            let share = (domain.of(user).len() as f64).recip();
            for &option in domain.of(user) {
                let Some(route) = &component.options[option as usize].route else { continue };
                let delay_weight = component.users[user].task.delay_weight;
                for term in component.terms_of(option) {
                    prices[term.price as usize] += match term.stage {
                        TermKind::FrameDeadline => share * (route.time_weight - 0.99 * delay_weight),
                        TermKind::FrameDelay => share * 0.5 * delay_weight,
                        TermKind::Cardinality => 0.0,
                        _ => share * (route.time_weight * term.work_s).sqrt(),
                    };
                }
                if component.has_frames() {
                    prices[component.frame_price(index)] += 0.1 * share * route.time_weight;
                }
            }
        }
    }
    prices[..component.resources].iter_mut().for_each(|root| *root *= *root);
    prices[component.resources..component.rows.len()].fill(tally_price);
    for (price, &is_unknown) in prices.iter_mut().zip(&domain.is_unknown) {
        *price = if is_unknown { price.clamp(1e-200, 1e140) } else { 0.0 };
    }
}

/// Raises the price of each resource that the decided users alone overload by far. Newton's method
/// would take many steps over that. False if there is none.
pub fn lift(component: &Component, domain: &Domain, iterate: &mut Iterate, paid: &mut [f64]) -> bool {
    paid.fill(0.0);
    paid.iter_mut().zip(domain.fold.payments(component, &iterate.prices)).for_each(|(sum, gradient)| *sum = gradient);
    for user in 0..component.users.len() {
        if let &[only] = domain.of(user) {
            iterate.payments(component, only).for_each(|(term, gradient)| paid[term.price as usize] += gradient);
        }
    }
    let mut lifted = false;
    for row in (0..component.resources).filter(|&row| domain.is_unknown[row]) {
        let load = paid[row] / iterate.prices[row];
        if load > 2.0 {
            (iterate.prices[row], lifted) = ((paid[row] * load).min(1e140), true);
        }
    }
    lifted
}
