//! The bound against the solver, on every set of sites.

use crate::lagrangian::{Domain, Lagrangian};
use crate::limits::Limits;
use crate::problem::Planning;
use crate::relaxation::{Purpose, Relaxation};
use coopmec_blocks::layout::Layouts;
use coopmec_core::Solver;
use coopmec_model::example::Example;
use coopmec_model::problem::{Access, Column, Tasks};
use coopmec_model::settings::Settings;
use coopmec_numerics::lanes::Simd;

type Columns<'a> = &'a [(&'a str, &'a [f64])];

/// The least ratio of the bound to the cost, over the feasible sets of sites.
fn least_ratio(access: Access, tasks: Tasks, columns: Columns) -> f64 {
    let ring = Example::ring(3, 2, 2, access, tasks).with("server_hz", &[9e8, 2e9, 5e8]);
    let example = columns.iter().fold(ring, |example, (name, values)| example.with(name, values));
    let (problem, layouts, limits) = (example.problem(), &Layouts::default(), Limits::new(None, &|| false));
    let settings = Settings { gap: 1e-8, time_limit: None, max_nodes: None, threads: 1, simd: Simd::available()[0] };
    let (scenarios, build_cost) = (&[problem], &[1.0; 3]);
    let planning = Planning { scenarios, layouts, shares: &[1.0], build_cost, budget: 3.0, warm_start: None };
    let relaxations = [Relaxation::new(&problem, &[true; 3], 1, Purpose::Bound, &limits)];
    let ratio = |set: usize| {
        let built: Vec<_> = (0..3).map(|site| set >> site & 1 == 1).collect();
        let hz: Vec<_> = (0..3).map(|site| f64::from(built[site]) * problem.columns[Column::ServerHz][site]).collect();
        let as_built = problem.with_column(Column::ServerHz, &hz);
        let solution = Solver::default().solve(&as_built, layouts, &settings, None, &|| false, None).unwrap();
        let (cost_j, domain) = (solution.allocation.cost_j, Domain { built, free: Vec::new() });
        let bound_j =
            Lagrangian::new(&planning, &relaxations, &domain, 1).solve_root(cost_j.min(10.0), &limits).bound_j;
        assert!(bound_j <= cost_j * (1.0 + 1e-8), "{access:?} {tasks:?} {columns:?} {set}: {bound_j} > {cost_j}");
        if cost_j.is_finite() { bound_j / cost_j } else { 1.0 }
    };
    (0..8).map(ratio).fold(1.0, f64::min)
}

const FIXED_POWER: Columns = &[("min_power_w", &[0.1]), ("max_power_w", &[0.1])];
const DELAY: Columns = &[("delay_weight", &[0.5, 2.0]), ("idle_power_w", &[0.05]), ("max_task_hz", &[1.5e9])];

#[test]
fn the_bound_never_passes_the_cost() {
    let for_all: [Columns; 5] = [
        &[],
        &[("max_power_w", &[0.02]), ("max_cpu_hz", &[2.5e8, 5e8]), ("min_cpu_hz", &[1e8])],
        &[("drop_cost_j", &[0.005, 0.1, 0.02]), ("max_cpu_hz", &[2e8]), ("min_cpu_hz", &[1.5e8, 0.0])],
        &[("latency_s", &[0.02, 0.0]), ("joules_per_bit", &[1e-7]), ("joules_per_cycle", &[1e-10, 0.0])],
        &[("capacity_bps", &[1e6]), ("min_offload_bits", &[1e4, 0.0, 0.0]), ("channel_gain", &[1e-13, 1e-12])],
    ];
    for access in [Access::Tdma, Access::Fdma, Access::Dedicated] {
        for_all.iter().for_each(|columns| _ = least_ratio(access, Tasks::Split, columns));
        let for_whole: [Columns; 3] = [FIXED_POWER, DELAY, &[("max_tasks", &[1.0, 2.0])]];
        for_all.iter().chain(&for_whole).for_each(|columns| _ = least_ratio(access, Tasks::Whole, columns));
    }
}

#[test]
fn the_bound_is_close_for_whole_tasks_on_dedicated_bands() {
    for columns in [FIXED_POWER, DELAY] {
        let ratio = least_ratio(Access::Dedicated, Tasks::Whole, columns);
        assert!(ratio > 0.85, "{columns:?}: {ratio}");
    }
}
