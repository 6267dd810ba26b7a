//! macOS from 13 on and FreeBSD from 14 on. The items are those of `linux`, which describes them.

pub(crate) mod calls;
mod file_system;
#[cfg(target_os = "freebsd")]
mod freebsd;
#[cfg(target_os = "macos")]
mod macos;
pub(super) mod memory;
pub(crate) mod mounts;
mod outcome;

pub(super) use self::flavour::attributes;
#[cfg(target_os = "freebsd")]
use self::freebsd as flavour;
#[cfg(target_os = "macos")]
use self::macos as flavour;
