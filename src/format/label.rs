//! The label frame: a name that the user has given a snapshot.

use super::commit::SnapshotNumber;
use super::wire::{WireReader, WireWriter};
use super::{FormatError, Parsed, limits};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Label {
    /// So that it can be placed without its commit.
    pub(crate) number: SnapshotNumber,
    pub(crate) text: String,
}

impl Label {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut output = Vec::new();
        output.varint(self.number.0);
        output.bytes(self.text.as_bytes());
        output
    }

    /// A later release may put more after the text, so what follows it is ignored.
    pub(crate) fn decode(body: &[u8]) -> Parsed<Self> {
        let mut input = WireReader(body);
        let number = SnapshotNumber::read(&mut input)?
            .ok_or(FormatError::Invalid("its snapshot is number 0"))?;
        let text = str::from_utf8(input.bytes(limits::LABEL_LENGTH, "its length")?)
            .map_err(|_| FormatError::Invalid("it is not UTF-8"))?;
        Ok(Self { number, text: text.into() })
    }
}
