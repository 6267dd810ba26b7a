//! The ids that an upgrade takes from the old bytes.

use crate::archive::Ids;
use crate::container::scalars::{Id, Scalars};
use crate::refusal::Result;

/// Adds those of the next commit. `prefix` is the file up to the end of that commit's frame.
pub fn add_ids(ids: &mut Ids, prefix: &[u8], blocks: u64) -> Result<()> {
    let hash = blake3::hash(prefix);
    let mut words = Scalars(hash.as_bytes());
    let (k, d, t) = (ids.commits.len() as u64, words.u32()?, words.u32()?);
    if k == 0 {
        ids.archive = words.u32()?;
    }
    ids.blocks.extend((0..blocks).map(|i| Id { serial: (k << 33) + u64::from(d) + i + 1, tag: t }));
    ids.commits.push(Id { serial: (k + 1) << 33, tag: t ^ d });
    Ok(())
}
