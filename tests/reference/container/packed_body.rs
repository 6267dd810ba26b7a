//! Packed bodies.

use super::limits;
use super::scalars::{Scalars, crc};
use crate::codecs;
use crate::filters::Filter;
use crate::refusal::{Refusal, Result, must};

pub struct Unpacked {
    pub codec: u8,
    pub bytes: Vec<u8>,
}

pub fn unpack(body: &[u8]) -> Result<Unpacked> {
    let mut fields = Scalars(body);
    let (codec, filter, length, checksum) =
        (fields.u8()?, fields.u8()?, fields.u64()?, fields.u32()?);
    must((1..=limits::DECODED_LENGTH).contains(&length), "a decoded length is within the limits")?;
    // Before the filter is looked at, since a new codec may bring a new filter.
    let decode = codecs::decoder(codec).ok_or(Refusal::NewerFormat)?;
    let filter = Filter::read(filter, &mut fields, length)?;
    let bytes = filter.undo(decode(fields.0, length as usize)?);
    must(crc(&bytes) == checksum, "decoded bytes have their CRC")?;
    Ok(Unpacked { codec, bytes })
}
