//! Tells whether the writer of a claim may still be running, and renews one's own claim.
//!
//! A wrong guess here wastes work or time, and never costs a snapshot.

use std::fs::{self, File};
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::common::metadata::Timestamp;
use crate::format::packs::ledger::WriterId;
use crate::platform::file::create_new;
use crate::platform::lock::{is_locked, try_lock};

/// For how many seconds a claim holds. A writer that dies on another machine keeps others waiting for so long.
const LIFETIME: u64 = 600;

fn now() -> u64 {
    Timestamp::now().seconds.try_into().unwrap_or(0)
}

/// The time for a claim that is made now.
pub(super) fn expiry() -> u64 {
    now() + LIFETIME
}

fn token_of(writer: WriterId) -> PathBuf {
    std::env::temp_dir().join(format!(".lzar-{:016x}.lock", writer.0))
}

/// A writer on this machine has left its token. Of any other, only the time in its claim is known. One that lies
/// further ahead than a claim can hold comes from a wrong clock.
pub(super) fn may_be_running(writer: WriterId, until: u64) -> bool {
    #[cfg(test)]
    if crate::common::testing::TAKES_ALL_CLAIMS_FOR_EXPIRED.get() {
        return false;
    }
    match File::open(token_of(writer)) {
        Ok(token) => is_locked(&token),
        Err(_) => (now()..=expiry() + LIFETIME).contains(&until),
    }
}

/// Whether it is certain that this writer, which has run on this machine, will create no more files.
pub(super) fn has_ended(writer: WriterId) -> bool {
    #[cfg(test)]
    if crate::common::testing::TAKES_ALL_CLAIMS_FOR_EXPIRED.get() {
        return false;
    }
    File::open(token_of(writer)).is_ok_and(|token| !is_locked(&token))
}

pub(super) fn forget(writer: WriterId) {
    let _ = fs::remove_file(token_of(writer));
}

/// Shows that a writer is alive, until it is dropped: to this machine by a locked file, and to others by new claims.
pub(super) struct Presence {
    _token: Option<File>,
    renewing: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Presence {
    pub(super) fn new(writer: WriterId, renew: impl Fn() + Send + 'static) -> Self {
        let token =
            create_new(&token_of(writer), 0o644).ok().filter(|token| try_lock(token).is_ok());
        if token.is_none() {
            forget(writer);
        }
        let (stop, stopped) = mpsc::channel();
        let keep_renewing = move || {
            while stopped.recv_timeout(Duration::from_secs(LIFETIME / 3))
                == Err(RecvTimeoutError::Timeout)
            {
                renew();
            }
        };
        Self {
            _token: token,
            renewing: thread::Builder::new().spawn(keep_renewing).ok().map(|it| (stop, it)),
        }
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.renewing.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
