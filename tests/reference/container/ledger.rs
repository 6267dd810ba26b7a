//! The ledger.

use std::collections::{BTreeMap, BTreeSet};

use super::pack::Pack;
use super::scalars::{Id, NumberSet, Scalars};
use super::table::HIGHEST_PACK_SERIAL;
use super::{frame, limits};
use crate::refusal::{Result, must};

#[derive(Default)]
pub struct Ledger {
    /// The ids of the commits, by their numbers.
    pub dropped: BTreeMap<u64, Id>,
    pub skipped: NumberSet,
    pub overtaken: NumberSet,
    /// The serial of each pack, and its writer's id in hex.
    pub retired: BTreeSet<(u64, String)>,
}

/// The one that counts. `undone` has the indexes of the undone packs.
pub fn last_in(packs: &[Pack], undone: &BTreeSet<usize>) -> Result<Ledger> {
    let (mut last, mut last_undone, mut skipped) = (None, None, NumberSet::default());
    for (index, pack) in packs.iter().enumerate() {
        for (_, body) in pack.frames.iter().filter(|(kind, _)| *kind == frame::LEDGER) {
            let ledger = read(body)?;
            if undone.contains(&index) {
                skipped.extend(ledger.skipped.iter().cloned());
                last_undone = Some(ledger);
            } else {
                last = Some(ledger);
            }
        }
    }
    let mut ledger = last.or(last_undone).unwrap_or_default();
    ledger.skipped.extend(skipped);
    Ok(ledger)
}

fn read(body: &[u8]) -> Result<Ledger> {
    let mut fields = Scalars(body);
    let (mut dropped, mut number, mut id) = (BTreeMap::new(), 0, Id::default());
    for _ in 0..fields.varint()? {
        let allowed = number + 1..=limits::SNAPSHOT_NUMBER;
        must(allowed.contains(&fields.delta(&mut number)?), "the dropped numbers rise")?;
        dropped.insert(number, fields.id(&mut id)?);
    }
    let (skipped, overtaken) = (fields.number_set()?, fields.number_set()?);
    let mut retired = BTreeSet::new();
    for _ in 0..fields.varint()? {
        let serial = fields.varint_in(0..=HIGHEST_PACK_SERIAL, "a pack's serial has ten digits")?;
        retired.insert((serial, format!("{:016x}", fields.u64()?)));
    }
    let mut block = Id::default();
    while !fields.0.is_empty() {
        let before = block;
        must(fields.id(&mut block)? > before, "the blocks with several versions rise")?;
        fields.varint_in(2..=u32::MAX.into(), "such a block has at least two versions")?;
    }
    Ok(Ledger { dropped, skipped, overtaken, retired })
}
