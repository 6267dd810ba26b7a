//! Opens a file or folder for reading, with as little trace as the system allows.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

use rustix::fs::{self, Mode, OFlags};
use rustix::io::Errno;

use crate::common::monitor::Task;

/// Linux takes a lease away after 45 seconds, unless it is set up otherwise.
const LEASE_PATIENCE: Duration = Duration::from_secs(60);
const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// Never blocks on a FIFO, but waits for a file that a server such as Samba holds a lease on.
/// `NOATIME` in `flags` is dropped where it is not allowed.
pub(super) fn open_to_read(
    folder: BorrowedFd,
    path: &[u8],
    flags: OFlags,
    task: &Task,
) -> io::Result<OwnedFd> {
    let mut flags = flags | OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let (mut first_refusal, mut pause) = (None, FIRST_PAUSE);
    loop {
        match fs::openat(folder, path, flags, Mode::empty()) {
            Err(Errno::INTR) => {}
            Err(Errno::PERM | Errno::ACCESS | Errno::INVAL) if flags.contains(OFlags::NOATIME) => {
                flags.remove(OFlags::NOATIME);
            }
            // The attempt has asked the holder to let go.
            Err(Errno::WOULDBLOCK) => {
                let waited = first_refusal.get_or_insert_with(Instant::now).elapsed();
                if waited > LEASE_PATIENCE || task.check_cancelled().is_err() {
                    return Err(io::Error::other("another program does not give up its lease"));
                }
                std::thread::sleep(pause);
                pause = LONGEST_PAUSE.min(pause * 2);
            }
            result => return Ok(result?),
        }
    }
}
