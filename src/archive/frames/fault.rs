//! The damage that reading a frame or a file can meet.

use crate::codec::DecodeError;
use crate::format::FormatError;
use crate::format::frame::{FrameId, FrameKind, Offset};

/// What was read, or the damage that spoils it.
///
/// Reads return this inside a [`Result`](crate::Result). The outer error says that the read has failed and
/// ends the operation. The inner one is a finding about the archive, after which a caller may continue.
pub(crate) type Intact<T> = Result<T, Fault>;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("the {kind} at {at} {}: {cause}", if self.is_bad_sector() { "cannot be read" } else { "is damaged" })]
    Frame { kind: FrameKind, id: FrameId, at: Offset, cause: Cause },
    #[error("a {kind} is missing")]
    Missing { kind: FrameKind, id: FrameId },
    #[error("some of the content is missing from its block")]
    Blanked,
    #[error("its lists of extents do not fit together: {0}")]
    Lists(FormatError),
    #[error("the content does not have its CRC32")]
    Content,
}

/// Why a frame could not be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Cause {
    #[error("{0}")]
    BadSector(String),
    #[error("its head is damaged or missing")]
    Head,
    #[error("it is not the frame that was written there")]
    Replaced,
    #[error("it is cut short")]
    Cut,
    #[error("its CRC32 does not match")]
    Checksum,
    #[error("it fails authentication")]
    Authentication,
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(transparent)]
    Decode(#[from] DecodeError),
}

impl Cause {
    pub(crate) fn in_frame(self, kind: FrameKind, id: FrameId, at: Offset) -> Fault {
        Fault::Frame { kind: kind.family(), id, at, cause: self }
    }
}

impl Fault {
    pub(crate) fn is_bad_sector(&self) -> bool {
        matches!(self, Self::Frame { cause: Cause::BadSector(_), .. })
    }

    /// The damaged block, if it is one.
    pub(crate) fn block(&self) -> Option<FrameId> {
        match self {
            Self::Frame { kind: FrameKind::Block, id, .. }
            | Self::Missing { kind: FrameKind::Block, id } => Some(*id),
            _ => None,
        }
    }
}
