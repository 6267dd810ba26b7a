//! The label frame: a name that the user has given a snapshot, and whether it lacks files.

use crate::format::commit::{Annotation, SnapshotNumber};
use crate::format::frame::{FrameId, Offset, Place};
use crate::format::wire::WireReader;
use crate::format::{Parsed, limits};

const HAS_COVERAGE: u8 = 8;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Label {
    /// So that it can be placed without its commit.
    pub(crate) number: SnapshotNumber,
    pub(crate) annotation: Annotation,
}

impl Label {
    /// What follows the last field is ignored.
    pub(crate) fn decode(body: &[u8]) -> Parsed<Self> {
        let mut input = WireReader(body);
        let number = SnapshotNumber::read(&mut input)?;
        let text = input.text(limits::LABEL_LENGTH, "its length")?;
        let flags = input.u8().unwrap_or(0);
        let frame = |input: &mut WireReader| {
            let offset = Offset(input.bounded(limits::SIZE, "an offset")?);
            Ok(FrameId::of_place(Place { offset, crc: input.crc()? }))
        };
        let coverage = if flags & HAS_COVERAGE == 0 { Vec::new() } else { input.list(frame)? };
        Ok(Self { number, annotation: Annotation::new(text, flags, coverage) })
    }
}
