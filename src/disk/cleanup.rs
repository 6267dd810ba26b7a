//! Undoing unfinished writes: when their owner is dropped, or all at once when a signal ends the
//! process while the owner is stuck in a read or a long block.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::common::threads::pool::lock;

type Rollback = Box<dyn FnOnce() + Send>;

static PENDING: Mutex<BTreeMap<u64, Rollback>> = Mutex::new(BTreeMap::new());

/// Runs its action when dropped, unless it is dismissed first.
pub(crate) struct Undo(u64);

impl Undo {
    pub(crate) fn new(action: impl FnOnce() + Send + 'static) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let key = NEXT.fetch_add(1, Relaxed);
        lock(&PENDING).insert(key, Box::new(action));
        Self(key)
    }

    /// Runs `write` under the lock that a rollback needs, so that it cannot run during or after a
    /// signal's rollback.
    pub(crate) fn guard<T>(&self, write: impl FnOnce() -> T) -> T {
        let _pending = lock(&PENDING);
        write()
    }

    pub(crate) fn dismiss(self) {
        lock(&PENDING).remove(&self.0);
    }
}

impl Drop for Undo {
    fn drop(&mut self) {
        let mut pending = lock(&PENDING);
        if let Some(action) = pending.remove(&self.0) {
            action();
        }
    }
}

/// Undoes all that is unfinished, and lets no more be written before `exit` ends the process.
#[cfg(feature = "signals")]
pub(crate) fn abandon_all(exit: impl FnOnce()) {
    let mut pending = lock(&PENDING);
    std::mem::take(&mut *pending).into_values().for_each(|action| action());
    exit();
}
