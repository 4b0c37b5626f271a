//! Hands the searches' results to the model: the incumbents, the roots' multipliers, or a proof of infeasibility.

use crate::component::{Component, Route};
use crate::cost::OptionCost;
use crate::packing::{Packing, Packings};
use crate::presolve::Unsent;
use crate::search::{Search, Tree};
use coopmec_model::allocation::{Allocation, FlowResult};
use coopmec_model::export::Export;
use coopmec_model::farkas;
use coopmec_model::model::Model;
use coopmec_model::problem::Access;
use coopmec_model::resource::Resource;
use coopmec_model::settings::{Settings, Termination};
use coopmec_model::solution::{Cause, Certificate, Reason};
use coopmec_model::tolerances::FULL_LOAD;

/// Every search and packing must have an incumbent.
pub fn allocation(model: &Model, searches: &[Search], packings: &Packings) -> Allocation {
    let (mut flows, mut prices) = (vec![None; model.network.users], Vec::with_capacity(model.users.len()));
    let mut band_prices = Vec::new();
    let searched = searches.iter().map(|search| (search.tree.component(), &search.tree.incumbent));
    for (component, incumbent) in searched.chain(packings.parts.iter().map(|own| (&own.component, &own.incumbent))) {
        let taken = incumbent.options.iter().zip(&incumbent.costs);
        let mut loads = vec![0.0; component.resources.len()];
        for (&option, cost) in taken.clone() {
            for term in component.resource_terms(option) {
                loads[term.dual] += cost.usage(term.kind, term.coefficient);
            }
        }
        // The price of a resource that is not full is only the barrier's. A sender's load on airtime is 1.
        let full = (0..loads.len()).filter(|&row| loads[row] >= FULL_LOAD).map(|row| (component.resources[row], row));
        prices.extend(full.map(|(resource, row)| (resource, incumbent.duals[row] / model.capacity(resource))));
        for (task, (&option, cost)) in component.users.iter().zip(taken) {
            let Some(route) = component.options[option].route() else { continue };
            let (load, channel) =
                (component.server_row(option).map_or(1.0, |row| loads[row]), &component.channels[route.channel]);
            let flow = flow(model, component, task.index, route, cost, load);
            flows[task.index] = Some((channel.cell, route.path_index, flow, cost.time_weight));
            // A cell's price of its band goes to its own users, so one who sends elsewhere gets its price last.
            if channel.row.is_none() || channel.cell != model.network.user_cell[task.index] as usize {
                let band_j = match channel.row {
                    Some(row) if loads[row] < FULL_LOAD => 0.0,
                    Some(row) => incumbent.duals[row],
                    None => channel
                        .radio
                        .marginal_band_value(&cost.upload, cost.binding_weight.unwrap_or(task.delay_weight)),
                };
                band_prices.push((Resource::Band(task.index as u32), band_j / channel.bandwidth_hz));
            }
        }
    }
    let mut export = Export::new(model, flows.len(), None);
    for (user, flow) in flows.into_iter().enumerate() {
        match flow {
            Some((cell, path_index, flow, time_weight)) => {
                export.add_sender(cell, flow.bits, [(path_index, flow)]);
                export.set_user_price(user, time_weight);
            }
            None if Unsent::is_dropped(&model.users[user]) => export.add_dropped(),
            None => export.add_user(0.0, None),
        }
    }
    prices.into_iter().chain(band_prices).for_each(|(resource, price)| export.set_price(resource, price));
    export.finish()
}

/// The server, which has this `load`, gives out all that it has.
fn flow(model: &Model, component: &Component, user: usize, route: &Route, cost: &OptionCost, load: f64) -> FlowResult {
    let (user, channel) = (&model.users[user], &component.channels[route.channel]);
    let max_rate_bps = model.paths(channel.cell)[route.path_index].rate_bps;
    FlowResult {
        bits: user.bits,
        hz: user.bits * user.cycles_per_bit / (cost.stage_s[1] * load).max(route.min_s[1]),
        rate_bps: if cost.stage_s[0] > route.min_s[0] { user.bits / cost.stage_s[0] } else { max_rate_bps },
        slot_s: cost.upload.seconds,
        bandwidth_hz: cost.upload.share * channel.bandwidth_hz,
        power_w: channel.radio.power_w(&cost.upload),
    }
}

/// Why a search has an infinite bound.
pub fn infeasibility(model: &Model, tree: &mut Tree) -> Reason {
    overloaded_frame(tree.component())
        .or_else(|| passed_limit(model, tree.component()))
        .or_else(|| (tree.nodes == 1).then(|| farkas_certificate(model, tree))?)
        .unwrap_or(Reason::infeasible(Cause::Exhausted, Vec::new(), 0.0, 0.0))
}

/// Why the packings have no assignment. The general search's root may prove one infeasible, and name the cause.
pub fn packing_failure(model: &Model, packings: &Packings, settings: &Settings, termination: Termination) -> Reason {
    let explain = |part: &Packing| {
        let mut search = Search::new(part.component.clone(), settings, termination).ok()?;
        search.solve_root(None, None);
        (search.dual_bound() == f64::INFINITY).then(|| infeasibility(model, &mut search.tree))
    };
    packings.parts.iter().find_map(explain).unwrap_or_else(|| packings.reason.clone())
}

