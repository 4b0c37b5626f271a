//! Asks Linux for huge pages under large allocations, as NumPy does. The first touch of small pages is otherwise a
//! large part of a big solve or batch.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::{c_int, c_void};

const HUGE_PAGE: usize = 2 << 20;
const MADV_HUGEPAGE: c_int = 14;

unsafe extern "C" {
    fn madvise(start: *mut c_void, length: usize, advice: c_int) -> c_int;
}

#[inline]
fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if size >= 2 * HUGE_PAGE && !block.is_null() {
        let skipped = block.addr().wrapping_neg() % HUGE_PAGE;
        // Safety: the range lies within the block, and this advice changes no contents. A refusal does no harm.
        unsafe { madvise(block.add(skipped).cast(), (size - skipped) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE) };
    }
    block
}

struct Advising;

// Safety: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Advising {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Advising = Advising;
