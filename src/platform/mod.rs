//! Every call and type that belongs to one operating system.
//!
//! The rest of the crate sees only what is named here, in signatures that do not depend on the
//! system. A port is a folder beside `unix` that has the same items, or one inside it for another Unix.

#[cfg(not(any(
    target_os = "linux",
    target_os = "android",
    target_os = "macos",
    target_os = "freebsd"
)))]
compile_error!("lzar's platform layer is written for Linux, macOS and FreeBSD");

mod pages;
#[cfg(feature = "mount")]
#[cfg_attr(any(target_os = "macos", target_os = "freebsd"), allow(dead_code))]
pub(crate) mod served;
pub(crate) mod status;
mod unix;

pub(crate) use self::pages::Pages;
pub(crate) use self::system::folder::{Folder, ListedKind, Opening};
pub(crate) use self::system::names::os_str;
pub(crate) use self::system::native::calls::PATH_MAX;
#[cfg(feature = "mount")]
pub(crate) use self::system::native::fuse::Mounted;
pub(crate) use self::system::shell::shell;
#[cfg(feature = "signals")]
pub(crate) use self::system::signals;
pub(crate) use self::system::subject::Subject;
pub(crate) use self::system::{accounts, errors, file, memory};
use self::unix as system;
