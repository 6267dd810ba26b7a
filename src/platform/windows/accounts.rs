//! Windows has no numbers for users and groups. All its files pass for those of user 0 and group 0, without names.

use std::path::PathBuf;

pub(crate) fn current_ids() -> (u32, u32) {
    (0, 0)
}

pub(crate) fn other_groups() -> Vec<u32> {
    Vec::new()
}

/// The one that gives the modes which Windows shows.
pub(crate) fn umask() -> u16 {
    0o022
}

pub(crate) fn home_folder(_: &[u8]) -> Option<PathBuf> {
    None
}

/// Git for Windows, too, prefers the variable that Unix has.
pub(crate) fn own_home_folder() -> Option<PathBuf> {
    let chosen = std::env::var_os("HOME").filter(|home| !home.is_empty());
    chosen.map(PathBuf::from).or_else(std::env::home_dir)
}

pub(crate) fn user_name(_: u32) -> Option<Vec<u8>> {
    None
}

pub(crate) fn group_name(_: u32) -> Option<Vec<u8>> {
    None
}

pub(crate) fn user_id(_: &[u8]) -> Option<u32> {
    None
}

pub(crate) fn group_id(_: &[u8]) -> Option<u32> {
    None
}

pub(crate) fn cache_folder() -> Option<PathBuf> {
    user_folder("XDG_CACHE_HOME")
}

pub(crate) fn state_folder() -> Option<PathBuf> {
    user_folder("XDG_STATE_HOME")
}

fn user_folder(variable: &str) -> Option<PathBuf> {
    let chosen = [variable, "LOCALAPPDATA"].into_iter().filter_map(std::env::var_os);
    chosen.map(PathBuf::from).find(|folder| folder.is_absolute())
}
