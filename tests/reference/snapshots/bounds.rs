//! Bounds.

use super::catalog::{Record, name};
use crate::container::scalars::{Id, Scalars};
use crate::refusal::{Result, must};

pub struct Bounds {
    pub catalog: Id,
    first: Vec<u8>,
    last: Vec<u8>,
}

impl Bounds {
    pub fn hold_for(&self, records: &[Record]) -> bool {
        let between = parts(&self.first)..=parts(&self.last);
        records.iter().all(|record| between.contains(&parts(&record.name)))
    }
}

pub fn read(bytes: &[u8]) -> Result<Vec<Bounds>> {
    let (mut fields, mut running, mut all) = (Scalars(bytes), Id::default(), Vec::<Bounds>::new());
    while !fields.is_empty() {
        let catalog = fields.id(&mut running)?;
        must(all.last().is_none_or(|before| before.catalog < catalog), "the ids of bounds rise")?;
        let (first, last) = (fields.bytes()?, fields.bytes()?);
        name::check(first).and(name::check(last))?;
        must(parts(first) <= parts(last), "a first name is not after its last")?;
        all.push(Bounds { catalog, first: first.into(), last: last.into() });
    }
    Ok(all)
}

fn parts(name: &[u8]) -> Vec<&[u8]> {
    name.split(|&byte| byte == b'/').collect()
}
