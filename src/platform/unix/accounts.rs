//! Users and groups.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use rustix::process::{getegid, geteuid, getgroups};
use uzers::os::unix::UserExt;

/// The user and the group that this process acts as.
pub(crate) fn current_ids() -> (u32, u32) {
    (geteuid().as_raw(), getegid().as_raw())
}

/// The further groups that this process is in.
pub(crate) fn other_groups() -> Vec<u32> {
    getgroups().unwrap_or_default().into_iter().map(|group| group.as_raw()).collect()
}

/// The permissions that this process keeps from the files that it makes.
pub(crate) fn umask() -> u16 {
    static ASKING: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let told = || {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        let digits = status.lines().find_map(|line| line.strip_prefix("Umask:"))?;
        u16::from_str_radix(digits.trim(), 8).ok()
    };
    // Elsewhere only setting it tells. What another thread makes in that moment is private.
    told().unwrap_or_else(|| {
        let _alone = ASKING.lock();
        let mask = rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o077));
        rustix::process::umask(mask);
        (u64::from(mask.as_raw_mode()) & 0o777) as u16
    })
}

pub(crate) fn home_folder(user: &[u8]) -> Option<PathBuf> {
    Some(uzers::get_user_by_name(OsStr::from_bytes(user))?.home_dir().into())
}

pub(crate) fn own_home_folder() -> Option<PathBuf> {
    std::env::var_os("HOME").filter(|home| !home.is_empty()).map(PathBuf::from)
}

pub(crate) fn user_name(uid: u32) -> Option<Vec<u8>> {
    uzers::get_user_by_uid(uid).map(|user| user.name().as_bytes().to_vec())
}

pub(crate) fn group_name(gid: u32) -> Option<Vec<u8>> {
    uzers::get_group_by_gid(gid).map(|group| group.name().as_bytes().to_vec())
}

pub(crate) fn user_id(name: &[u8]) -> Option<u32> {
    (!name.is_empty())
        .then(|| uzers::get_user_by_name(OsStr::from_bytes(name)))?
        .map(|user| user.uid())
}

pub(crate) fn group_id(name: &[u8]) -> Option<u32> {
    (!name.is_empty())
        .then(|| uzers::get_group_by_name(OsStr::from_bytes(name)))?
        .map(|group| group.gid())
}

/// Where the user's programs keep what they can make again.
pub(crate) fn cache_folder() -> Option<std::path::PathBuf> {
    user_folder("XDG_CACHE_HOME", ".cache")
}

/// Where they keep what they must remember from one run to the next.
pub(crate) fn state_folder() -> Option<std::path::PathBuf> {
    user_folder("XDG_STATE_HOME", ".local/state")
}

fn user_folder(variable: &str, in_home: &str) -> Option<std::path::PathBuf> {
    let chosen = std::env::var_os(variable).map(std::path::PathBuf::from);
    chosen
        .filter(|folder| folder.is_absolute())
        .or_else(|| Some(std::env::home_dir()?.join(in_home)))
}
