//! What an entry tells about itself.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::path::Path;

use crate::codec::CodecId;
use crate::common::metadata::{Device, Timestamp};
use crate::format::entry::{Content, Entry};
use crate::platform::os_str;

impl Entry {
    /// Its name: a relative path without `.` or `..`.
    pub fn path(&self) -> &Path {
        Path::new(os_str(&self.name))
    }

    /// Its permission, setuid, setgid and sticky bits.
    pub fn mode(&self) -> u32 {
        self.metadata.mode.into()
    }

    /// The id of its user.
    pub fn uid(&self) -> u32 {
        self.metadata.owner.uid
    }

    /// The id of its group.
    pub fn gid(&self) -> u32 {
        self.metadata.owner.gid
    }

    /// When it was last modified.
    pub fn modified(&self) -> Timestamp {
        self.metadata.modified
    }

    /// The CRC-32 of a regular file's content, as zlib computes it. It is not known for other formats than lzar's.
    pub fn crc32(&self) -> Option<u32> {
        self.file().map(|file| file.crc.0)
    }

    /// Where a symlink points.
    pub fn link_target(&self) -> Option<&Path> {
        match &self.content {
            Content::Symlink(target) => Some(Path::new(os_str(target))),
            _ => None,
        }
    }

    /// The name that its user had where it was stored, if that was known and kept.
    pub fn user_name(&self) -> Option<&OsStr> {
        if_known(&self.metadata.owner.user)
    }

    /// The same for its group.
    pub fn group_name(&self) -> Option<&OsStr> {
        if_known(&self.metadata.owner.group)
    }

    /// The name and value of each extended attribute, in the order of the names. ACLs and
    /// capabilities are among them, with the names and values that Linux gives them.
    pub fn attributes(&self) -> impl ExactSizeIterator<Item = (&OsStr, &[u8])> {
        self.metadata
            .attributes
            .iter()
            .map(|attribute| (os_str(&attribute.name), &*attribute.value))
    }

    /// The numbers of a character or block device.
    pub fn device(&self) -> Option<Device> {
        match self.content {
            Content::CharacterDevice(device) | Content::BlockDevice(device) => Some(device),
            _ => None,
        }
    }

    /// A number that the names of one file share within a snapshot. It only narrows the search:
    /// [`Self::is_linked_to`] decides.
    pub fn link_group(&self) -> Option<u64> {
        self.metadata.link_group.map(|group| group.0.get())
    }

    /// The codecs that a regular file's content is stored with, in the order of their ids.
    pub fn codecs(&self) -> Vec<CodecId> {
        BTreeSet::from_iter(self.data().map(|(block, _)| CodecId(block.codec)))
            .into_iter()
            .collect()
    }
}

fn if_known(name: &[u8]) -> Option<&OsStr> {
    (!name.is_empty()).then(|| os_str(name))
}
