//! Once a solver has its workspace, the steps of a solve allocate nothing.

use coopmec_blocks::layout::Layouts;
use coopmec_core::Solver;
use coopmec_model::network::Network;
use coopmec_model::problem::{Access, Columns, Problem, Tasks, rows};
use coopmec_model::settings::Settings;
use coopmec_model::solution::Status;
use coopmec_numerics::lanes::Simd;
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// Safety: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// A one-way ring of cells with five users each, none of whom has to offload.
fn ring(cells: u32) -> (Network, Vec<Vec<f64>>) {
    let user_cell: Vec<u32> = (0..5 * cells).map(|user| user / 5).collect();
    let (source, target): (Vec<u32>, Vec<u32>) = (0..cells).map(|cell| (cell, (cell + 1) % cells)).unzip();
    let network = Network::new(cells as usize, user_cell, source, target, 1).unwrap();
    let endless = f64::INFINITY;
    let user = [3e4, 1e3, 0.1, 5e8, 1e-26, 1e-11, 1.0, endless, 0.0, endless, 0.0, 0.0, 0.0, -2.0];
    let values = [&[2e9, 4e6, 1e-13, 0.0], &user[..], &[2e6, endless, 0.0, 0.0]].concat();
    let mut columns: Vec<Vec<f64>> =
        (0..values.len()).map(|index| vec![values[index]; rows(&network, index)]).collect();
    columns[0].iter_mut().step_by(2).for_each(|server_hz| *server_hz *= 2.0);
    (network, columns)
}

#[test]
fn more_steps_take_no_more_memory() {
    // The first is solved densely, the second by sparse Cholesky.
    for (cells, access) in [(4, Access::Tdma), (60, Access::Tdma), (4, Access::Dedicated), (60, Access::Fdma)] {
        let ((network, columns), mut solver) = (ring(cells), Solver::default());
        let columns = Columns(std::array::from_fn(|index| &columns[index][..]));
        let (problem, layouts) =
            (Problem { network: &network, columns, access, tasks: Tasks::Split }, Layouts::default());
        let mut count = |gap: f64| {
            let settings = Settings { gap, time_limit: None, max_nodes: None, threads: 1, simd: Simd::available()[0] };
            let before = ALLOCATIONS.get();
            let solution = solver.solve(&problem, &layouts, &settings, None, &|| false).unwrap();
            assert_eq!(solution.status, Status::Optimal);
            (solution.iterations, ALLOCATIONS.get() - before)
        };
        count(1e-6);
        let (loose, tight) = (count(1e-3), count(1e-9));
        assert!(loose.0 < tight.0);
        // The answer's users, cells, links, flows and paths.
        assert_eq!((loose.1, tight.1), (5, 5), "{cells} cells, {access:?}");
    }
}
