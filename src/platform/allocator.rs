//! The system's allocator, with a way out when it has no more memory.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, Thread};
use std::time::Duration;

/// A request of up to this size is tried again, since the watcher frees a reserve. Its thread may hold a lock that the
/// watcher needs, or have a file to remove. A larger one would use the reserve up.
const SMALL: usize = 64 << 10;
const PAUSE: Duration = Duration::from_millis(10);
/// If not even a small request is granted after this many pauses, the watcher cannot work either.
const TRIES: u32 = 1000;
/// How long the watcher gets otherwise. It may have millions of files to remove.
const PATIENCE: Duration = Duration::from_secs(300);

/// The thread that is to end the process, and the exit code for when it does not.
static WATCHER: OnceLock<(Thread, i32)> = OnceLock::new();
static IS_EXHAUSTED: AtomicBool = AtomicBool::new(false);

thread_local! {
    static IS_THE_WATCHER: Cell<bool> = const { Cell::new(false) };
}

/// The global allocator that [`exit_without_memory`](crate::process::exit_without_memory) needs. Until that is called,
/// it is the same as the system's.
#[derive(Debug)]
pub struct Allocator;

// SAFETY: each call goes to the system's allocator with the same arguments, and is repeated only if it has failed, which
// changes nothing. `granted` never unwinds.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(layout.size(), || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(size, || unsafe { System.realloc(old, layout, size) })
    }

    unsafe fn dealloc(&self, old: *mut u8, layout: Layout) {
        unsafe { System.dealloc(old, layout) }
    }
}

#[inline]
fn granted(size: usize, request: impl Fn() -> *mut u8) -> *mut u8 {
    let memory = request();
    if memory.is_null() { after_refusal(size, &request) } else { memory }
}

#[cold]
fn after_refusal(size: usize, request: &dyn Fn() -> *mut u8) -> *mut u8 {
    if size > SMALL {
        give_up();
    }
    let Some(code) = wake_watcher() else { return std::ptr::null_mut() };
    let again = |_| {
        thread::sleep(PAUSE);
        request()
    };
    let memory = (0..TRIES).map(again).find(|memory| !memory.is_null());
    memory.unwrap_or_else(|| std::process::exit(code))
}

/// Returns the exit code, if there is a watcher.
fn wake_watcher() -> Option<i32> {
    let (watcher, code) = WATCHER.get()?;
    IS_EXHAUSTED.store(true, SeqCst);
    watcher.unpark();
    Some(*code)
}

/// Waits for the watcher to end the process. It returns only if there is none.
pub(crate) fn give_up() {
    if let Some(code) = wake_watcher() {
        if !IS_THE_WATCHER.get() {
            thread::sleep(PATIENCE);
        }
        std::process::exit(code);
    }
}

/// From now on, a thread that finds no memory wakes `watcher`, which is to end the process.
pub(crate) fn watch(watcher: Thread, code: i32) {
    WATCHER.get_or_init(|| (watcher, code));
}

/// For the watcher to call.
pub(crate) fn wait_for_exhaustion() {
    IS_THE_WATCHER.set(true);
    while !is_exhausted() {
        thread::park();
    }
}

pub(crate) fn is_exhausted() -> bool {
    IS_EXHAUSTED.load(SeqCst)
}

/// glibc sets 64 MiB of addresses aside for each thread, which a limit on the address space counts as used.
pub(crate) fn spare_addresses() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if rustix::process::getrlimit(rustix::process::Resource::As).current.is_some() {
        // SAFETY: the call takes two numbers.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}
