//! The calls for extended attributes that Linux and macOS share. Names are the system's own.

use rustix::fs::{self, XattrFlags};
use rustix::io::Errno;

use super::holder::{Holder, fetch};

pub(crate) fn list(holder: &Holder) -> Result<Vec<Vec<u8>>, Errno> {
    let list = fetch(|buffer| match holder {
        Holder::Open(file) if buffer.is_empty() => fs::flistxattr_query(file),
        Holder::Path(path) if buffer.is_empty() => fs::llistxattr_query(path),
        Holder::Open(file) => fs::flistxattr(file, buffer),
        Holder::Path(path) => fs::llistxattr(path, buffer),
    })?;
    Ok(list.split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(Vec::from).collect())
}

/// With an empty buffer, it gives the length.
pub(crate) fn get(holder: &Holder, name: &[u8], buffer: &mut [u8]) -> Result<usize, Errno> {
    match holder {
        Holder::Open(file) if buffer.is_empty() => fs::fgetxattr_query(file, name),
        Holder::Path(path) if buffer.is_empty() => fs::lgetxattr_query(path, name),
        Holder::Open(file) => fs::fgetxattr(file, name, buffer),
        Holder::Path(path) => fs::lgetxattr(path, name, buffer),
    }
}

pub(crate) fn set(holder: &Holder, name: &[u8], value: &[u8]) -> Result<(), Errno> {
    match holder {
        Holder::Open(file) => fs::fsetxattr(file, name, value, XattrFlags::empty()),
        Holder::Path(path) => fs::lsetxattr(path, name, value, XattrFlags::empty()),
    }
}

pub(crate) fn remove(holder: &Holder, name: &[u8]) -> Result<(), Errno> {
    match holder {
        Holder::Open(file) => fs::fremovexattr(file, name),
        Holder::Path(path) => fs::lremovexattr(path, name),
    }
}