/// A cell whose forced senders, at their power caps, leave one of them too little time.
fn overloaded_frame(component: &Component) -> Option<Reason> {
    component.frames().find_map(|(_, cell)| {
        let (mut needed, mut available) = (0.0, f64::INFINITY);
        for user in &component.users[cell.users.clone()] {
            let routes = component.options[user.options.clone()].iter().map(|option| option.route());
            let Some(routes) = routes.collect::<Option<Vec<_>>>() else { continue };
            let frames_s = routes.iter().map(|route| route.window_s - route.alone_s[0] - route.alone_s[1]);
            needed += component.channels[routes[0].channel].radio.without_costs().min_s();
            available = available.min(frames_s.fold(0.0, f64::max));
        }
        (needed > available).then(|| Reason::infeasible(Cause::Cell, vec![cell.index], needed, available))
    })
}

/// A limit on a count that is passed by the users who have no way round it.
fn passed_limit(model: &Model, component: &Component) -> Option<Reason> {
    let mut needed = vec![0.0; component.counts.len()];
    for user in &component.users {
        let is_forced =
            |&count: &usize| user.options.clone().all(|own| component.counts_of(own).any(|own| own == count));
        component.counts_of(user.options.start).filter(is_forced).for_each(|count| needed[count] += 1.0);
    }
    let count = (0..component.limits.len()).find(|&count| needed[count] > component.counts[count].max)?;
    let (row, mut prices) = (model.network.row(component.limits[count]), vec![0.0; model.network.rows()]);
    prices[row] = 1.0;
    let reason =
        Reason::infeasible(Cause::Together, vec![row as u32], needed[count] / component.counts[count].max, 1.0);
    Some(reason.with_multipliers(prices, Vec::new()))
}

/// The Farkas certificate of a search that ended at its root, whose multipliers the solver still holds.
fn farkas_certificate(model: &Model, Tree { solver, .. }: &mut Tree) -> Option<Reason> {
    let (network, component) = (model.network, &solver.state.component);
    let prices = multipliers(model, [(component, &solver.state.iterate.duals[..])]).0;
    // Airtime has no capacity, so its payments count as demand on the other resources.
    let has_capacity = |resource| model.access != Access::Tdma || !matches!(resource, Resource::Radio(_));
    let reason = farkas::explain(model, &prices, &mut |prices| {
        let value = |resource| {
            Some(prices[network.row(resource)])
                .filter(|&price| price > 0.0)
                .map_or(0.0, |price| price * model.capacity(resource))
        };
        let (mut duals, mut own) = (vec![0.0; component.rows()], 0.0);
        for (resource, row) in component.model_rows() {
            duals[row] = value(resource) / if row < component.resources.len() { 1.0 } else { model.capacity(resource) };
            own += if has_capacity(resource) { value(resource) } else { 0.0 };
        }
        let all: f64 = network.resources().take(prices.len()).filter(|&own| has_capacity(own)).map(value).sum();
        (solver.farkas.excess(&solver.state, &duals) + own) / all
    })?;
    let (prices, users) = multipliers(model, [(component, solver.farkas.ray())]);
    Some(reason.with_multipliers(prices, users))
}

/// The certificate of the bound at all components' roots. It is empty if that bound is infinite.
pub fn root_bound(model: &Model, searches: &[Search], packings: &Packings) -> Certificate {
    let searched = searches.iter().map(|own| (own.tree.component(), &own.tree.root_duals[..]));
    let (prices, users) =
        multipliers(model, searched.chain(packings.parts.iter().map(|own| (&own.component, &own.root_duals[..]))));
    let bound_j = packings.root_bound + searches.iter().map(|search| search.tree.root_bound).sum::<f64>();
    if bound_j.is_finite() { Certificate { prices, users, bound_j } } else { Certificate::default() }
}

/// Components' multipliers as a certificate has them: prices by the model's rows, and under TDMA `theta + phi` by user.
fn multipliers<'a>(model: &Model, all: impl IntoIterator<Item = (&'a Component, &'a [f64])>) -> (Vec<f64>, Vec<f64>) {
    let mut prices = vec![0.0; model.network.row(Resource::Band(0))];
    let mut users = vec![0.0; if model.access == Access::Tdma { model.network.users } else { 0 }];
    for (component, duals) in all {
        for (resource, row) in component.model_rows().filter(|_| !duals.is_empty()) {
            let (model_row, is_count) = (model.network.row(resource), row >= component.resources.len());
            if is_count {
                prices.resize(model.network.rows(), 0.0);
            }
            prices[model_row] = duals[row] / if is_count { 1.0 } else { model.capacity(resource) };
        }
        let copies = duals.get(component.theta(0)..).unwrap_or_default().chunks(2);
        component.users.iter().zip(copies).for_each(|(user, copies)| users[user.index] = copies[0] + copies[1]);
    }
    (prices, users)
}
