//! `delete`: a snapshot without some paths.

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
use crate::ops::destination::transaction::{self, Mode, Transaction, WriteContext};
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
            false => Selection { paths, ..Selection::default() }.apply(previous)?,
        };
        baseline.unfinished.caution_unless(|_| false, &reporter);
        settings.refuse_cautions(archive, &reporter)?;
        with_pool(1, |pool| {
            let packer = Packer::new(&options.method, Some(0));
            let mut writer = Writer::new(&mut output, starting_point, packer, pool, &reporter);
            to_delete.iter().try_for_each(|entry| writer.remove(&entry.name))?;
            let names = to_delete.iter().map(|entry| &*entry.name);
            let names = FxHashSet::from_iter(names.chain(omitted.iter().map(Vec::as_slice)));
            let is_deleted = |name: &[u8]| name::is_within_any(name, &names);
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
