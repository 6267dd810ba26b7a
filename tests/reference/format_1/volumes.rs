//! The head of a generation. Seals and draft marks, which an interrupted rewrite leaves, are not read:
//! a second generation of format 1 counts as a rival.

use crate::refusal::{Result, damage, must};
use crate::volumes::head::{self, FORM, Head};
use crate::volumes::{is_decimal, is_generation};

/// Also returns the generation that it names.
pub fn read_head<'a>(count: &str, text: &'a [u8]) -> Result<(&'a str, Head<'a>)> {
    let [version, generation, volume_size, length] =
        head::values(text, ["lzar volumes", "generation", "volume-size", "length"])?;
    must(version == "1" && is_generation(generation) && generation.starts_with(count), FORM)?;
    must(is_decimal(volume_size, 20) && is_decimal(length, 20), FORM)?;
    let (Ok(volume_size), Ok(length)) = (volume_size.parse(), length.parse()) else {
        return damage(FORM);
    };
    Ok((generation, Head { volume_size, length, ..Head::default() }))
}
