//! Checks that the Newton direction solves each linearised KKT equation. They are written here one user at a time, from
//! the model's own numbers, with the changes to the Hessian that `docs/method.md` lists.

use super::*;
use crate::instance::tests::{V, example, with_instance};
use crate::iterate::pair::{BoundPairs, Pair, RelativeStep};
use crate::tuning::Policy;
use coopmec_model::example::Example;
use std::f64::consts::LN_2;

#[track_caller]
fn assert_zero_sum(terms: &[f64]) {
    let size: f64 = terms.iter().map(|term| term.abs()).sum();
    assert!(size > 0.0 && terms.iter().sum::<f64>().abs() < 1e-9 * size, "{terms:?}");
}

/// A pair's slack, its step, and the multiplier after the step; which must meet `slack * multiplier = eps`.
fn stepped(pair: Pair<V>, step: RelativeStep<V>, lane: usize, eps: f64) -> [f64; 3] {
    let [slack, dual, by_slack, by_dual] = [pair.slack, pair.dual, step.slack, step.dual].map(|value| value.lane(lane));
    if slack == 0.0 {
        return [0.0; 3];
    }
    assert_zero_sum(&[slack * dual, slack * dual * by_slack, slack * dual * by_dual, -eps]);
    [slack, slack * by_slack, dual * (1.0 + by_dual)]
}

fn check_direction(instance: &Instance<V>, now: &Iterate<V>, interior: &Interior<V>, eps: f64) {
    let (model, prices, price_steps) = (instance.model, &now.coupling.price, &interior.schur.steps);
    // The terms of the equations that sum over users: each cell's in `T` and `lambda`, and each coupling row's.
    let mut cells = vec![(Vec::new(), Vec::new(), 0.0); model.network.cells];
    let slack = |row: usize| (eps - now.coupling.slack[row] * price_steps[row]) / prices[row];
    let mut rows: Vec<_> =
        (0..instance.layout.resources).map(|row| vec![slack(row), -instance.capacity[row]]).collect();
    for (index, user) in model.users.iter().enumerate() {
        let ((at, row, lane), cell) = (instance.position(index), model.network.user_cell[index] as usize);
        let (block, point, direction) = (&instance.blocks[at], &now.blocks[at], &interior.directions[at]);
        let (own, c, (on_frame, on_airtime, frame_step)) = (&point.users[row], user.cycles_per_bit, &mut cells[cell]);
        let bounds = |pairs: BoundPairs<Pair<V>>, steps: BoundPairs<RelativeStep<V>>, weight: f64| {
            [stepped(pairs.lower, steps.lower, lane, eps), stepped(pairs.upper, steps.upper, lane, weight * eps)]
        };
        let [[_, d_frame, below], [.., above]] =
            bounds(point.cell.frame, direction.frame, airtime::frame_weight(block).lane(lane));
        let [idle, d_idle, next_lambda] = stepped(point.cell.airtime, direction.airtime, lane, eps);
        let [frame, lambda, nu, d_nu] =
            [point.frame(), point.cell.airtime.dual, own.nu, direction.users[row].nu].map(|value| value.lane(lane));
        if on_frame.is_empty() {
            *frame_step = d_frame;
            on_frame.extend([above, -below, -next_lambda]);
            on_airtime.extend([idle, d_idle, -frame, -d_frame]);
        }

        // The bits: each segment's marginal energy is `pi + nu`.
        let (y, max_y) =
            (own.radio.nats.lane(lane), (user.uplink.max_power_w * user.uplink.snr_per_watt).ln_1p().min(500.0));
        let (noise, rate) = (user.weight / user.uplink.snr_per_watt, y * user.uplink.bandwidth_hz / LN_2);
        let bit_cost = (noise * y.exp_m1() + next_lambda) / rate + nu + d_nu;
        let cubic = user.weight * user.cpu.capacitance * c.powi(3) / user.deadline_s.powi(2);
        let breakpoint = (user.cpu.min_hz * user.deadline_s / c).min(user.bits);
        let [[above, mut d_sent, lower], [unsent, _, upper]] =
            bounds(own.cubic_segment, direction.users[row].cubic_segment, 1.0);
        let (kept, mut sent) = (breakpoint + unsent, user.min_sent + above);
        assert_zero_sum(&[-3.0 * cubic * kept * kept, 6.0 * cubic * kept * d_sent, bit_cost, upper, -lower]);
        let slopes =
            [(block.has_min_speed, cubic * breakpoint * breakpoint), (block.drops, user.drop_cost_j / user.bits)];
        for (at, (_, slope)) in block.segments_of(row).zip(slopes.into_iter().filter(|&(exists, _)| exists)) {
            let [[above, step, lower], [.., upper]] =
                bounds(point.linear_segments[at], direction.linear_segments[at], 1.0);
            if above > 0.0 {
                assert_zero_sum(&[-slope, bit_cost, upper, -lower]);
                (sent, d_sent) = (sent + above, d_sent + step);
            }
        }
        // The slot, whose slope in `lambda` is damped near the power cap.
        let (slot, margin) = (sent / rate, sent / rate * (1.0 - y / max_y));
        let slope =
            if margin > 1e-12 { 1.0 / (noise * y * y * y.exp() / slot + 0.5 * eps / (margin * margin)) } else { 0.0 };
        on_airtime.extend([slot, d_sent / rate, -slope * (next_lambda - lambda)]);

        let (mut balance, nu_slope) = (vec![-sent, -d_sent], interior.systems[at].users[row].nu_slope.lane(lane));
        for (path_index, path) in model.paths(cell).iter().enumerate() {
            let (flow, server) =
                (block.routes_of(row).start + path_index, model.network.paths.of(cell)[path_index].server as usize);
            let links: Vec<_> =
                model.shared_links(cell, path_index).map(|link| model.network.cells + link as usize).collect();
            let [v, d_v, s] = stepped(point.routes[flow], direction.routes[flow], lane, eps);
            let (tau, net) = ((user.deadline_s - frame - path.latency_s).max(0.0), nu - path.fee_per_bit(user));
            let (mu, d_mu, level) = (prices[server], price_steps[server], (net + d_nu - nu_slope * d_frame) * tau);
            if tau > 0.0 {
                balance.extend([tau * (v + d_v), -v * d_frame]);
                on_frame.extend([(net + d_nu) * v, nu_slope * tau * d_v]);
            }
            if links.is_empty() {
                let factor = 1.0 / (1.0 - v / path.rate_bps);
                let (slope, curvature) = (c * factor.powi(2), 2.0 * c * factor.powi(3) / path.rate_bps);
                assert_zero_sum(&[(mu + d_mu) * slope, mu * curvature * d_v, -s, -level]);
                rows[server].extend([c * v * factor, slope * d_v]);
                continue;
            }
            let (split, step) = (point.time_splits[flow], direction.time_splits[flow]);
            let ([cap, d_cap, zb], xi, d_l) =
                (stepped(split.cap, step.cap, lane, eps), split.time_ratio.lane(lane), step.log_inv_ratio.lane(lane));
            let [k, d_k] = [prices, price_steps].map(|values| links.iter().map(|&link| values[link]).sum::<f64>());
            let (link_rate, curvature) =
                ((v + d_v) * (1.0 + 1.0 / xi) + v / xi * d_l, c * mu * xi + (k + split.cap.dual.lane(lane)) / xi);
            assert_zero_sum(&[(mu + d_mu) * c * (1.0 + xi), (k + d_k + zb) * (1.0 + 1.0 / xi), -s, -level]);
            assert_zero_sum(&[-(mu + d_mu) * c * xi, (k + d_k + zb) / xi, curvature * d_l]);
            if path.rate_bps < path.capacity_bps {
                assert_zero_sum(&[link_rate, cap, d_cap, -path.rate_bps]);
            }
            rows[server].extend([c * (v + d_v) * (1.0 + xi), -c * v * xi * d_l]);
            links.iter().for_each(|&link| rows[link].push(link_rate));
        }
        assert_zero_sum(&balance);
    }
    let used = rows.iter().zip(instance.capacity).filter(|(_, capacity)| **capacity > 0.0);
    used.for_each(|(terms, _)| assert_zero_sum(terms));
    cells.iter().for_each(|(_, on_airtime, _)| assert_zero_sum(on_airtime));
    // Where a cell is concave in its frame, inertia correction adds a positive multiple of `dT`. One may be.
    let concave = cells.iter().position(|(terms, _, d_frame)| -terms.iter().sum::<f64>() / d_frame > 1e-6);
    (0..cells.len()).filter(|&cell| Some(cell) != concave).for_each(|cell| assert_zero_sum(&cells[cell].0));
}

