//! The names of the files in a folder of volumes.

use std::fmt;
use std::path::Path;

use crate::format::limits;
use crate::format::packs::ledger::{PackName, WriterId};

/// Large enough that a request's round trip hardly counts, and small enough to hold and to send again.
pub(super) const DEFAULT_VOLUME: u64 = 16 << 20;

pub(in crate::store) const SMALLEST_VOLUME: u64 = 1024;

/// One writing of the archive from nothing. A later one has a higher count.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::store) struct GenerationId {
    pub(super) count: u32,
    pub(super) creator: WriterId,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::store) enum FileName {
    /// A part of a pack, with the offset of its first byte there.
    Volume(GenerationId, PackName, u64),
    Head(GenerationId),
    /// The writer is at work on the snapshot with this number, or on none, until this time.
    Claim {
        writer: WriterId,
        number: u64,
        until: u64,
    },
    /// The writer has finished, and could not remove its claims.
    Done(WriterId),
    /// The writer has lost its claim.
    Void(WriterId),
    /// This pack and the later ones of its writer may vanish at any time.
    Undo(PackName),
    /// A file that is still being written.
    Temporary(WriterId, u64),
    /// These three are of format 1.
    OldVolume(GenerationId, u64),
    OldHead(u32),
    OldDraft(GenerationId),
}

impl fmt::Display for GenerationId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:08}-{:016x}", self.count, self.creator.0)
    }
}

impl GenerationId {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (count, creator) = text.split_once('-')?;
        Some(Self { count: count.parse().ok()?, creator: writer(creator)? })
    }

    /// A pattern for the volumes of one of its packs, as messages give it.
    pub(super) fn volumes_of(self, PackName { serial, writer }: PackName) -> String {
        format!("{self}-{serial:010}-{:016x}-*.vol", writer.0)
    }
}

fn writer(text: &str) -> Option<WriterId> {
    u64::from_str_radix(text, 16).ok().map(WriterId)
}

impl fmt::Display for FileName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Volume(generation, PackName { serial, writer }, offset) => {
                write!(formatter, "{generation}-{serial:010}-{:016x}-{offset:010}.vol", writer.0)
            }
            Self::Head(generation) => write!(formatter, "{generation}.head"),
            Self::Claim { writer, number, until } => {
                write!(formatter, "{:016x}-{number}-{until}.claim", writer.0)
            }
            Self::Done(writer) => write!(formatter, "{:016x}.done", writer.0),
            Self::Void(writer) => write!(formatter, "{:016x}.void", writer.0),
            Self::Undo(PackName { serial, writer }) => {
                write!(formatter, "{:016x}-{serial}.undo", writer.0)
            }
            Self::Temporary(writer, number) => {
                write!(formatter, ".lzar-{:016x}-{number}.part", writer.0)
            }
            Self::OldVolume(generation, offset) => {
                write!(formatter, "{generation}-{offset:016}.vol")
            }
            Self::OldHead(count) => write!(formatter, "{count:08}.head"),
            Self::OldDraft(generation) => write!(formatter, "{generation}.draft"),
        }
    }
}

impl FileName {
    /// Only a name that is spelt exactly as lzar would spell it counts.
    pub(in crate::store) fn parse(name: &str) -> Option<Self> {
        let (stem, ending) = name.rsplit_once('.')?;
        let number = |text: &str, limit: u64| text.parse().ok().filter(|number| *number <= limit);
        let generation = |count: &str, creator| {
            Some(GenerationId { count: count.parse().ok()?, creator: writer(creator)? })
        };
        let pack = |serial, by| {
            Some(PackName { serial: number(serial, limits::PACK_SERIAL)?, writer: writer(by)? })
        };
        let parsed = match (&Vec::from_iter(stem.split('-'))[..], ending) {
            (&[count, creator, serial, by, offset], "vol") => Self::Volume(
                generation(count, creator)?,
                pack(serial, by)?,
                // One that no pack reaches is damage, which must not go unseen.
                number(offset, 10u64.pow(10) - 1)?,
            ),
            (&[count, creator], "head") => Self::Head(generation(count, creator)?),
            (&[by, snapshot, until], "claim") => Self::Claim {
                writer: writer(by)?,
                number: number(snapshot, limits::NUMBER)?,
                until: until.parse().ok()?,
            },
            (&[by], "done") => Self::Done(writer(by)?),
            (&[by], "void") => Self::Void(writer(by)?),
            (&[by, serial], "undo") => Self::Undo(pack(serial, by)?),
            (&[".lzar", by, count], "part") => Self::Temporary(writer(by)?, count.parse().ok()?),
            (&[count, creator, offset], "vol") => {
                Self::OldVolume(generation(count, creator)?, number(offset, 10u64.pow(16) - 1)?)
            }
            (&[count], "head") => Self::OldHead(count.parse().ok()?),
            (&[count, creator], "draft") => Self::OldDraft(generation(count, creator)?),
            _ => return None,
        };
        (parsed.to_string() == name).then_some(parsed)
    }

    pub(in crate::store) fn is_volume(self) -> bool {
        matches!(self, Self::Volume(..) | Self::OldVolume(..))
    }

    /// The writer that it is about, if it is a claim or a mark. Those are empty.
    pub(in crate::store) fn subject(self) -> Option<WriterId> {
        match self {
            Self::Claim { writer, .. } | Self::Done(writer) | Self::Void(writer) => Some(writer),
            Self::Undo(pack) => Some(pack.writer),
            _ => None,
        }
    }

    /// The generation that it belongs to. The head of format 1 gives only a count.
    pub(super) fn generation(self) -> Option<GenerationId> {
        match self {
            Self::Volume(id, ..) | Self::Head(id) | Self::OldVolume(id, _) | Self::OldDraft(id) => {
                Some(id)
            }
            _ => None,
        }
    }
}

/// Whether `path` is a folder that holds an archive in volumes, or what is left of one.
pub fn holds_volumes(path: &Path) -> bool {
    let mut children = path.read_dir().into_iter().flatten().flatten();
    children.any(|child| child.file_name().to_str().and_then(FileName::parse).is_some())
}
