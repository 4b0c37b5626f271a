//! Farkas certificates. The multipliers of an infeasible domain diverge along a ray of the dual. If the dual
//! function is positive there even with all costs removed, the users need more of the resources than there is.

use super::DualState;
use super::iterate::Iterate;
use crate::component::Component;
use coopmec_model::tolerances::INFEASIBILITY_MARGIN;

#[derive(Default)]
pub struct Farkas {
    /// The component without costs, and an iterate of it. Most solves never need them.
    feasibility: Option<Box<(Component, Iterate)>>,
}

impl Farkas {
    /// The multipliers of the last test.
    pub fn ray(&self) -> &[f64] {
        self.feasibility.as_ref().map_or(&[], |feasibility| &feasibility.1.duals)
    }

    /// The dual function without costs, less a margin for rounding: a positive value proves infeasibility. The
    /// multipliers are the state's, but with these `prices` on the first rows. Airtime's can only be kept or be 0.
    pub fn excess(&mut self, state: &DualState, prices: &[f64]) -> f64 {
        let (component, ray) = &mut **self.feasibility.get_or_insert_with(|| {
            let component = state.component.without_costs();
            let ray = Iterate::new(&component);
            Box::new((component, ray))
        });
        ray.duals.copy_from_slice(&state.iterate.duals);
        ray.duals[..prices.len()].copy_from_slice(prices);
        for (index, cell) in component.frames() {
            cell.users.clone().for_each(|user| ray.duals[component.phi(user)] = 0.0);
            if ray.duals[cell.airtime_row()] == 0.0 {
                ray.duals[component.frame_copies(cell)].fill(0.0);
                ray.duals[component.psi(index)] = 0.0;
            }
        }
        ray.evaluate(component, &state.domain, 1e-7);
        if ray.value == f64::INFINITY { ray.value } else { ray.dual_bound() - INFEASIBILITY_MARGIN * ray.magnitude }
    }
}
