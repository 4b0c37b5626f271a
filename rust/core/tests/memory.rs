//! Once a solver has its workspace, the steps of a solve allocate nothing.

use coopmec_blocks::layout::Layouts;
use coopmec_core::Solver;
use coopmec_model::example::Example;
use coopmec_model::problem::{Access, Tasks};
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

#[test]
fn more_steps_take_no_more_memory() {
    // The first is solved densely, the second by sparse Cholesky.
    for (cells, access) in [(4, Access::Tdma), (60, Access::Tdma), (4, Access::Dedicated), (60, Access::Fdma)] {
        let (example, mut solver) = (Example::ring(cells, 5, 1, access, Tasks::Split), Solver::default());
        let (problem, layouts) = (example.problem(), Layouts::default());
        let mut count = |gap: f64| {
            let settings = Settings { gap, time_limit: None, max_nodes: None, threads: 1, simd: Simd::available()[0] };
            let before = ALLOCATIONS.get();
            let solution = solver.solve(&problem, &layouts, &settings, None, &|| false, None).unwrap();
            assert_eq!(solution.status, Status::Optimal);
            (solution.iterations, ALLOCATIONS.get() - before)
        };
        count(1e-6);
        let (loose, tight) = (count(1e-3), count(1e-9));
        assert!(loose.0 < tight.0);
        // The answer's users, cells, links, flows and paths, and its certificate's lists.
        let expected = if access == Access::Tdma { 6 } else { 7 };
        assert_eq!(tight.1, expected, "{cells} cells, {access:?}");
        // A solve that stops early may improve on its first incumbent, and each is a new answer.
        assert!(loose.1.checked_sub(expected).is_some_and(|more| more % 5 == 0), "{cells} cells, {access:?}");
    }
}
