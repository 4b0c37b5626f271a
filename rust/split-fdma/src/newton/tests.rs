//! A Newton direction `d` for the equations `F = target` has `F + F' d = target`. The test writes out every equation
//! of the uneliminated system, and takes `F' d` from very short steps forward and back.

use crate::block::{Objective, SEGMENTS};
use crate::pair::{Pair, StepLength};
use crate::routes::Accuracy;
use crate::solver::{BlockWorkspace, Solver, Workspace};
use crate::tuning::TUNING;
use crate::unit_cost::{BAND, LINKS, POWER, SERVER};
use coopmec_blocks::layout::Layout;
use coopmec_model::problem::{Access, Tasks};
use coopmec_model::settings::{Settings, Termination};
use coopmec_model::{example::Example, model::Model, progress::Progress};
use coopmec_numerics::lanes::{Lanes, Simd, portable::Portable as V};
use coopmec_numerics::thread_pool::ThreadPool;

const BARRIER: f64 = 0.02;

/// Each equation's name, its left side, its target, and the size of its terms.
fn equations(solver: &mut Solver<V>) -> Vec<(&'static str, f64, f64, f64)> {
    (0..3).for_each(|_| solver.update_blocks(Some(Accuracy::for_step(0.0)), None));
    let (model, coupling, mut all) = (solver.model, &solver.space.coupling, Vec::new());
    let (mut loads, mut band_loads) = (vec![0.0; model.capacities.len()], vec![0.0; model.users.len()]);
    let (mut pairs, mut resources, mut bands) = (Vec::new(), Vec::new(), Vec::new());
    for (index, &cell) in model.network.user_cell.iter().enumerate() {
        let ((block, row, lane), cell) = (solver.locate(index), cell as usize);
        let BlockWorkspace { block, iterate, costs, weights, .. } = &solver.space.blocks[block];
        let (user, (vars, flows), at) = (&block.users[row], iterate.row(block, row), |value: V| value.lane(lane));
        let pair = |pair: Pair<V>| (at(pair.slack), at(pair.multiplier));
        let (band, flow_weights) = (if block.dedicated { index } else { cell }, weights.of_flows(block, row));
        let (mut unsent, mut power) = (at(vars.offloaded(user)), 0.0);
        for (path_index, (route, flow)) in costs.routes(block, row).zip(flows).enumerate() {
            let (bits, cost, used) = (at(flow.bits), at(route.cost.value), route.cost.gradient.map(at));
            all.push(("reduced cost", cost - at(vars.nu) - at(flow.reduced_cost), 0.0, cost));
            pairs.push(("flow", (bits, at(flow.reduced_cost)), at(flow_weights.flow)));
            loads[model.network.paths.of(cell)[path_index].server as usize] += bits * used[SERVER];
            for link in model.shared_links(cell, path_index) {
                loads[model.network.cells + link as usize] += bits * used[LINKS];
            }
            let (rate, weight) = (model.paths(cell)[path_index].rate_bps, flow_weights.rate_usage(route, flow).weight);
            resources.push(("rate cap", bits * used[LINKS], rate, pair(flow.rate), at(weight)));
            (unsent, power, band_loads[band]) =
                (unsent - bits, power + bits * used[POWER], band_loads[band] + bits * used[BAND]);
        }
        all.push(("flow balance", unsent, 0.0, at(user.phone.bits)));
        for segment in (0..SEGMENTS).filter(|&segment| at(user.widths[segment]) > 0.0) {
            let (lower, upper) = (pair(vars.segments[segment].lower), pair(vars.segments[segment].upper));
            let slope = at(vars.energy_derivatives(user, segment).0);
            all.push((["dropped", "cubic", "linear"][segment], slope - at(vars.nu) + lower.1 - upper.1, 0.0, slope));
            all.push(("width", lower.0 + upper.0, at(user.widths[segment]), at(user.phone.bits)));
            pairs.extend([lower, upper].map(|pair| ("segment bound", pair, at(weights.users[row]))));
        }
        let cap = if model.users[index].uplink.max_power_w.is_finite() { 1.0 } else { f64::INFINITY };
        resources.push(("power cap", power, cap, pair(vars.power), at(weights.powers[row])));
        bands.push((band, pair(vars.band), at(weights.bands[row])));
    }
    resources.extend(bands.into_iter().map(|(band, pair, weight)| ("band", band_loads[band], 1.0, pair, weight)));
    for (row, &capacity) in model.capacities.iter().enumerate().filter(|(_, capacity)| capacity.is_finite()) {
        let pair = (coupling.slacks[row], coupling.prices[row]);
        resources.push((
            if row < model.network.cells { "server" } else { "link" },
            loads[row],
            capacity,
            pair,
            coupling.weights[row],
        ));
    }
    for (name, load, capacity, pair, weight) in resources.into_iter().filter(|resource| resource.2.is_finite()) {
        all.push((name, load + pair.0, capacity, capacity));
        pairs.push((name, pair, weight));
    }
    all.extend(
        pairs.into_iter().map(|(name, pair, weight)| (name, pair.0 * pair.1, BARRIER * weight, BARRIER * weight)),
    );
    all
}

/// Returns the number of kinds of equation.
fn check(model: &Model) -> usize {
    let settings = Settings { gap: 0.0, time_limit: None, max_nodes: None, threads: 1, simd: Simd::available()[0] };
    let (layout, pool) =
        (&Layout::new(model.network, model.features.shared_links, &|| false).unwrap(), &ThreadPool::new(1));
    let (termination, space) = (Termination::start(&settings, &|| false, None), &mut Workspace::<V>::new(layout));
    let (mut solver, alpha) =
        (Solver { model, layout, pool, termination, max_steps: 0, space, progress: Progress::UNKNOWN }, 1e-6);
    solver.load(Objective::Cost);
    let [(before, forward), (_, backward)] = [alpha, -alpha].map(|alpha| {
        solver.start_cold(TUNING.cold);
        equations(&mut solver);
        solver.evaluate(BARRIER, false);
        let before = equations(&mut solver);
        assert!(solver.solve_newton_system(BARRIER));
        solver.take_step(StepLength { barrier: BARRIER, alpha, componentwise: false, price_curvature: 0.0 });
        (before, equations(&mut solver))
    });
    for (index, &(name, left, target, size)) in before.iter().enumerate() {
        let error = (left + (forward[index].1 - backward[index].1) / (2.0 * alpha) - target) / size;
        assert!(error.abs() < 1e-6, "{name} misses by {error} under {:?}", model.access);
    }
    before.iter().map(|equation| equation.0).collect::<std::collections::BTreeSet<_>>().len()
}

#[test]
fn the_step_satisfies_every_linearised_kkt_equation() {
    for (access, cells, users) in [(Access::Fdma, 3, 5), (Access::Fdma, 11, 2), (Access::Dedicated, 3, 5)] {
        let plain = Example::ring(cells, users, 2, access, Tasks::Split);
        assert_eq!(plain.with_model(check), 9);
        let full = plain.with("capacity_bps", &[1e6, f64::INFINITY, 3e6]).with("rate_bps", &[2e6, 5e5, f64::INFINITY]);
        let full = full.with("max_power_w", &[0.02, f64::INFINITY, 0.005]).with("min_cpu_hz", &[1e8, 0.0]);
        let full = full.with("latency_s", &[0.01, 0.0]).with("drop_cost_j", &[f64::INFINITY, 1e-2, 1.0]);
        assert_eq!(full.with("joules_per_bit", &[1e-9]).with_model(check), 13);
    }
}
