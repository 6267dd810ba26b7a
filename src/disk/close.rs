//! Closing a file that was written.

use std::fs::File;
use std::io;

/// Closes `file` and tells the result, which dropping it would not. NFS, CIFS and many FUSE file
/// systems write behind, and may report a full disk or quota only here.
pub(crate) fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}
