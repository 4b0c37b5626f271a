//! Every bound against a cell's Lagrangian, which is found here by nested line searches on the model as it is stated.

use super::minorant::Sample;
use super::scan::{Minorants, chord_bound};
use super::*;
use crate::instance::tests::{V, with_instance};
use crate::workspace::Workspace;
use coopmec_model::example::Example;
use coopmec_model::model::Model;
use coopmec_model::problem::{Access, Tasks};
use coopmec_model::settings::{Settings, Termination};
use coopmec_numerics::lanes::Simd;

/// The argument and the value of the minimum of a unimodal function, by golden sections.
fn minimise([mut low, mut high]: [f64; 2], function: impl Fn(f64) -> f64) -> (f64, f64) {
    let mut best = (low, function(low));
    for _ in 0..45 {
        let next = best.0 + 0.381966 * if high - best.0 > best.0 - low { high - best.0 } else { low - best.0 };
        let new = (next, function(next));
        let worse = if new.1 < best.1 { std::mem::replace(&mut best, new).0 } else { next };
        *if worse < best.0 { &mut low } else { &mut high } = worse;
    }
    best
}

/// The least cost of the second of two cells at a time price, with what it pays for the servers and its link. Also
/// whether its flows then fit the capacities, which the chord bound takes for granted.
fn lagrangian(model: &Model, prices: &[f64], frame: f64, time_price: f64) -> (f64, bool) {
    let (paths, mut total, mut loads) = (model.paths(1), -time_price * frame, [0.0; 3]);
    for user in model.network.members.of(1).iter().map(|&user| &model.users[user as usize]) {
        let (cycles, uplink) = (user.cycles_per_bit, user.uplink);
        let per_bit =
            |efficiency: f64| (user.weight * (efficiency.exp2() - 1.0) / uplink.snr_per_watt + time_price) / efficiency;
        let radio = minimise([1e-6, (uplink.max_power_w * uplink.snr_per_watt + 1.0).log2().min(30.0)], per_bit).1
            / uplink.bandwidth_hz;
        let window = |path: usize| (user.deadline_s - frame - paths[path].latency_s).max(1e-12);
        let seconds = |path: usize| cycles / paths[path].server_hz + 1.0 / paths[path].max_rate_bps();
        let alone = |path: usize| if window(path) > 1e-12 { window(path) / seconds(path) } else { 1e-30 };
        let route = |path: usize, bits: f64| {
            let (flow, cpu, link) = (bits / window(path), cycles * prices[1 - path], paths[path]);
            let shared = || (cpu.sqrt() + prices[3].sqrt()).powi(2);
            let price =
                if link.capacity_bps.is_finite() { shared() } else { cpu / (1.0 - flow / link.rate_bps).max(1e-30) };
            flow * price + bits * (radio + link.fee_per_bit(user))
        };
        let keep = |bits: f64| {
            let run = bits.min(user.drop_threshold());
            user.run_locally(run).cost_j + if run < bits { user.drop_cost_j * (bits - run) / user.bits } else { 0.0 }
        };
        let at_home = |away: f64| {
            let cost = |home: f64| route(0, home) + keep(user.bits - away - home);
            minimise([0.0, alone(0).min(user.bits - away)], cost)
        };
        let (away, cost) = minimise([0.0, alone(1).min(user.bits)], |away| route(1, away) + at_home(away).1);
        total += cost;
        loads[0] += cycles * at_home(away).0 / window(0) / paths[0].server_hz;
        loads[1] += cycles * away / window(1) / paths[1].server_hz;
        loads[2] += away / window(1) / paths[1].capacity_bps;
    }
    (total, loads.iter().all(|&load| load <= 1.0))
}

