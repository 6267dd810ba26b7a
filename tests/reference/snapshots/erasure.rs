//! Erasures. Reading never needs them, so only their form is checked.

use crate::container::packed_body;
use crate::container::scalars::Scalars;
use crate::refusal::Result;

pub fn check(clear_part: &[u8], body: &[u8]) -> Result<()> {
    let mut fields = Scalars(clear_part);
    let (blocks, _catalogs, _coverage) = (fields.id_set()?, fields.id_set()?, fields.id_set()?);
    if fields.0.first().is_some_and(|first| *first != 0) {
        let _horizon = fields.varint()?;
        let _examined = (fields.id_set()?, fields.id_set()?, fields.id_set()?);
    }
    fields.end()?;
    let body = if blocks.is_empty() { body.to_vec() } else { packed_body::unpack(body)?.bytes };
    let mut fields = Scalars(&body);
    for _ in blocks {
        fields.number_set()?;
    }
    fields.end()
}
