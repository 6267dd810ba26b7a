//! `codecs/lz77.md`.

use super::bits::width;
use super::output::Output;
use crate::container::scalars::Scalars;
use crate::refusal::{Result, must};

pub fn decode(stream: &[u8], decoded_length: usize) -> Result<Vec<u8>> {
    let mut fields = Scalars(stream);
    let window = fields.little_endian(3)? as usize + 1;
    let lookahead = fields.little_endian(2)? as usize + 1;
    let bytes_for = |count: usize| width(count - 1).div_ceil(8).max(1) as u64;
    let mut output = Output::new(decoded_length);
    while output.remaining() > 0 {
        let offset = fields.little_endian(bytes_for(window))? as usize;
        let length = fields.little_endian(bytes_for(lookahead))? as usize;
        must(offset < window && length < lookahead, "a triple fits the windows")?;
        if length == 0 {
            must(offset == 0, "a triple without a match has the offset 0")?;
        } else {
            output.copy(offset + 1, length)?;
        }
        output.append(fields.u8()?)?;
    }
    fields.end()?;
    Ok(output.bytes)
}
