//! What Linux, macOS and FreeBSD share. `native` has the calls in which they differ.

pub(crate) mod accounts;
mod attributes;
mod bearer;
#[cfg(any(target_os = "macos", target_os = "freebsd"))]
pub(super) mod bsd;
pub(crate) mod errors;
pub(crate) mod file;
mod flags;
pub(super) mod folder;
pub(crate) mod held;
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) mod linux;
pub(crate) mod lock;
pub(crate) mod memory;
pub(crate) mod names;
mod shared_calls;
pub(super) mod shell;
#[cfg(feature = "signals")]
pub(crate) mod signals;
mod stat;
pub(super) mod subject;
mod syncing;
pub(crate) mod wildcards;
#[cfg(not(target_os = "freebsd"))]
mod xattr;

#[cfg(any(target_os = "macos", target_os = "freebsd"))]
pub(super) use self::bsd as native;
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) use self::linux as native;
pub(crate) use self::native::calls::PATH_MAX;
pub(crate) use self::native::mounts;
