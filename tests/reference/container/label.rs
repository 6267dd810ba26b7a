//! Labels.

use super::limits;
use super::scalars::Scalars;
use crate::refusal::{Refusal, Result, must};

pub fn read(body: &[u8]) -> Result<String> {
    let mut fields = Scalars(body);
    fields.varint_in(1..=limits::SNAPSHOT_NUMBER, "a label has a snapshot's number")?;
    let text = fields.bytes()?;
    must(text.len() as u64 <= limits::SHORT_NAME_BYTES, "a label is within the limit")?;
    String::from_utf8(text.to_vec()).map_err(|_| Refusal::Damage("a label is UTF-8"))
}
