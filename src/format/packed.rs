//! The head of the compressed body that blocks, catalogs and chunk lists share.

use super::wire::WireReader;
use super::{FormatError, Parsed, limits, require};
use crate::common::checksum::Crc;

pub(crate) const HEAD_LENGTH: usize = 14;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct PackedHead {
    pub(crate) codec: u8,
    pub(crate) filter: u8,
    /// Of the decoded bytes, as is the CRC.
    pub(crate) length: usize,
    pub(crate) crc: Crc,
}

impl PackedHead {
    pub(crate) fn encode(&self) -> [u8; HEAD_LENGTH] {
        let mut bytes = [0; HEAD_LENGTH];
        bytes[..2].copy_from_slice(&[self.codec, self.filter]);
        bytes[2..10].copy_from_slice(&(self.length as u64).to_le_bytes());
        bytes[10..].copy_from_slice(&self.crc.0.to_le_bytes());
        bytes
    }

    /// The head, and the coded bytes after it.
    pub(crate) fn decode(body: &[u8]) -> Parsed<(Self, &[u8])> {
        let mut input = WireReader(body);
        let (codec, filter, length, crc) = (input.u8()?, input.u8()?, input.u64()?, input.crc()?);
        if length > limits::DECODED_LENGTH as u64 {
            return Err(FormatError::OverLimit("its decoded length"));
        }
        require(length > 0, "it decodes to nothing")?;
        Ok((Self { codec, filter, length: length as usize, crc }, input.0))
    }
}
