//! Labels.

use super::limits;
use super::scalars::Scalars;
use crate::refusal::{Refusal, Result, must};

const HAS_COVERAGE: u8 = 8;

#[derive(Default)]
pub struct Label {
    pub text: String,
    /// The offset and CRC of each frame of the coverage list.
    pub coverage: Vec<(u64, u32)>,
}

pub fn read(body: &[u8]) -> Result<Label> {
    let mut fields = Scalars(body);
    fields.varint_in(1..=limits::SNAPSHOT_NUMBER, "a label has a snapshot's number")?;
    let text = fields.bytes()?;
    must(text.len() as u64 <= limits::SHORT_NAME_BYTES, "a label is within the limit")?;
    let text = String::from_utf8(text.to_vec()).map_err(|_| Refusal::Damage("a label is UTF-8"))?;
    let flags = if fields.is_empty() { 0 } else { fields.u8()? };
    let count = if flags & HAS_COVERAGE == 0 { 0 } else { fields.varint()? };
    let coverage =
        (0..count).map(|_| Ok((fields.varint()?, fields.u32()?))).collect::<Result<_>>()?;
    Ok(Label { text, coverage })
}
