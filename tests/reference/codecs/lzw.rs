//! `codecs/lzw.md`.

use super::bits::{Bits, width};
use super::output::Output;
use crate::refusal::{Result, must};

const CLEAR: usize = 256;

pub fn decode(stream: &[u8], decoded_length: usize) -> Result<Vec<u8>> {
    let mut bits = Bits::new(stream);
    let widest = bits.byte()?;
    must((9..=20).contains(&widest), "bits is from 9 to 20")?;
    // The start and length in the output of the phrases from code 257 on.
    let mut phrases = Vec::new();
    let mut output = Output::new(decoded_length);
    while output.remaining() > 0 {
        let (newest, position) = (CLEAR + phrases.len(), output.position());
        match bits.take(width(newest))? {
            root @ ..CLEAR => output.append(root as u8)?,
            CLEAR => {
                phrases.clear();
                continue;
            }
            code => {
                must(code <= newest, "a code is in use")?;
                let (start, length) = phrases[code - CLEAR - 1];
                output.copy(position - start, length)?;
            }
        }
        if newest < (1 << widest) - 1 {
            phrases.push((position, output.position() - position + 1));
        }
    }
    bits.end()?;
    Ok(output.bytes)
}
