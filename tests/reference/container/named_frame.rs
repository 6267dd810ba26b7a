//! The payload of a named frame.

use super::frame::{BLANKED, COMMIT, ERASURE};
use super::scalars::{Id, Scalars};
use crate::encryption::ArchiveKey;
use crate::refusal::{Result, must};

pub struct NamedFrame<'a> {
    pub kind: u8,
    pub id: Id,
    pub detail: u64,
    pub clear_part: &'a [u8],
    pub id_and_detail: &'a [u8],
    before_body: &'a [u8],
    pub body: &'a [u8],
}

impl<'a> NamedFrame<'a> {
    pub fn read(kind: u8, payload: &'a [u8]) -> Result<Self> {
        let mut fields = Scalars(payload);
        let before = |rest: Scalars| &payload[..payload.len() - rest.0.len()];
        let (id, detail) = (fields.id(&mut Id::default())?, fields.varint()?);
        must(detail == 0 || matches!(kind, COMMIT | BLANKED), "other kinds have the detail 0")?;
        let id_and_detail = before(fields);
        let clear_part = fields.bytes()?;
        must(
            clear_part.is_empty() || matches!(kind, COMMIT | BLANKED | ERASURE),
            "other kinds have an empty clear part",
        )?;
        let (before_body, body) = (before(fields), fields.0);
        Ok(Self { kind, id, detail, clear_part, id_and_detail, before_body, body })
    }

    pub fn body(&self, key: &ArchiveKey) -> Result<Vec<u8>> {
        key.unseal(self.kind, self.before_body, self.body)
    }

    /// The clear part of a blanked block, which is sealed by itself.
    pub fn ranges(&self, key: &ArchiveKey) -> Result<Vec<u8>> {
        key.unseal(self.kind, self.id_and_detail, self.clear_part)
    }
}