/// At four times the solution's prices no bound may pass the Lagrangian, and samples must meet it.
fn check_bounds(instance: &Instance<V>) {
    let (model, mut work) = (instance.model, Workspace::default());
    let settings = Settings { gap: 1e-6, time_limit: None, max_nodes: Some(1), threads: 1, simd: Simd::available()[0] };
    crate::search::solve(*instance, &mut work, &settings, Termination::start(&settings, &|| false, None), None);
    work.reset_ranges(instance);
    let context = Context { instance, iterate: &work.iterate, ranges: &work.ranges, should_stop: &|| false };
    let ((lane_map, block, iterate), mut prices) = (context.block(0), NetworkPrices::default());
    prices.set(instance, &Vec::from_iter(work.iterate.coupling.price.iter().map(|price| 4.0 * price)));

    // The frames crowd around the solution's.
    let lane = lane_map.cells.iter().position(|&cell| cell == 1).unwrap();
    let (solved, longest) = (iterate.frame().lane(lane), work.ranges[0].high.lane(lane));
    let exact = Vec::from_iter((-24..=24).map(|step| {
        let frame = solved + (f64::from(step) / 24.1).powi(3) * if step < 0 { solved } else { longest - solved };
        let at = |log_price: f64| lagrangian(model, &prices.network, frame, log_price.exp());
        let (log_price, value) = minimise([-35.0, 10.0], |log_price| -at(log_price).0);
        (Sample { frame, time_price: log_price.exp(), value: -value, slope: 0.0 }, at(log_price).1)
    }));
    assert!(exact.iter().filter(|(_, fits)| *fits).count() > 24, "too few frames test the chords");

    let (mut minorants, mut samples) = (Minorants::default(), Vec::new());
    let (minorant, holds) = (minorants.of(instance), |bound: f64, at: &Sample<f64>| bound <= at.value * (1.0 + 1e-9));
    let first_bound = minorant.begin(context, &prices, 0, None).lane(lane);
    assert!(exact.iter().all(|(at, _)| holds(first_bound, at)));
    for (index, (here, fits)) in exact.iter().enumerate() {
        minorant.move_to(lane_map, block, V::splat(here.frame));
        minorant.respond(block, V::splat(here.time_price));
        minorant.record();
        let own = Sample { value: minorant.sample().value.lane(lane), ..*here };
        assert!(!fits || own.value > here.value * (1.0 - 1e-6), "sample {index}");
        for (number, (there, _)) in exact.iter().enumerate().filter(|&(number, _)| number != index) {
            let [frame, time_price] = [there.frame, there.time_price].map(V::splat);
            let ((bound, concave), other) =
                (minorant.bound_to(block, frame), Sample { frame, time_price, ..Sample::default() });
            let error = (number < index).then(|| minorant.chord_error(block, &other, &[number; WIDTH])).flatten();
            for (at, fits) in &exact[index.min(number)..=index.max(number)] {
                let share = (at.frame - own.frame) / (there.frame - own.frame);
                assert!(holds(bound.lane(lane), at), "interval from {index} to {number}");
                assert!(holds(own.value + (concave.lane(lane) - own.value) * share, at), "tangent at {index}");
                let chord = error.map(|error| chord_bound(&own, &samples[number], error.lane(lane), [at.frame; 2]));
                assert!(!fits || chord.is_none_or(|chord| holds(chord, at)), "chord from {index} to {number}");
            }
        }
        samples.push(own);
    }
}

/// The second cell has the slower server, and forwards some bits to the first.
fn two_cells() -> Example {
    Example::ring(2, 3, 1, Access::Tdma, Tasks::Split).with("server_hz", &[2e9, 5e8])
}

#[test]
fn the_bounds_of_the_base_model_hold() {
    with_instance(&two_cells(), check_bounds);
    // With so wide a band, the bound by free airtime is sharp.
    with_instance(&two_cells().with("bandwidth_hz", &[4e9]), check_bounds);
    with_instance(&two_cells().with("deadline_s", &[0.1, 0.1, 0.02]).with("task_bits", &[3e4, 3e4, 6e3]), check_bounds);
}

#[test]
fn the_bounds_of_the_extended_model_hold() {
    with_instance(&two_cells().with("latency_s", &[0.01]).with("joules_per_bit", &[2e-8]), check_bounds);
    with_instance(
        &two_cells().with("rate_bps", &[f64::INFINITY]).with("capacity_bps", &[3e5]).with("latency_s", &[0.005]),
        check_bounds,
    );
    with_instance(&two_cells().with("min_cpu_hz", &[2e8, 0.0]), check_bounds);
}

#[test]
fn the_bounds_hold_with_drop_costs() {
    // The first user is indifferent at some frames, and the second cannot run its whole task.
    for drop_cost_j in [[1e-2, 1.0, f64::INFINITY], [3e-2, 2e-2, 0.0]] {
        let example = || two_cells().with("drop_cost_j", &drop_cost_j).with("max_cpu_hz", &[5e8, 1e8, 5e8]);
        with_instance(&example(), check_bounds);
        with_instance(&example().with("min_cpu_hz", &[1e8, 0.0]).with("latency_s", &[0.01]), check_bounds);
        with_instance(&example().with("weight", &[1.0, 0.0, 1.0]).with("max_power_w", &[0.1]), check_bounds);
    }
}

#[test]
fn the_bounds_hold_with_an_infinite_server() {
    let example = || two_cells().with("server_hz", &[f64::INFINITY, 5e8]).with("latency_s", &[0.04]);
    with_instance(&example().with("rate_bps", &[2e5]), check_bounds);
    with_instance(&example().with("rate_bps", &[f64::INFINITY]).with("capacity_bps", &[3e5]), check_bounds);
    with_instance(&example().with("rate_bps", &[f64::INFINITY]).with("joules_per_bit", &[8e-7]), check_bounds);
}
