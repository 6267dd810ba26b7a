//! The container's structures, from bytes and back. `format-spec/` has the same names.

pub(crate) mod catalog;
pub(crate) mod chunks;
pub(crate) mod commit;
pub(crate) mod coverage;
pub(crate) mod entry;
pub(crate) mod frame;
pub(crate) mod header;
pub(crate) mod key;
pub(crate) mod limits;
pub(crate) mod packed;
pub(crate) mod packs;
pub(crate) mod parity;
pub(crate) mod sets;
pub(crate) mod v1;
pub(crate) mod wire;

#[cfg(test)]
mod tests;

use crate::common::name::Escaped;

/// The rule of the format that some bytes break.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum FormatError {
    #[error("it ends early")]
    Truncated,
    #[error("{0}")]
    Invalid(&'static str),
    #[error("{0} is over the format's limit")]
    OverLimit(&'static str),
    #[error("it holds the entry {}, whose {why}", Escaped(name))]
    Entry { name: Vec<u8>, why: &'static str },
}

pub(crate) type Parsed<T> = Result<T, FormatError>;

pub(crate) fn require(holds: bool, rule: &'static str) -> Parsed<()> {
    if holds { Ok(()) } else { Err(FormatError::Invalid(rule)) }
}
