//! Extended attributes. A namespace is a number here, and the start of the name in an archive.
#![allow(unsafe_code)]

use std::ffi::{CString, c_int};
use std::os::fd::AsRawFd;
use std::ptr::null_mut;

use rustix::io::Errno;

use crate::platform::unix::bearer::{Bearer, fetch};
use crate::platform::unix::bsd::outcome::outcome;

pub(crate) const MISSING: Errno = Errno::NOATTR;
const NAMESPACES: [(&[u8], c_int); 2] =
    [(b"user.", libc::EXTATTR_NAMESPACE_USER), (b"system.", libc::EXTATTR_NAMESPACE_SYSTEM)];

fn own(name: &[u8]) -> Result<(c_int, CString), Errno> {
    // Linux's ACLs would be kept as bytes and guard nothing.
    if name.starts_with(b"system.posix_acl_") {
        return Err(Errno::OPNOTSUPP);
    }
    let split = |&(start, space): &(&[u8], c_int)| {
        Some((space, CString::new(name.strip_prefix(start)?).ok()?))
    };
    NAMESPACES.iter().find_map(split).ok_or(Errno::OPNOTSUPP)
}

/// A null pointer asks for the length.
fn room(buffer: &mut [u8]) -> (*mut libc::c_void, usize) {
    (if buffer.is_empty() { null_mut() } else { buffer.as_mut_ptr().cast() }, buffer.len())
}

pub(crate) fn list(bearer: &Bearer) -> Result<Vec<Vec<u8>>, Errno> {
    let mut names = Vec::new();
    for (start, space) in NAMESPACES {
        let listed = fetch(|buffer| {
            let (bytes, length) = room(buffer);
            // SAFETY: the path is a C string, and the call writes at most `length` bytes.
            outcome(unsafe {
                match bearer {
                    Bearer::Open(file) => {
                        libc::extattr_list_fd(file.as_raw_fd(), space, bytes, length)
                    }
                    Bearer::Path(path) => {
                        libc::extattr_list_link(path.as_ptr(), space, bytes, length)
                    }
                }
            })
        });
        let listed = match listed {
            // Only root sees these, and not every file system has them.
            Err(Errno::PERM | Errno::OPNOTSUPP) if space == libc::EXTATTR_NAMESPACE_SYSTEM => {
                continue;
            }
            listed => listed?,
        };
        // Each name follows a byte with its length.
        let mut rest = &listed[..];
        while let Some(&length) = rest.split_off_first() {
            names.push([start, rest.split_off(..usize::from(length)).ok_or(Errno::IO)?].concat());
        }
    }
    Ok(names)
}

pub(crate) fn get(bearer: &Bearer, name: &[u8], buffer: &mut [u8]) -> Result<usize, Errno> {
    let ((space, name), (bytes, length)) = (own(name)?, room(buffer));
    // SAFETY: the path and the name are C strings, and the call writes at most `length` bytes.
    outcome(unsafe {
        match bearer {
            Bearer::Open(file) => {
                libc::extattr_get_fd(file.as_raw_fd(), space, name.as_ptr(), bytes, length)
            }
            Bearer::Path(path) => {
                libc::extattr_get_link(path.as_ptr(), space, name.as_ptr(), bytes, length)
            }
        }
    })
}

pub(crate) fn set(bearer: &Bearer, name: &[u8], value: &[u8]) -> Result<(), Errno> {
    let ((space, name), bytes, length) = (own(name)?, value.as_ptr().cast(), value.len());
    // SAFETY: the path and the name are C strings, and the call reads `length` bytes.
    let written = outcome(unsafe {
        match bearer {
            Bearer::Open(file) => {
                libc::extattr_set_fd(file.as_raw_fd(), space, name.as_ptr(), bytes, length)
            }
            Bearer::Path(path) => {
                libc::extattr_set_link(path.as_ptr(), space, name.as_ptr(), bytes, length)
            }
        }
    })?;
    if written == length { Ok(()) } else { Err(Errno::NOSPC) }
}

pub(crate) fn remove(bearer: &Bearer, name: &[u8]) -> Result<(), Errno> {
    let (space, name) = own(name)?;
    // SAFETY: the path and the name are C strings.
    outcome(unsafe {
        match bearer {
            Bearer::Open(file) => libc::extattr_delete_fd(file.as_raw_fd(), space, name.as_ptr()),
            Bearer::Path(path) => libc::extattr_delete_link(path.as_ptr(), space, name.as_ptr()),
        }
    })
    .map(drop)
}
