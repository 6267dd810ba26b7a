//! Opens a file or folder for reading, without changing its access time if the system allows.

use std::fs::File;
use std::io;
use std::time::{Duration, Instant};

use crate::common::monitor::Reporter;
use crate::platform::{Folder, Opening};

/// Linux takes a lease away after 45 seconds, unless it is set up otherwise.
const LEASE_TIMEOUT: Duration = Duration::from_secs(60);
const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// Never blocks on a FIFO, but waits for a file that a server such as Samba holds a lease on.
pub(super) fn open_to_read(
    folder: &Folder,
    path: &[u8],
    opening: Opening,
    reporter: &Reporter,
) -> io::Result<File> {
    let (mut first_refusal, mut pause) = (None, FIRST_PAUSE);
    loop {
        match folder.open_to_read(path, opening) {
            // The failed attempt has asked the holder to release its lease.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                let waited = first_refusal.get_or_insert_with(Instant::now).elapsed();
                if waited > LEASE_TIMEOUT || reporter.check_cancelled().is_err() {
                    return Err(io::Error::other("another program does not give up its lease"));
                }
                std::thread::sleep(pause);
                pause = LONGEST_PAUSE.min(pause * 2);
            }
            result => return result,
        }
    }
}
