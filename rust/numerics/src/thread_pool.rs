//! Shares work between the calling thread and a private pool.

use rayon_core::ThreadPoolBuilder;
use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// How long a thread spins before it sleeps. Falling asleep and being woken takes as long as a pass over a thousand
/// users.
const SPIN_TIME: Duration = Duration::from_micros(300);
/// The chunks of a list for each thread, which balances their load.
const CHUNKS_PER_THREAD: usize = 16;

/// Takes the index of a chunk's first item, and that chunk of two lists.
type ChunkWork<'a, T, U> = dyn Fn(usize, &mut [T], &mut [U]) + Sync + 'a;

struct HelperThreads {
    threads: rayon_core::ThreadPool,
    /// Rises whenever the helpers should stop waiting for more work.
    epoch: Arc<AtomicUsize>,
}

thread_local! {
    /// Each calling thread has its own pool, so that a fork can never inherit a held lock. The
    /// process id tells a forked child that the pool's threads were left behind.
    static HELPERS: RefCell<Option<(u32, Arc<HelperThreads>)>> = const { RefCell::new(None) };
}

fn helpers(helper_count: usize) -> Option<Arc<HelperThreads>> {
    HELPERS.with_borrow_mut(|slot| {
        match slot.take() {
            // Dropping it would wake threads that do not exist here.
            Some((process, helpers)) if process != std::process::id() => std::mem::forget(helpers),
            kept => *slot = kept.filter(|(_, helpers)| helpers.threads.current_num_threads() >= helper_count),
        }
        if slot.is_none() {
            let threads = ThreadPoolBuilder::new().num_threads(helper_count).build().ok()?;
            *slot = Some((std::process::id(), Arc::new(HelperThreads { threads, epoch: Arc::default() })));
        }
        slot.as_ref().map(|(_, helpers)| Arc::clone(helpers))
    })
}

/// Yields to other threads until `is_over`, or for [`SPIN_TIME`].
fn spin_until(is_over: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_over() && start.elapsed() < SPIN_TIME {
        std::thread::yield_now();
    }
}

/// The calling thread and its helpers. If no thread can be started, it works alone.
pub struct ThreadPool {
    helpers: Option<Arc<HelperThreads>>,
    helper_count: usize,
}

impl Drop for ThreadPool {
    fn drop(&mut self) {
        self.helpers.iter().for_each(|helpers| _ = helpers.epoch.fetch_add(1, Relaxed));
    }
}

impl ThreadPool {
    pub fn new(threads: usize) -> Self {
        let helper_count = threads.saturating_sub(1);
        Self { helpers: if helper_count > 0 { helpers(helper_count) } else { None }, helper_count }
    }

    pub fn threads(&self) -> usize {
        if self.helpers.is_some() { self.helper_count + 1 } else { 1 }
    }

    /// Runs `helper` on every helper and `own` here, and waits for all.
    pub fn broadcast(&self, helper: impl Fn() + Sync, own: impl FnOnce()) {
        let Some(helpers) = &self.helpers else { return own() };
        let (round, busy) = (helpers.epoch.load(Relaxed) + 1, AtomicUsize::new(self.helper_count));
        let help = || {
            helper();
            let epoch = Arc::clone(&helpers.epoch);
            helpers.threads.spawn(move || spin_until(|| epoch.load(Relaxed) > round));
            busy.fetch_sub(1, Relaxed);
        };
        helpers.threads.in_place_scope(|scope| {
            (0..self.helper_count).for_each(|_| scope.spawn(|_| help()));
            helpers.epoch.store(round, Relaxed);
            own();
            spin_until(|| busy.load(Relaxed) == 0);
        });
    }

    /// Calls `work` on every item with its index. Items are independent, so results do not
    /// depend on which thread took which.
    #[inline(always)]
    pub fn each<T: Send>(&self, items: &mut [T], work: impl Fn(usize, &mut T) + Sync) {
        // A vector of `()` takes no memory.
        self.each_pair(items, &mut vec![(); items.len()], |index, item, ()| work(index, item));
    }

    /// The same for two lists of one length.
    #[inline(always)]
    pub fn each_pair<T: Send, U: Send>(
        &self,
        items: &mut [T],
        others: &mut [U],
        work: impl Fn(usize, &mut T, &mut U) + Sync,
    ) {
        let run = |first: usize, items: &mut [T], others: &mut [U]| {
            items
                .iter_mut()
                .zip(others)
                .enumerate()
                .for_each(|(index, (item, other))| work(first + index, item, other));
        };
        if self.helpers.is_none() { run(0, items, others) } else { self.each_chunk(items, others, &run) }
    }

    /// `run` is not a type parameter, so that passes over lists of the same types share one compiled copy.
    #[inline(never)]
    fn each_chunk<T: Send, U: Send>(&self, items: &mut [T], others: &mut [U], run: &ChunkWork<T, U>) {
        let size = items.len().div_ceil(CHUNKS_PER_THREAD * (self.helper_count + 1)).max(1);
        let queue = Mutex::new(items.chunks_mut(size).zip(others.chunks_mut(size)).enumerate());
        // Helpers take chunks from the far end, so each thread tends to get the items that its cache holds.
        self.drain(&|from_back| {
            let next = queue.lock().ok().and_then(|mut queue| if from_back { queue.next_back() } else { queue.next() });
            next.map(|(chunk, (items, others))| run(chunk * size, items, others)).is_some()
        });
    }

    /// Calls `take` on every thread, with whether that is a helper, until it returns false.
    fn drain(&self, take: &(dyn Fn(bool) -> bool + Sync)) {
        self.broadcast(|| while take(true) {}, || while take(false) {});
    }
}
