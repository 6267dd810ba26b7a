//! `codecs/lz78.md`.

use super::bits::{Bits, width};
use super::output::Output;
use crate::refusal::{Result, must};

pub fn decode(stream: &[u8], decoded_length: usize) -> Result<Vec<u8>> {
    let mut bits = Bits::new(stream);
    let widest = bits.byte()?;
    must((9..=20).contains(&widest), "bits is from 9 to 20")?;
    let mut phrases = vec![Vec::new()];
    let mut output = Output::new(decoded_length);
    while output.remaining() > 0 {
        let count = phrases.len() - 1;
        let index = bits.take(width(count))?;
        must(index <= count, "an index names a phrase")?;
        output.extend(&phrases[index])?;
        if output.remaining() == 0 {
            break;
        }
        let byte = bits.byte()?;
        output.append(byte)?;
        phrases.push([&phrases[index][..], &[byte]].concat());
        if count + 1 == 1 << widest {
            phrases.truncate(1);
        }
    }
    bits.end()?;
    Ok(output.bytes)
}
