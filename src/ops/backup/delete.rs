//! `delete`: a snapshot without some paths.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;

use super::plan::omissions;
use crate::archive::frames::bytes::Bytes;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::coverage;
use crate::archive::snapshots::extent_lists;
use crate::archive::snapshots::selection::Selection;
use crate::archive::snapshots::used_bytes::UsedBytes;
use crate::archive::write::packer::Packer;
use crate::archive::write::writer::Writer;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::omission::{Omission, OmittedPath};
use crate::common::report::{Problem, ProblemKind, Remedy, Report};
use crate::common::threads::pool::with_pool;
use crate::format::catalog::Record;
use crate::format::catalog::bounds::{self, Bounds};
use crate::format::commit::erasure::{Erasure, FrameSets};
use crate::format::coverage::Coverage;
use crate::format::frame::FrameKind;
use crate::format::limits;
use crate::format::sets::{IdSet, NumberSet};
use crate::ops::destination::request::{Mode, WriteContext};
use crate::ops::destination::transaction::{self, Transaction};
use crate::ops::options::{Settings, WriteOptions};

pub(crate) fn delete(archive: &Path, selection: &Selection, settings: &Settings) -> Result<Report> {
    let (reporter, options) = (Reporter::new(&settings.monitor), WriteOptions::default());
    let context = WriteContext { archive, options: &options, settings, reporter: &reporter };
    let write = |Transaction { mut output, starting_point, baseline }: Transaction| {
        // A path that is only in the coverage list can be deleted too, which ends the warnings about it.
        let previous = starting_point.previous;
        let is_only_omitted = |path: &PathBuf| {
            let name = name::of_path(path);
            !name.is_empty()
                && previous.within(&name).is_empty()
                && !baseline.coverage.within(&name).is_empty()
        };
        let (omitted, paths): (Vec<_>, Vec<_>) =
            selection.paths.iter().cloned().partition(is_only_omitted);
        let omitted = Vec::from_iter(omitted.iter().map(|path| name::of_path(path)));
        let to_delete = match paths.is_empty() {
            true => Vec::new(),
            false => Selection { paths, ..Selection::default() }.apply(previous)?.to_vec(),
        };
        baseline.unfinished.caution_unless(|_| false, &reporter);
        settings.refuse_cautions(archive, &reporter)?;
        with_pool(1, |pool| {
            let packer = Packer::new(&options.method, Some(0));
            let mut writer = Writer::new(&mut output, starting_point, packer, pool, &reporter);
            let names = to_delete.iter().map(|entry| &*entry.name);
            let names = FxHashSet::from_iter(names.chain(omitted.iter().map(Vec::as_slice)));
            let is_deleted = |name: &[u8]| name::is_within_any(name, &names);
            // The catalogs so far hold the deleted names, so no later snapshot may need them.
            writer.start_anew();
            baseline
                .reader
                .map_or(Ok(()), |reader| erase(&reader.unpacker, &is_deleted, &mut writer))?;
            to_delete.iter().try_for_each(|entry| writer.remove(&entry.name))?;
            let Coverage { mut omitted, mounts } =
                omissions::after_deleting(&baseline.coverage, names.iter().copied(), is_deleted);
            // A name in a folder that is missing is marked as excluded, or a later run would bring it back
            // from an older snapshot with the rest of that folder.
            let is_in_a_lacking_folder = |name: &&&[u8]| {
                let above = name::split(name).0;
                !is_deleted(above)
                    && baseline.coverage.above(above).any(|it| it.fallback().is_some())
            };
            let dismissed = names.iter().filter(is_in_a_lacking_folder);
            omitted.extend(dismissed.map(|name| OmittedPath::new(name, Omission::Excluded, None)));
            writer.coverage = Coverage::new(omitted, mounts);
            Ok(writer.commit(options.date().seconds, &options.annotation())?.figures)
        })
    };
    let figures = transaction::run(context, Mode::Amend, write)?;
    reporter.problem(
        Problem::about(ProblemKind::Notice, archive, "earlier snapshots still hold these paths")
            .with_remedy(Remedy::DeleteFromAll),
    );
    Ok(reporter.finish(figures))
}

/// Marks all that the archive holds of the deleted names, in any of their versions. That includes the bytes whose
/// catalogs are gone, since nothing tells whose they were.
fn erase(
    unpacker: &Unpacker,
    is_deleted: &dyn Fn(&[u8]) -> bool,
    writer: &mut Writer,
) -> Result<()> {
    let all = |kind| IdSet::from_iter(unpacker.index.of_kind(kind).iter().map(|it| it.name.id));
    let ids = |kind| {
        let ids = all(kind).sorted();
        unpacker.expect_all(kind, ids.iter().copied());
        ids
    };
    let (mut catalogs, mut lists) = (Vec::new(), Vec::new());
    let (mut deleted, mut others) = (UsedBytes::default(), UsedBytes::default());
    // A frame that is damaged may hold anything.
    for id in ids(FrameKind::Catalog) {
        let records = unpacker.catalog(id)?.map(|catalog| catalog.records).ok();
        let is_clean =
            records.as_ref().is_some_and(|all| !all.iter().any(|it| is_deleted(it.name())));
        catalogs.extend((!is_clean).then_some(id));
        for mut entry in records.into_iter().flatten().filter_map(Record::into_entry) {
            let _ = extent_lists::resolve(unpacker, &mut entry)?;
            if is_deleted(&entry.name) { &mut deleted } else { &mut others }.add(&entry);
        }
    }
    // Bounds go with their catalog, and hold names of others.
    for id in ids(FrameKind::Bounds) {
        let has_deleted = |it: &Bounds<&[u8]>| is_deleted(it.first) || is_deleted(it.last);
        let check = |bytes: Bytes| Ok(!bounds::decode(&bytes)?.iter().any(has_deleted));
        let is_clean = unpacker.unpack(FrameKind::Bounds, id, check)?.unwrap_or(false);
        catalogs.extend((!is_clean).then_some(id));
    }
    for id in ids(FrameKind::Coverage) {
        let is_clean = coverage::read(unpacker, &[id])?
            .is_ok_and(|list| !list.omitted.iter().any(|it| is_deleted(&it.name)));
        lists.extend((!is_clean).then_some(id));
    }
    let [blocks, all_catalogs, all_lists] =
        [FrameKind::Block, FrameKind::Catalog, FrameKind::Coverage].map(all);
    let (deleted, others) = (deleted.finish(), others.finish());
    let erased = |id| {
        let unknown = match others.get(&id) {
            Some((block, used)) => NumberSet::from(0..block.length.into()).without(used),
            None => (0..limits::DECODED_LENGTH as u64).into(),
        };
        (id, deleted.get(&id).map_or(unknown.clone(), |(_, bytes)| unknown.with(bytes)))
    };
    let bytes = BTreeMap::from_iter(blocks.iter().map(erased).filter(|it| !it.1.is_empty()));
    let marked = FrameSets {
        blocks: bytes.keys().copied().collect(),
        catalogs: catalogs.into_iter().collect(),
        coverage: lists.into_iter().collect(),
    };
    let examined = FrameSets { blocks, catalogs: all_catalogs, coverage: all_lists };
    writer
        .erase(&Erasure { marked, examined, horizon: unpacker.index.highest_serial() + 1 }, &bytes)
}
