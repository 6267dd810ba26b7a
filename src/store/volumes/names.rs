//! The names of the files in a folder of volumes, and the text of its head.

use std::fmt;
use std::path::Path;

use crate::common::checksum::Crc;

/// Large enough that a request's round trip hardly counts, and small enough to hold and to send again.
pub(super) const DEFAULT_VOLUME: u64 = 16 << 20;

/// One writing of the archive from its first byte. A later one has a higher count.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::store) struct GenerationId {
    pub(super) count: u32,
    /// Random, to keep apart two that are written at once.
    pub(super) tag: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::store) enum FileName {
    /// A volume, with the offset of its first byte.
    Volume(GenerationId, u64),
    /// A head, which says which generation with this count is the valid one.
    Head(u32),
    /// A mark that the generation is still being written, or was never finished.
    Draft(GenerationId),
    /// A file that is still being written, named by its writer's tag and a number.
    Temporary(u64, u64),
}

impl fmt::Display for GenerationId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:08}-{:016x}", self.count, self.tag)
    }
}

impl GenerationId {
    fn parse(text: &str) -> Option<Self> {
        let (count, tag) = text.split_once('-')?;
        Some(Self { count: count.parse().ok()?, tag: u64::from_str_radix(tag, 16).ok()? })
    }
}

impl fmt::Display for FileName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Volume(generation, offset) => write!(formatter, "{generation}-{offset:016}.vol"),
            Self::Head(count) => write!(formatter, "{count:08}.head"),
            Self::Draft(generation) => write!(formatter, "{generation}.draft"),
            Self::Temporary(writer, number) => {
                write!(formatter, ".lzar-{writer:016x}-{number}.part")
            }
        }
    }
}

impl FileName {
    /// Only a name that is spelt exactly as lzar would spell it counts.
    pub(in crate::store) fn parse(name: &str) -> Option<Self> {
        let parsed = match name.rsplit_once('.')? {
            (stem, "vol") => {
                let (generation, offset) =
                    stem.rsplit_once('-').filter(|(_, offset)| offset.len() == 16)?;
                Self::Volume(GenerationId::parse(generation)?, offset.parse().ok()?)
            }
            (stem, "head") => Self::Head(stem.parse().ok()?),
            (stem, "draft") => Self::Draft(GenerationId::parse(stem)?),
            (stem, "part") => {
                let (writer, number) = stem.strip_prefix(".lzar-")?.split_once('-')?;
                Self::Temporary(u64::from_str_radix(writer, 16).ok()?, number.parse().ok()?)
            }
            _ => return None,
        };
        (parsed.to_string() == name).then_some(parsed)
    }
}

/// Whether `path` is a folder that holds an archive in volumes, or what is left of one.
pub fn holds_volumes(path: &Path) -> bool {
    let mut children = path.read_dir().into_iter().flatten().flatten();
    children.any(|child| child.file_name().to_str().and_then(FileName::parse).is_some())
}

/// The content of a head file, which describes a complete generation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Head {
    pub(super) generation: GenerationId,
    pub(super) volume_size: u64,
    /// The generation's length when the head was written. Appending makes it longer.
    pub(super) length: u64,
}

impl Head {
    pub(super) const LENGTH: u64 = 126;

    pub(super) fn encode(&self) -> Vec<u8> {
        let Self { generation, volume_size, length } = self;
        let text = format!(
            "lzar volumes 1\ngeneration {generation}\nvolume-size {volume_size:020}\nlength {length:020}\n"
        );
        format!("{text}crc {}\n", Crc::of(text.as_bytes())).into_bytes()
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut values =
            str::from_utf8(bytes).ok()?.lines().skip(1).map(|line| Some(line.split_once(' ')?.1));
        let head = Self {
            generation: GenerationId::parse(values.next()??)?,
            volume_size: values.next()??.parse().ok()?,
            length: values.next()??.parse().ok().filter(|length| *length < 10u64.pow(16))?,
        };
        (head.encode() == bytes).then_some(head)
    }
}
