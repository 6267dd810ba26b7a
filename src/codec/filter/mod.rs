//! Reversible, length-preserving transforms that make a block easier to compress.

use super::{DecodeError, Method};

/// The number by which a block names its filter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FilterId(pub(crate) u8);

impl FilterId {
    pub(crate) const NONE: Self = Self(0);
}

/// A filter with its parameters. The default changes nothing.
#[derive(Debug, Default)]
pub(crate) struct Plan {}

/// Picks a filter from the content of a block.
pub(crate) fn choose(_data: &[u8], _method: &Method) -> Plan {
    Plan::default()
}

impl Plan {
    pub(crate) fn id(&self) -> FilterId {
        FilterId::NONE
    }

    /// Appends the parameters.
    pub(crate) fn write(&self, _output: &mut Vec<u8>) {}

    /// Reads the parameters for a block of `length` bytes, and returns the bytes after them.
    pub(crate) fn read(
        id: FilterId,
        input: &[u8],
        _length: usize,
    ) -> Result<(Self, &[u8]), DecodeError> {
        if id != FilterId::NONE {
            return Err(DecodeError::Invalid("unknown filter"));
        }
        Ok((Self::default(), input))
    }

    pub(crate) fn apply(&self, _data: &mut [u8]) {}

    pub(crate) fn undo(&self, _data: &mut [u8]) {}
}
