//! Renames and removals.
//!
//! NTFS can do them as Unix does, even to a file that is open, if its opener allows that. Other file systems refuse while a file is open or
//! read-only. Virus scanners and indexers open each new file for a moment, so a refusal is not believed at once.

use std::fs::File;
use std::io;
use std::time::Duration;

use windows_sys::Win32::Foundation::{ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION};
use windows_sys::Win32::Storage::FileSystem::{
    DELETE, FILE_ATTRIBUTE_DIRECTORY, FILE_ATTRIBUTE_NORMAL, FILE_ATTRIBUTE_READONLY,
    FILE_WRITE_ATTRIBUTES,
};

use super::calls::{self, Naming};
use super::errors::{Declined, is_held_open, is_one_of, is_unsupported};
use super::kernel_path::KernelPath;
use super::opening::{Wish, with_access};
use super::wine;

/// The pauses double from a millisecond on, and add up to a quarter of a second.
const PAUSES: u32 = 8;

/// A file that is open gives either of these.
fn as_held_open(error: io::Error) -> io::Error {
    match error {
        _ if is_one_of(&error, &[ERROR_SHARING_VIOLATION]) => Declined::InUse.into(),
        _ if is_one_of(&error, &[ERROR_ACCESS_DENIED]) => Declined::InUseOrDenied.into(),
        _ => error,
    }
}

pub(super) fn patiently(mut action: impl FnMut() -> io::Result<()>) -> io::Result<()> {
    for pause in 0..PAUSES {
        match action().map_err(as_held_open) {
            Err(error) if is_held_open(&error) => {
                std::thread::sleep(Duration::from_millis(1 << pause))
            }
            result => return result,
        }
    }
    action().map_err(as_held_open)
}

pub(super) fn set_read_only(file: &File, is_read_only: bool) -> io::Result<()> {
    let flags = calls::times_and_flags(file)?.FileAttributes;
    if is_read_only == (flags & FILE_ATTRIBUTE_READONLY != 0) {
        return Ok(());
    }
    // The normal flag stands for none, since a zero would change nothing.
    let flags = (flags ^ FILE_ATTRIBUTE_READONLY) | FILE_ATTRIBUTE_NORMAL;
    with_access(file, FILE_WRITE_ATTRIBUTES, |file| calls::set_time_and_flags(file, 0, flags))
}

/// Lifts the protection of what is at `place` for `action`, and puts it back if that fails.
fn despite_read_only(
    place: &KernelPath,
    action: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    let set = |is_read_only| {
        let file = place.open(Wish::to(FILE_WRITE_ATTRIBUTES).not_following())?;
        set_read_only(&file, is_read_only)
    };
    let is_lifted =
        place.flags().is_ok_and(|flags| flags & FILE_ATTRIBUTE_READONLY != 0) && set(false).is_ok();
    action().inspect_err(|_| _ = is_lifted.then(|| set(true)))
}

fn open_to_move(place: &KernelPath) -> io::Result<File> {
    place.open(Wish::to(DELETE).not_following())
}

/// A link is removed itself.
pub(super) fn remove(place: &KernelPath) -> io::Result<()> {
    if wine::hides_any_link(place)? {
        return Err(io::Error::other("Wine would remove what this link leads to"));
    }
    let remove = |at_once| patiently(|| calls::delete(&open_to_move(place)?, at_once));
    match remove(true) {
        Err(error) if is_unsupported(&error) => despite_read_only(place, || remove(false)),
        result => result,
    }
}

fn give_name(from: &KernelPath, to: &KernelPath, naming: Naming) -> io::Result<()> {
    open_to_move(from)
        .and_then(|file| calls::give_name(&file, to.start, &to.units, naming))
        .map_err(as_held_open)
}

pub(super) fn rename_exclusively(from: &KernelPath, to: &KernelPath) -> io::Result<()> {
    patiently(|| give_name(from, to, Naming::Rename))
}

/// It tries only once, since what has the name may change while it would wait.
pub(super) fn replace(from: &KernelPath, to: &KernelPath) -> io::Result<()> {
    // To Windows a link to a folder is a folder, which no rename replaces. Only an empty real one can be removed.
    if to.flags().is_ok_and(|flags| flags & FILE_ATTRIBUTE_DIRECTORY != 0) {
        remove(to)?;
    }
    match give_name(from, to, Naming::ReplaceAtOnce) {
        Err(error) if is_unsupported(&error) => {
            despite_read_only(to, || give_name(from, to, Naming::Replace))
        }
        result => result,
    }
}
