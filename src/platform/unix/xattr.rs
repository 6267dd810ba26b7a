//! The calls for extended attributes that Linux and macOS share. Names are the system's own.

use rustix::fs::{self, XattrFlags};
use rustix::io::Errno;

use super::bearer::{Bearer, fetch};

pub(crate) fn list(bearer: &Bearer) -> Result<Vec<Vec<u8>>, Errno> {
    let list = fetch(|buffer| match bearer {
        Bearer::Open(file) if buffer.is_empty() => fs::flistxattr_query(file),
        Bearer::Path(path) if buffer.is_empty() => fs::llistxattr_query(path),
        Bearer::Open(file) => fs::flistxattr(file, buffer),
        Bearer::Path(path) => fs::llistxattr(path, buffer),
    })?;
    Ok(list.split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(Vec::from).collect())
}

/// With an empty buffer, it gives the length.
pub(crate) fn get(bearer: &Bearer, name: &[u8], buffer: &mut [u8]) -> Result<usize, Errno> {
    match bearer {
        Bearer::Open(file) if buffer.is_empty() => fs::fgetxattr_query(file, name),
        Bearer::Path(path) if buffer.is_empty() => fs::lgetxattr_query(path, name),
        Bearer::Open(file) => fs::fgetxattr(file, name, buffer),
        Bearer::Path(path) => fs::lgetxattr(path, name, buffer),
    }
}

pub(crate) fn set(bearer: &Bearer, name: &[u8], value: &[u8]) -> Result<(), Errno> {
    match bearer {
        Bearer::Open(file) => fs::fsetxattr(file, name, value, XattrFlags::empty()),
        Bearer::Path(path) => fs::lsetxattr(path, name, value, XattrFlags::empty()),
    }
}

pub(crate) fn remove(bearer: &Bearer, name: &[u8]) -> Result<(), Errno> {
    match bearer {
        Bearer::Open(file) => fs::fremovexattr(file, name),
        Bearer::Path(path) => fs::lremovexattr(path, name),
    }
}
