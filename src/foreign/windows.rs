//! The attributes and times of Windows, which zip and 7z both use, with a Unix mode in the upper half.

use super::member::{DEFAULT_MODE_FLAG, Kind, Member};
use crate::common::metadata::Timestamp;
use crate::platform::accounts;

const READ_ONLY: u32 = 0x01;
pub(super) const FOLDER_ATTRIBUTE: u32 = 0x10;

const TYPE_BITS: u32 = 0o170000;
pub(super) const FOLDER_TYPE: u32 = 0o040000;
pub(super) const FILE_TYPE: u32 = 0o100000;
pub(super) const SYMLINK_TYPE: u32 = 0o120000;

const TICKS_IN_A_SECOND: u64 = 10_000_000;
const SECONDS_FROM_1601_TO_1970: i64 = 11_644_473_600;

/// A member that belongs to the current user. A symlink's target is yet to be read.
///
/// Any type but a folder or a symlink is a file, since zip gives the type of a FIFO to what it has read from one.
pub(super) fn describe(mut path: Vec<u8>, attributes: u32, has_mode: bool, size: u64) -> Member {
    let mode = Some(attributes >> 16).filter(|mode| has_mode && *mode != 0);
    let unix_type = mode.map_or(0, |mode| mode & TYPE_BITS);
    let is_marked =
        unix_type == FOLDER_TYPE || (unix_type == 0 && attributes & FOLDER_ATTRIBUTE != 0);
    let (kind, usual) = match unix_type {
        _ if path.ends_with(b"/") || (is_marked && size == 0) => (Kind::Folder, 0o755),
        SYMLINK_TYPE => (Kind::Symlink { target: Vec::new() }, 0o777),
        _ => (Kind::dense_file(size), if attributes & READ_ONLY == 0 { 0o644 } else { 0o444 }),
    };
    // Some writers give a folder the type and the mode of a file, with which nobody could enter it.
    let mode = mode.filter(|_| kind != Kind::Folder || unix_type != FILE_TYPE);
    while path.len() > 1 && path.ends_with(b"/") {
        path.pop();
    }
    let (uid, gid) = accounts::current_ids();
    Member {
        path,
        kind,
        mode: mode.map_or(usual | DEFAULT_MODE_FLAG, |mode| mode & 0o7777),
        uid,
        gid,
        ..Member::default()
    }
}

pub(super) fn time(ticks: u64) -> Timestamp {
    Timestamp {
        seconds: (ticks / TICKS_IN_A_SECOND) as i64 - SECONDS_FROM_1601_TO_1970,
        nanoseconds: (ticks % TICKS_IN_A_SECOND) as u32 * 100,
    }
}

pub(super) fn ticks(time: Timestamp) -> Option<u64> {
    let seconds = u64::try_from(time.seconds.checked_add(SECONDS_FROM_1601_TO_1970)?).ok()?;
    seconds.checked_mul(TICKS_IN_A_SECOND)?.checked_add(u64::from(time.nanoseconds / 100))
}
