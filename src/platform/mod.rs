//! Every call and type that belongs to one operating system.
//!
//! The rest of the crate sees only what is named here, in signatures that do not depend on the
//! system. A port is a folder beside `linux` that has the same items.

#[cfg(not(any(target_os = "linux", target_os = "android")))]
compile_error!("lzar's platform layer is written for Linux");

mod linux;
#[cfg(feature = "mount")]
pub(crate) mod served;
pub(crate) mod status;

use self::linux as system;
pub(crate) use self::system::folder::{Folder, ListedKind, Opening, PATH_MAX};
#[cfg(feature = "mount")]
pub(crate) use self::system::fuse::Mounted;
pub(crate) use self::system::names::os_str;
pub(crate) use self::system::pages::Pages;
pub(crate) use self::system::shell::shell;
#[cfg(feature = "signals")]
pub(crate) use self::system::signals;
pub(crate) use self::system::subject::Subject;
pub(crate) use self::system::{accounts, errors, file, memory};
