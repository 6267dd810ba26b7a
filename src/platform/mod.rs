//! Every call and type that belongs to one operating system.
//!
//! The rest of the crate sees only what is named here, in signatures that do not depend on the
//! system. A port is a folder beside `unix` that has the same items, or one inside it for another Unix.

#[cfg(not(any(
    target_os = "linux",
    target_os = "android",
    target_os = "macos",
    target_os = "freebsd",
    windows
)))]
compile_error!("lzar's platform layer is written for Linux, macOS, FreeBSD and Windows");

#[cfg(feature = "signals")]
pub(crate) mod allocator;
mod at_offset;
#[cfg(all(feature = "mount", not(any(target_os = "linux", target_os = "android"))))]
mod elsewhere;
mod reading;
#[cfg(feature = "mount")]
#[cfg_attr(not(any(target_os = "linux", target_os = "android")), allow(dead_code))]
pub(crate) mod served;
#[cfg(any(windows, test))]
mod spelling;
pub(crate) mod status;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(all(feature = "mount", not(any(target_os = "linux", target_os = "android"))))]
pub(crate) use self::elsewhere::fuse::Mounted;
pub(crate) use self::reading::{ListedKind, Opening};
pub(crate) use self::system::folder::Folder;
pub(crate) use self::system::names::{bytes_of, os_str};
pub(crate) use self::system::shell::shell;
#[cfg(feature = "signals")]
pub(crate) use self::system::signals;
pub(crate) use self::system::subject::Subject;
pub(crate) use self::system::{
    PATH_MAX, accounts, errors, file, held, lock, memory, mounts, names, wildcards,
};
#[cfg(unix)]
use self::unix as system;
#[cfg(all(feature = "mount", any(target_os = "linux", target_os = "android")))]
pub(crate) use self::unix::linux::fuse::Mounted;
#[cfg(windows)]
use self::windows as system;
