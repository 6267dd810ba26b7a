//! Coverage lists.

use crate::container::limits;
use crate::container::scalars::Scalars;
use crate::refusal::{Result, must};

#[derive(Debug, PartialEq)]
pub struct CoverageRecord {
    pub kind: u8,
    pub last_stored: u64,
    pub name: Vec<u8>,
}

impl CoverageRecord {
    fn order(&self) -> (bool, Vec<&[u8]>, u8) {
        (self.kind != 0, self.name.split(|byte| *byte == b'/').collect(), self.kind)
    }
}

/// Appends the records of one frame to those of the frames before it.
pub fn read(bytes: &[u8], records: &mut Vec<CoverageRecord>) -> Result<()> {
    let (mut fields, earlier) = (Scalars(bytes), records.len());
    while !fields.is_empty() {
        let record = CoverageRecord {
            kind: fields.u8()?,
            last_stored: fields
                .varint_in(0..=limits::SNAPSHOT_NUMBER, "a record has a snapshot's number")?,
            name: fields.bytes()?.to_vec(),
        };
        must(record.kind <= 14, "a record has a known kind")?;
        must(record.name.len() <= 65_535, "a name is within the limit")?;
        must(
            records.last().is_none_or(|last| last.order() < record.order()),
            "records are in order",
        )?;
        records.push(record);
    }
    must(records.len() - earlier <= 4096, "a frame has at most 4,096 records")
}
