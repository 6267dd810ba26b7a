//! The system's allocator, with a way out when it has no more memory.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, Thread};
use std::time::Duration;

/// How long the watcher gets. It may be waiting for a lock of the thread that has found no memory.
const PATIENCE: Duration = Duration::from_secs(10);

/// The thread that is to end the process, and the exit code for when it does not.
static WATCHER: OnceLock<(Thread, i32)> = OnceLock::new();
static IS_EXHAUSTED: AtomicBool = AtomicBool::new(false);

/// The global allocator that [`exit_without_memory`](crate::process::exit_without_memory) needs. Until that is called,
/// it is the same as the system's.
#[derive(Debug)]
pub struct Allocator;

// SAFETY: each call goes to the system's allocator with the same arguments, and `checked` never unwinds.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        checked(unsafe { System.realloc(old, layout, size) })
    }

    unsafe fn dealloc(&self, old: *mut u8, layout: Layout) {
        unsafe { System.dealloc(old, layout) }
    }
}

fn checked(memory: *mut u8) -> *mut u8 {
    if memory.is_null()
        && let Some((watcher, code)) = WATCHER.get()
    {
        IS_EXHAUSTED.store(true, SeqCst);
        watcher.unpark();
        thread::sleep(PATIENCE);
        std::process::exit(*code);
    }
    memory
}

/// From now on, a thread that finds no memory wakes `watcher`, and waits for that to end the process.
pub(crate) fn watch(watcher: Thread, code: i32) {
    WATCHER.get_or_init(|| (watcher, code));
}

pub(crate) fn wait_for_exhaustion() {
    while !IS_EXHAUSTED.load(SeqCst) {
        thread::park();
    }
}

/// glibc sets 64 MiB of addresses aside for each thread, which a limit on the address space counts as used.
pub(crate) fn spare_addresses() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if rustix::process::getrlimit(rustix::process::Resource::As).current.is_some() {
        // SAFETY: the call takes two numbers.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}
