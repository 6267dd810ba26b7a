//! Progress from inside a block, which at the high levels takes long enough to watch.
//!
//! A codec says how far it has come without knowing who listens: the listener is the thread's.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

struct Meter {
    done: Arc<AtomicU64>,
    /// The block's length.
    length: u64,
    /// What the whole block adds to `done`.
    full_progress: u64,
    counted: u64,
}

thread_local! {
    static METER: RefCell<Option<Meter>> = const { RefCell::new(None) };
}

/// Runs `work` on a block of `length` bytes, which in all adds `full_progress` to `done`.
pub fn track<T>(
    done: &Arc<AtomicU64>,
    length: usize,
    full_progress: u64,
    work: impl FnOnce() -> T,
) -> T {
    METER.set(Some(Meter {
        done: done.clone(),
        length: length.max(1) as u64,
        full_progress,
        counted: 0,
    }));
    let result = work();
    reach(usize::MAX);
    METER.set(None);
    result
}

/// Tells that the current block is done up to `position`.
#[cold]
pub(super) fn reach(position: usize) {
    METER.with_borrow_mut(|meter| {
        let Some(Meter { done, length, full_progress, counted }) = meter else {
            return;
        };
        let due = (u128::from(*full_progress) * u128::from((position as u64).min(*length))
            / u128::from(*length)) as u64;
        done.fetch_add(due.saturating_sub(*counted), Relaxed);
        *counted = due.max(*counted);
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_counts_in_proportion_and_only_once() {
        let done = Arc::default();
        let seen = track(&done, 100, 1000, || {
            [25, 10, 50].map(|position| {
                reach(position);
                done.load(Relaxed)
            })
        });
        reach(70);
        assert_eq!((seen, done.load(Relaxed)), ([250, 250, 500], 1000));
    }
}
