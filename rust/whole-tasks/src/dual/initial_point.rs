//! The first multipliers of a solve.

use super::DualState;
use crate::cost::TermKind;
use crate::tuning::TUNING;

/// The range of an initial multiplier, which keeps its products finite.
const RANGE: (f64, f64) = (1e-200, 1e140);

/// Takes the multipliers that `warm_start` has, clears those that the domain does not need, and guesses the rest.
pub fn set(state: &mut DualState, warm_start: &[f64], cardinality_dual: f64) {
    let is_known = |&dual: &usize| warm_start.get(dual).is_some_and(|&value| value > 0.0);
    state.iterate.duals.fill(0.0);
    if !state.domain.unknowns.iter().all(is_known) {
        guess(state, cardinality_dual);
    }
    let DualState { component, domain, iterate, .. } = state;
    for dual in domain.unknowns.iter().copied().filter(is_known) {
        iterate.duals[dual] = warm_start[dual].min(component.max_dual(dual) * (1.0 - TUNING.warm_margin));
    }
    if component.has_frames && domain.is_fixed() {
        // A sender bears all of the frame's delay, and any other user none.
        for option in domain.options.iter().map(|&option| &component.options[option]) {
            let phi = component.phi(option.user);
            iterate.duals[phi] = if option.sends() { component.max_dual(phi) } else { 0.0 };
        }
    }
}

/// By the square-root rule, a resource is full at the price `(sum of sqrt(Om work))^2`. That is exact for a server
/// when no deadline binds. A free user has equal shares of its options.
fn guess(DualState { component, domain, iterate, .. }: &mut DualState, cardinality_dual: f64) {
    let duals = &mut iterate.duals;
    duals[..domain.aggregate.loads.len()].copy_from_slice(&domain.aggregate.loads);
    for (index, cell) in component.cells.iter().enumerate() {
        for user in cell.users.clone() {
            let (share, waiting_weight) =
                ((domain.of(user).len() as f64).recip(), component.users[user].waiting_weight());
            for &option in domain.of(user) {
                let Some(route) = component.options[option].route() else { continue };
                let time_weight = route.initial_time_weight;
                for term in component.terms_of(option) {
                    duals[term.dual] += match term.kind {
                        TermKind::FrameDeadline => share * (time_weight - TUNING.initial_theta * waiting_weight),
                        TermKind::FrameDelay => share * TUNING.initial_phi * waiting_weight,
                        TermKind::Cardinality => 0.0,
                        _ => share * (time_weight * term.coefficient).sqrt(),
                    };
                }
                if component.has_frames {
                    duals[component.psi(index)] += TUNING.initial_psi * share * time_weight;
                }
            }
        }
    }
    (0..component.resources.len()).for_each(|row| duals[row] = (duals[row] / component.capacity(row)).powi(2));
    duals[component.resources.len()..component.rows()].fill(cardinality_dual);
    for (dual, &is_unknown) in duals.iter_mut().zip(&domain.is_unknown) {
        *dual = if is_unknown { dual.clamp(RANGE.0, RANGE.1) } else { 0.0 };
    }
}

/// Applies the square-root rule to each resource that the fixed users alone overload by far, which would take
/// Newton's method many steps. False if there is none. `payments` is workspace.
pub fn rescale(DualState { component, domain, iterate, .. }: &mut DualState, payments: &mut [f64]) -> bool {
    payments.fill(0.0);
    payments.iter_mut().zip(domain.aggregate.gradient(component, &iterate.duals)).for_each(|(sum, own)| *sum = own);
    for options in domain.users().filter(|options| options.len() == 1) {
        iterate.gradient(component, options[0]).for_each(|(term, payment)| payments[term.dual] += payment);
    }
    let mut changed = false;
    for row in (0..component.resources.len()).filter(|&row| domain.is_unknown[row]) {
        let load = payments[row] / (iterate.duals[row] * component.capacity(row));
        if load > TUNING.rescaled_load {
            (iterate.duals[row], changed) = ((iterate.duals[row] * load * load).min(RANGE.1), true);
        }
    }
    changed
}
