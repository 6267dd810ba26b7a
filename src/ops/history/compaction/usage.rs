//! Finds the bytes that the kept snapshots use, from their catalogs alone.

use std::sync::Arc;

use crate::archive::snapshots::coverage;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::visit_versions;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::archive::snapshots::used_bytes::{Usage, UsedBytes};
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::Problem;
use crate::format::sets::IdSet;

/// It is incomplete if damage to the snapshots' catalogs and lists comes with it.
pub(crate) fn of(
    reader: &Reader,
    kept: &[Arc<StoredSnapshot>],
    reporter: &Reporter,
) -> Result<(Usage, Vec<Problem>)> {
    let (unpacker, mut used) = (&reader.unpacker, UsedBytes::default());
    let replayed = visit_versions(reader, kept, reporter, |_, entry| used.add(entry))?;
    let mut problems = replayed.problems;
    let annotations = kept.iter().map(|it| it.annotation(unpacker)).collect::<Result<Vec<_>>>()?;
    for frame in
        IdSet::from_iter(annotations.into_iter().flatten().flat_map(|it| it.coverage)).iter()
    {
        problems
            .extend(coverage::read(unpacker, &[frame])?.err().map(|it| unpacker.raw.damage(it)));
    }
    Ok((used.finish(), problems))
}
