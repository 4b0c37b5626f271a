//! Says why a part has no allocation.

use crate::dual::Overload;
use crate::model::component::{Component, Resource};
use crate::model::decompose::number;
use coopmec_model::problem::{Column, Problem};
use coopmec_model::solution::{Cause, Reason};

/// `overload` is what the root's prices proved; without one it took the whole search.
pub fn explain(problem: &Problem, component: &Component, overload: Option<&Overload>) -> Reason {
    match (crowded_frame(component), overload) {
        (Some(reason), _) => reason,
        (None, Some(overload)) => name(problem, component, overload),
        (None, None) => Reason::infeasible(Cause::Exhausted, Vec::new(), 0.0, 0.0),
    }
}

/// A cell whose forced senders, at their power caps, leave one of them too little time.
fn crowded_frame(component: &Component) -> Option<Reason> {
    component.cells.iter().filter(|_| component.has_frames()).find_map(|cell| {
        let (mut needed, mut available) = (0.0, f64::INFINITY);
        for user in &component.users[cell.users.clone()] {
            let routes = component.options[user.options.clone()].iter().map(|option| option.route);
            let rooms = routes.map(|route| route.map(|route| route.window_s - route.min_s[0] - route.min_s[1]));
            if let Some(room_s) = rooms.into_iter().try_fold(0.0f64, |most, room_s| Some(most.max(room_s?))) {
                (needed, available) = (needed + user.task.radio.without_costs().min_s(), available.min(room_s));
            }
        }
        (needed > available).then(|| Reason::infeasible(Cause::Cell, vec![cell.index], needed, available))
    })
}

fn name(problem: &Problem, component: &Component, Overload { resources, ratio }: &Overload) -> Reason {
    let describe = |&resource: &Resource| match resource {
        Resource::Server(cell) => (Cause::Servers, cell, problem.columns[Column::ServerHz][cell as usize]),
        Resource::Link(link) => (Cause::Links, link, problem.columns[Column::CapacityBps][link as usize]),
        Resource::Radio(cell) if !component.has_frames() => {
            (Cause::Band, cell, problem.columns[Column::BandwidthHz][cell as usize])
        }
        _ => (Cause::Together, 0, 0.0),
    };
    let described: Vec<_> = resources.iter().map(describe).collect();
    let cause = described.iter().map(|own| own.0).reduce(|all, own| if all == own { all } else { Cause::Together });
    let (cause, mut rows, available): (_, Vec<u32>, f64) = match cause.unwrap_or(Cause::Together) {
        Cause::Together => {
            (Cause::Together, resources.iter().map(|&own| number(problem.network, own) as u32).collect(), 1.0)
        }
        cause => (cause, described.iter().map(|own| own.1).collect(), described.iter().map(|own| own.2).sum()),
    };
    rows.sort_unstable();
    Reason::infeasible(cause, rows, ratio * available, available)
}
