//! Judges what is in the target already, and words what the user is told about it.

use std::io;

use crate::common::monitor::Task;
use crate::common::name::Escaped;
use crate::disk::expected::Differences;
use crate::disk::status::Status;
use crate::disk::target::Folder;
use crate::format::entry::{Content, Entry};

pub(super) const DIFFERS: &str =
    "kept, since it differs from the archived one; --overwrite replaces it";
pub(super) const SAME_NAME: &str =
    "something else has a name that this file system treats as the same";

/// Whether `present` may have the content of `entry`. For a regular file only the size is looked at.
pub(super) fn may_be_equal(
    folder: &Folder,
    part: &[u8],
    present: &Status,
    entry: &Entry,
) -> io::Result<bool> {
    Ok(present.is(entry.kind())
        && match &entry.content {
            Content::File(file) => file.size() == present.size,
            Content::Symlink(target) => folder.read_symlink(part)? == **target,
            Content::CharacterDevice(device) | Content::BlockDevice(device) => {
                *device == present.device
            }
            Content::Fifo | Content::Directory => true,
        })
}

/// Tells that something with the archived content keeps metadata that is not the archived one.
pub(super) fn caution_about(differences: Differences, name: &[u8], task: &Task) {
    if differences.any() {
        task.caution(
            name,
            format_args!(
                "kept with the archived content, but it differs in its {differences}; --overwrite replaces it"
            ),
        );
    }
}

/// Why nothing is restored below the symlink `name`, and what to do about it.
pub(super) fn symlink_in_the_way(name: &[u8]) -> String {
    format!(
        "a symlink is in the way, which is neither followed nor replaced; to restore what lies below it, \
         choose those paths and give -C TARGET/{} with --strip-components, or remove the link",
        Escaped(name)
    )
}
