//! Names between bytes and the system's strings. The other way is `OsStr::as_encoded_bytes`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

pub(crate) fn os_str(bytes: &[u8]) -> &OsStr {
    OsStr::from_bytes(bytes)
}
