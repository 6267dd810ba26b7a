//! What Linux, macOS and FreeBSD share. `native` has the calls in which they differ.

pub(crate) mod accounts;
mod attributes;
mod bearer;
#[cfg(any(target_os = "macos", target_os = "freebsd"))]
pub(super) mod bsd;
pub(crate) mod errors;
pub(crate) mod file;
pub(super) mod folder;
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) mod linux;
pub(crate) mod memory;
pub(super) mod names;
pub(super) mod shell;
#[cfg(feature = "signals")]
pub(crate) mod signals;
mod stat;
pub(super) mod subject;
#[cfg(not(target_os = "freebsd"))]
mod xattr;

#[cfg(any(target_os = "macos", target_os = "freebsd"))]
pub(super) use self::bsd as native;
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) use self::linux as native;
