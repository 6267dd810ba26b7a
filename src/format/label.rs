//! The label frame: a name that the user has given a snapshot, and whether it lacks files.

use super::commit::SnapshotNumber;
use super::wire::{WireReader, WireWriter};
use super::{FormatError, Parsed, limits};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Label {
    /// So that it can be placed without its commit.
    pub(crate) number: SnapshotNumber,
    pub(crate) annotation: Annotation,
}

/// What a label frame says. A snapshot without one has the default.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Annotation {
    pub(crate) label: Option<String>,
    /// Whether it was written in the middle of a run, and so has only a part of that run's changes.
    pub(crate) is_checkpoint: bool,
    /// Whether it was saved from a damaged archive, or builds on a snapshot that was not whole.
    pub(crate) may_lack_files: bool,
}

const CHECKPOINT: u8 = 1;
const MAY_LACK_FILES: u8 = 2;

impl Label {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut output = Vec::new();
        output.varint(self.number.0);
        output.bytes(self.annotation.label.as_deref().unwrap_or_default().as_bytes());
        let Annotation { is_checkpoint, may_lack_files, .. } = self.annotation;
        let flags =
            u8::from(is_checkpoint) * CHECKPOINT + u8::from(may_lack_files) * MAY_LACK_FILES;
        output.extend((flags != 0).then_some(flags));
        output
    }

    /// A later release may put more after the flags, so what follows them is ignored.
    pub(crate) fn decode(body: &[u8]) -> Parsed<Self> {
        let mut input = WireReader(body);
        let number = SnapshotNumber::read(&mut input)?
            .ok_or(FormatError::Invalid("its snapshot is number 0"))?;
        let text = str::from_utf8(input.bytes(limits::LABEL_LENGTH, "its length")?)
            .map_err(|_| FormatError::Invalid("it is not UTF-8"))?;
        let flags = input.u8().unwrap_or(0);
        let label = (!text.is_empty()).then(|| text.into());
        Ok(Self {
            number,
            annotation: Annotation {
                label,
                is_checkpoint: flags & CHECKPOINT != 0,
                may_lack_files: flags & MAY_LACK_FILES != 0,
            },
        })
    }
}
