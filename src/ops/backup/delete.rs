//! `delete`: a snapshot without some paths.

use crate::archive::frames::bytes::Bytes;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::coverage;
use crate::archive::write::writer::used_bytes;
use crate::format::catalog::Record;
use crate::format::catalog::bounds::{self, Bounds};
use crate::format::frame::FrameKind;
use crate::format::sets::IdSet;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;

use super::plan::omissions;
use crate::archive::snapshots::selection::Selection;
use crate::archive::write::packer::Packer;
use crate::archive::write::writer::Writer;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::omission::{Omission, OmittedPath};
use crate::common::report::{Problem, ProblemKind, Remedy, Report};
use crate::common::threads::pool::with_pool;
use crate::format::coverage::Coverage;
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

/// Marks all that the archive holds of the deleted names, in any of their versions.
fn erase(
    unpacker: &Unpacker,
    is_deleted: &dyn Fn(&[u8]) -> bool,
    writer: &mut Writer,
) -> Result<()> {
    let ids = |kind| {
        let ids =
            IdSet::from_iter(unpacker.index.of_kind(kind).iter().map(|it| it.name.id)).sorted();
        unpacker.expect_all(kind, ids.iter().copied());
        ids
    };
    let (mut entries, mut catalogs, mut lists) = (Vec::new(), Vec::new(), Vec::new());
    // A frame that is damaged may hold anything.
    for id in ids(FrameKind::Catalog) {
        let mut records = unpacker.catalog(id)?.map(|catalog| catalog.records).ok();
        records.iter_mut().for_each(|records| records.retain(|record| is_deleted(record.name())));
        catalogs.extend(records.as_ref().is_none_or(|records| !records.is_empty()).then_some(id));
        entries.extend(records.into_iter().flatten().filter_map(Record::into_entry));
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
    writer.erase(
        &used_bytes(entries.iter()),
        catalogs.into_iter().collect(),
        lists.into_iter().collect(),
    )
}
