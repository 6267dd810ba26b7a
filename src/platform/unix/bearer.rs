//! What the calls for extended attributes take and give on every system.

use std::ffi::CString;
use std::os::fd::BorrowedFd;

use rustix::io::Errno;

/// Something that has attributes.
pub(crate) enum Bearer<'a> {
    Open(BorrowedFd<'a>),
    /// A symlink at its end is not followed.
    Path(CString),
}

/// Asks for the length, then for the bytes, and again if they grew in between. `call` gives the length for an empty buffer.
///
/// Linux refuses a buffer that is too small, but the other systems may just fill it. So it gets one byte to spare.
pub(super) fn fetch(call: impl Fn(&mut [u8]) -> Result<usize, Errno>) -> Result<Vec<u8>, Errno> {
    for _ in 0..8 {
        let mut bytes = match call(&mut [])? {
            0 => return Ok(Vec::new()),
            length => vec![0; length + 1],
        };
        match call(&mut bytes) {
            Ok(length) if length < bytes.len() => {
                bytes.truncate(length);
                return Ok(bytes);
            }
            Ok(_) | Err(Errno::RANGE) => {}
            Err(error) => return Err(error),
        }
    }
    Err(Errno::RANGE)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn a_value_that_grows_is_fetched_whole_whether_the_system_refuses_or_cuts_it() {
        for cuts in [false, true] {
            let value = Cell::new(&b"short"[..]);
            let fetched = fetch(|buffer| {
                let now = value.replace(b"a good deal longer");
                let fits = now.len().min(buffer.len());
                buffer[..fits].copy_from_slice(&now[..fits]);
                match fits {
                    0 => Ok(now.len()),
                    _ if fits < now.len() && !cuts => Err(Errno::RANGE),
                    _ => Ok(fits),
                }
            });
            assert_eq!(fetched.unwrap(), b"a good deal longer");
        }
    }
}
