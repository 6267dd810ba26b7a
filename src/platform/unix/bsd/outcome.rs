//! The result of a call to the C library.

use std::io;

use rustix::io::Errno;

/// A negative number means that the cause is in `errno`.
pub(super) fn outcome(number: impl TryInto<usize>) -> Result<usize, Errno> {
    number
        .try_into()
        .map_err(|_| Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::IO))
}
