//! Labels.

use crate::container::limits;
use crate::container::scalars::Scalars;
use crate::refusal::Result;
use crate::snapshots::commit::read_text;

pub const KIND: u8 = 0xCC;
const HAS_COVERAGE: u8 = 8;

#[derive(Default)]
pub struct Label {
    pub text: String,
    pub flags: u8,
    /// The offset and CRC of each frame of the coverage list.
    pub coverage: Vec<(u64, u32)>,
}

pub fn read(body: &[u8]) -> Result<Label> {
    let mut fields = Scalars(body);
    fields.varint_in(1..=limits::SNAPSHOT_NUMBER, "a label has a snapshot's number")?;
    let text = read_text(&mut fields)?;
    let flags = if fields.is_empty() { 0 } else { fields.u8()? };
    let count = if flags & HAS_COVERAGE == 0 { 0 } else { fields.varint()? };
    let coverage =
        (0..count).map(|_| Ok((fields.varint()?, fields.u32()?))).collect::<Result<_>>()?;
    Ok(Label { text, flags, coverage })
}
