//! How work ends without a result: by request, at a limit on size, or for lack of memory.

/// Polled often, from any thread: true once the work should be abandoned, and from then on.
pub type Interrupt<'a> = &'a (dyn Fn() -> bool + Sync);

#[derive(Debug, PartialEq)]
pub enum Failure {
    /// An [`Interrupt`] asked for the work to be abandoned.
    Interrupted,
    /// The problem passes a limit on size, which the text names.
    TooLarge(String),
    /// So many bytes could not be allocated for this purpose.
    OutOfMemory(usize, &'static str),
}

/// Less is not worth a system call.
pub const MIN_CHECKED_BYTES: usize = 1 << 22;
/// For what no estimate counts: small allocations, and the stacks and heaps of new threads.
const HEADROOM: usize = 1 << 27;

/// Fails unless `bytes` more can be allocated. Rust aborts when an allocation fails, so each stage that takes much
/// memory first asks for its estimate. The memory is never touched, and is given back at once.
#[inline]
pub fn check_memory(bytes: usize, purpose: &'static str) -> Result<(), Failure> {
    if bytes >= MIN_CHECKED_BYTES {
        let (bytes, mut trial) = (bytes.saturating_add(HEADROOM), Vec::<u8>::new());
        trial.try_reserve_exact(bytes).map_err(|_| Failure::OutOfMemory(bytes, purpose))?;
        // The compiler may otherwise remove an allocation that is not used.
        std::hint::black_box(&trial);
    }
    Ok(())
}

/// Polls an [`Interrupt`] after every millisecond or so of work. Short work is thus always completed.
pub struct Poller<'a> {
    should_stop: Interrupt<'a>,
    work: usize,
}

impl<'a> Poller<'a> {
    const WORK_PER_POLL: usize = 1 << 19;

    pub fn new(should_stop: Interrupt<'a>) -> Self {
        Self { should_stop, work: 0 }
    }

    /// Counts `work`, in passes of an inner loop.
    #[inline]
    pub fn add(&mut self, work: usize) -> Result<(), Failure> {
        self.work += work;
        if self.work >= Self::WORK_PER_POLL {
            if (self.should_stop)() {
                return Err(Failure::Interrupted);
            }
            self.work = 0;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_memory_than_exists_is_refused() {
        assert_eq!(check_memory(1 << 25, "a test"), Ok(()));
        assert_eq!(check_memory(1 << 60, "a test"), Err(Failure::OutOfMemory((1 << 60) + HEADROOM, "a test")));
    }
}
