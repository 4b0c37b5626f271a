//! The solver's settings, and the process-wide choice of instruction set.

use coopmec_model::settings::Settings;
use coopmec_numerics::lanes::Simd;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

/// More threads than this only slow each other down.
const MAX_THREADS_PER_CORE: usize = 4;

static AVAILABLE: LazyLock<Vec<Simd>> = LazyLock::new(Simd::available);
static CHOSEN: AtomicUsize = AtomicUsize::new(0);
static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

/// `gap`, `time_limit_s`, `threads` and `max_nodes`, already validated.
pub type Options = (f64, Option<f64>, Option<usize>, Option<usize>);

pub fn simd() -> Simd {
    AVAILABLE[CHOSEN.load(Relaxed)]
}

/// A limit too long to represent is no limit.
pub fn duration(seconds: Option<f64>) -> Option<Duration> {
    seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
}

pub fn settings((gap, time_limit_s, threads, max_nodes): Options) -> Settings {
    let threads = threads.unwrap_or(*CORES).min(MAX_THREADS_PER_CORE * *CORES);
    Settings { gap, time_limit: duration(time_limit_s), max_nodes, threads, simd: simd() }
}

/// Those that the affinity mask and a container's CPU quota leave to this process.
#[pyfunction]
pub fn cores() -> usize {
    *CORES
}

/// The instruction sets that this CPU can run, fastest first.
#[pyfunction]
pub fn simd_levels() -> Vec<&'static str> {
    AVAILABLE.iter().map(|simd| simd.name()).collect()
}

/// The instruction set that solves use now.
#[pyfunction]
pub fn simd_in_use() -> &'static str {
    simd().name()
}

/// Makes later solves use the named instruction set: for tests and benchmarks.
#[pyfunction]
pub fn use_simd(name: &str) -> PyResult<()> {
    let index = AVAILABLE.iter().position(|simd| simd.name() == name);
    CHOSEN.store(index.ok_or_else(|| PyValueError::new_err(format!("this CPU cannot run {name}")))?, Relaxed);
    Ok(())
}

/// `1 + W0((q - 1) / e)`, computed from `q` itself.
#[pyfunction]
pub fn best_nats(q: f64) -> f64 {
    coopmec_numerics::lambert::best_nats(simd(), q)
}
