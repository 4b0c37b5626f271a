//! Runs work without the GIL, such that Ctrl-C still stops it and a panic becomes an exception.

use coopmec_model::settings::{Failure, Interrupt};
use coopmec_numerics::failure::{MIN_CHECKED_BYTES, check_memory};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

const POLL_MS: u64 = 50;

fn internal_error() -> PyErr {
    PyRuntimeError::new_err("internal error in the solver; please report it, with the problem saved to a file")
}

/// Works on this thread. Every so often it takes the GIL to look for signals and to call `tick`.
pub fn run_inline<T: Send>(
    py: Python<'_>,
    tick: impl Fn(Python<'_>) -> PyResult<()> + Sync,
    work: impl FnOnce(Interrupt) -> Result<T, Failure> + Send,
) -> PyResult<T> {
    let (caller, start) = (std::thread::current().id(), Instant::now());
    let (error, next_poll_ms) = (OnceLock::new(), AtomicU64::new(POLL_MS));
    let interrupted = || {
        let now_ms = start.elapsed().as_millis() as u64;
        if now_ms >= next_poll_ms.load(Relaxed) && error.get().is_none() && std::thread::current().id() == caller {
            next_poll_ms.store(now_ms + POLL_MS, Relaxed);
            if let Some(Err(raised)) = Python::try_attach(|py| py.check_signals().and_then(|()| tick(py))) {
                error.get_or_init(|| raised);
            }
        }
        error.get().is_some()
    };
    let result = py.detach(|| catch_unwind(AssertUnwindSafe(|| work(&interrupted))).ok());
    match (error.into_inner(), result) {
        (Some(raised), _) => Err(raised),
        (None, Some(Ok(value))) => Ok(value),
        (None, Some(Err(Failure::TooLarge(limit)))) => Err(PyValueError::new_err(limit)),
        (None, Some(Err(Failure::OutOfMemory(bytes, purpose)))) => Err(PyMemoryError::new_err(format!(
            "about {:.2} GB for {purpose} could not be allocated; use fewer users, links or hops, or free some memory",
            bytes as f64 / 1e9
        ))),
        (None, _) => Err(internal_error()),
    }
}

/// Works on a thread of its own, for problems so large that Ctrl-C cannot wait for the end of a
/// factorisation. After Ctrl-C that thread is left to stop at its next poll.
pub fn run_detached<T: Send + 'static>(
    py: Python<'_>,
    tick: impl Fn(Python<'_>) -> PyResult<()> + Sync,
    work: impl FnOnce(Interrupt) -> Result<T, Failure> + Send + 'static,
) -> PyResult<T> {
    // A new thread needs room for a heap of its own.
    run_inline(py, |_| Ok(()), |_| check_memory(MIN_CHECKED_BYTES, "the solver's thread"))?;
    let (abandoned, (sender, receiver)) = (Arc::new(AtomicBool::new(false)), channel());
    let flag = Arc::clone(&abandoned);
    std::thread::Builder::new().spawn(move || sender.send(work(&|| flag.load(Relaxed))).is_ok())?;
    let result = run_inline(py, tick, move |interrupted| {
        loop {
            match receiver.recv_timeout(Duration::from_millis(POLL_MS)) {
                Ok(result) => return result,
                Err(RecvTimeoutError::Timeout) if !interrupted() => {}
                Err(_) => return Err(Failure::Interrupted),
            }
        }
    });
    abandoned.store(true, Relaxed);
    result
}
