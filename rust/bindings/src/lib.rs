//! `coopmec_fast._native`: converts arrays, releases the GIL and maps errors. No mathematics.

mod arrays;
mod batch;
mod columns;
mod fields;
mod network;
mod plan;
mod problem;
mod progress;
mod running;
mod settings;
mod solution;
mod subgradient;

use pyo3::prelude::*;

// `arrays` relies on the GIL, so a free-threaded Python must switch it on.
#[pymodule(gil_used = true)]
mod _native {
    #[pymodule_export]
    use crate::batch::RawBatch;
    #[pymodule_export]
    use crate::columns::ColumnStore;
    #[pymodule_export]
    use crate::network::{Network, analyse_network};
    #[pymodule_export]
    use crate::plan::plan;
    #[pymodule_export]
    use crate::problem::RawProblem;
    #[pymodule_export]
    use crate::settings::{best_nats, cores, simd_in_use, simd_levels, use_simd};
    #[pymodule_export]
    use crate::solution::RawSolution;
    #[pymodule_export]
    use crate::subgradient::Subgradient;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const DEBUG_BUILD: bool = cfg!(debug_assertions);

    #[pymodule_init]
    fn init(module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        use pyo3::types::PyModuleMethods;
        module.add("COLUMNS", coopmec_model::problem::COLUMN_NAMES)
    }
}
