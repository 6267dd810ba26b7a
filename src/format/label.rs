//! The label frame: a name that the user has given a snapshot, and whether it lacks files.

use super::commit::SnapshotNumber;
use super::frame::{FrameId, Offset};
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
    /// Whether it was saved from a damaged archive, and any of its files may be missing or out of date.
    pub(crate) may_lack_files: bool,
    /// Whether its date was given, and not read from the clock.
    pub(crate) has_given_date: bool,
    /// Whether its coverage list has a [failure](crate::Omission::is_failure), or it is a checkpoint whose list
    /// names its unfinished inputs. The writer sets this and the next.
    pub(crate) has_failures: bool,
    /// The frames of its coverage list.
    pub(crate) coverage: Vec<FrameId>,
}

const CHECKPOINT: u8 = 1;
const MAY_LACK_FILES: u8 = 2;
const HAS_FAILURES: u8 = 4;
const HAS_COVERAGE: u8 = 8;
const HAS_GIVEN_DATE: u8 = 16;

impl Annotation {
    /// Whether the snapshot has all that its runs were to store.
    pub(crate) fn is_whole(&self) -> bool {
        !(self.is_checkpoint || self.may_lack_files || self.has_failures)
    }
}

impl Label {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut output = Vec::new();
        output.varint(self.number.0);
        output.bytes(self.annotation.label.as_deref().unwrap_or_default().as_bytes());
        let Annotation { is_checkpoint, may_lack_files, has_failures, ref coverage, .. } =
            self.annotation;
        let flags = u8::from(is_checkpoint) * CHECKPOINT
            + u8::from(may_lack_files) * MAY_LACK_FILES
            + u8::from(has_failures) * HAS_FAILURES
            + u8::from(!coverage.is_empty()) * HAS_COVERAGE
            + u8::from(self.annotation.has_given_date) * HAS_GIVEN_DATE;
        output.extend((flags != 0).then_some(flags));
        if !coverage.is_empty() {
            output.varint(coverage.len() as u64);
        }
        for frame in coverage {
            output.varint(frame.offset.0);
            output.crc(frame.crc);
        }
        output
    }

    /// A later release may put more at the end, so what follows the last field is ignored.
    pub(crate) fn decode(body: &[u8]) -> Parsed<Self> {
        let mut input = WireReader(body);
        let number = SnapshotNumber::read(&mut input)?;
        let text = str::from_utf8(input.bytes(limits::LABEL_LENGTH, "its length")?)
            .map_err(|_| FormatError::Invalid("it is not UTF-8"))?;
        let flags = input.u8().unwrap_or(0);
        let count = if flags & HAS_COVERAGE == 0 { 0 } else { input.varint()? };
        let mut frame = || {
            let offset = Offset(input.bounded(limits::SIZE, "an offset")?);
            Ok(FrameId { offset, crc: input.crc()? })
        };
        let coverage = (0..count).map(|_| frame()).collect::<Parsed<_>>()?;
        let label = (!text.is_empty()).then(|| text.into());
        Ok(Self {
            number,
            annotation: Annotation {
                label,
                is_checkpoint: flags & CHECKPOINT != 0,
                may_lack_files: flags & MAY_LACK_FILES != 0,
                has_given_date: flags & HAS_GIVEN_DATE != 0,
                has_failures: flags & HAS_FAILURES != 0,
                coverage,
            },
        })
    }
}
