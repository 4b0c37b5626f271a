//! Explains a Farkas certificate: prices at which the bits that must be offloaded cost more than the priced
//! capacities, even with energy, delay and fees free.
//!
//! A solver's certificate puts some price on nearly everything. A person wants a few resources of one kind, whose
//! demand plainly passes their supply. So sparser and more even prices are tried first.

use crate::model::Model;
use crate::problem::Access;
use crate::resource::Resource;
use crate::solution::{Cause, Reason};

/// Each trial keeps the prices above this share of the highest, and may make them equal.
const TRIALS: [(f64, bool); 8] =
    [(-1.0, true), (0.5, true), (1e-2, true), (1e-4, true), (1e-2, false), (1e-4, false), (1e-6, false), (0.0, false)];

/// What a certificate on this kind of resource alone is reported as.
fn cause_of(model: &Model, resource: Resource) -> Cause {
    match resource {
        Resource::Server(_) => Cause::Servers,
        Resource::Link(_) => Cause::Links,
        Resource::Radio(_) if model.access == Access::Fdma => Cause::Band,
        _ => Cause::Together,
    }
}

/// The simplest proof that can be made from `prices`, which are for the first rows, per unit of each resource.
///
/// `overload` takes prices of the same rows. It returns a lower bound on what the forced bits must pay at them, divided
/// by the priced capacities, and with the margin for rounding taken off. So above 1 it is a proof.
pub fn explain(model: &Model, prices: &[f64], overload: &mut dyn FnMut(&[f64]) -> f64) -> Option<Reason> {
    let by_kind =
        TRIALS.iter().flat_map(|&trial| [Cause::Servers, Cause::Links, Cause::Band].map(|cause| (cause, trial)));
    // That all links or all bands together are too small would not say which to widen.
    let by_kind = by_kind.filter(|&(cause, (threshold, _))| cause == Cause::Servers || threshold >= 0.0);
    let together = TRIALS.iter().filter(|(_, equal)| !equal).map(|&trial| (Cause::Together, trial));
    let mut failed = Vec::new();
    by_kind.chain(together).find_map(|(cause, trial)| {
        let kept = thresholded(model, prices, cause, trial);
        if failed.contains(&kept) || kept.iter().all(|&price| price == 0.0) {
            return None;
        }
        let ratio = overload(&kept);
        if ratio > 1.0 {
            return Some(describe(model, &kept, cause, ratio).with_multipliers(kept, Vec::new()));
        }
        failed.push(kept);
        None
    })
}

/// One trial's prices, on the resources of `cause`. Across kinds, what is compared is price times capacity.
fn thresholded(model: &Model, prices: &[f64], cause: Cause, (threshold, equal): (f64, bool)) -> Vec<f64> {
    let sizes = model.network.resources().zip(prices).map(|(resource, &price)| {
        let capacity = Some(model.capacity(resource)).filter(|capacity| capacity.is_finite())?;
        if cause == Cause::Together {
            Some(price * capacity)
        } else {
            (cause_of(model, resource) == cause).then_some(price)
        }
    });
    let largest = sizes.clone().flatten().fold(0.0, f64::max);
    let is_kept = sizes.map(|size| size.is_some_and(|size| size > threshold * largest));
    let kept =
        is_kept.zip(prices).map(|(is_kept, &price)| if is_kept { if equal { largest } else { price } } else { 0.0 });
    kept.collect()
}

fn describe(model: &Model, prices: &[f64], cause: Cause, ratio: f64) -> Reason {
    let priced = model.network.resources().zip(prices).filter(|(_, price)| **price > 0.0).map(|(resource, _)| resource);
    if cause == Cause::Together {
        return Reason::infeasible(
            cause,
            priced.map(|resource| model.network.row(resource) as u32).collect(),
            ratio,
            1.0,
        );
    }
    let available: f64 = priced.clone().map(|resource| model.capacity(resource)).sum();
    Reason::infeasible(cause, priced.map(Resource::index).collect(), ratio * available, available)
}