/// At each of the first iterates, which are neither feasible nor central.
fn check(example: Example) {
    with_instance(&example, |instance| {
        let (mut start, mut interior, mut now) = (InitialPoint::default(), Interior::default(), Iterate::default());
        start.resize(instance);
        interior.resize(instance);
        now.resize(instance);
        let ranges: Vec<_> = instance.blocks.iter().map(|block| block.cell.frames).collect();
        let mut run = start.cold(instance, &ranges, Policy::cold(instance).next().unwrap(), &mut now);
        for _ in 0..3 {
            for (point, block) in now.blocks.iter_mut().zip(instance.blocks) {
                for (own, user) in point.users.iter_mut().zip(&block.users) {
                    own.radio = own.radio.solve(user.q(point.cell.airtime.dual));
                }
            }
            assert!(interior.iterate(instance, &mut now, &mut run, 0.0));
            // The step has left the iterate before it in `trial`.
            check_direction(instance, &interior.trial, &interior, run.barrier_parameter);
        }
    })
}

#[test]
fn the_base_model() {
    check(example(1));
    check(example(1).with("max_power_w", &[f64::INFINITY, 0.02, 0.005]).with("min_offload_bits", &[0.0, 5e3]));
    check(example(1).with("min_cpu_hz", &[0.0, 5e7, 1e8]).with("deadline_s", &[0.1, 0.2]).with("weight", &[1.0, 2.0]));
    let slow = || example(1).with("max_cpu_hz", &[1.5e8]).with("drop_cost_j", &[0.1, f64::INFINITY, 1.0]);
    check(slow());
    check(slow().with("min_cpu_hz", &[5e7, 0.0]));
}

#[test]
fn the_extended_model() {
    let late = || example(2).with("latency_s", &[0.004, 0.0, 0.01]).with("joules_per_bit", &[0.0, 2e-8]);
    check(late().with("joules_per_cycle", &[0.0, 1e-11]));
    check(example(1).with("capacity_bps", &[1e6, 5e6]));
    let shared = late().with("capacity_bps", &[1e6, 5e6, f64::INFINITY]).with("min_cpu_hz", &[5e7, 0.0]);
    check(shared.with("max_power_w", &[0.02, f64::INFINITY, 0.005]));
}
