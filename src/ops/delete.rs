//! `delete`: a snapshot without some paths.

use std::path::Path;

use super::options::{Settings, WriteOptions};
use super::transaction::{self, Mode, Transaction};
use crate::archive::packer::Packer;
use crate::archive::select::Selection;
use crate::archive::writer::Writer;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::pool::with_pool;
use crate::common::report::{Problem, Remedy, Report, Severity};
use crate::format::label::Annotation;

pub(crate) fn delete(archive: &Path, selection: &Selection, settings: &Settings) -> Result<Report> {
    let (reporter, options) = (Reporter::new(&settings.monitor), WriteOptions::default());
    let figures = transaction::run(
        archive,
        Mode::Amend,
        &options,
        settings,
        &reporter,
        |Transaction { mut output, starting_point, stranded, builds_on_a_part, .. }| {
            let doomed = selection.apply(starting_point.previous)?;
            stranded.caution_unless(|_| false, &reporter);
            settings.refuse_cautions(archive, &reporter)?;
            with_pool(1, |pool| {
                let mut writer = Writer::new(
                    &mut output,
                    starting_point,
                    Packer::new(&options.method, Some(0)),
                    pool,
                    &reporter,
                );
                doomed.into_iter().try_for_each(|entry| writer.remove(&entry.name))?;
                let annotation =
                    Annotation { may_lack_files: builds_on_a_part, ..options.annotation() };
                Ok(writer.commit(options.date().seconds, &annotation)?.figures)
            })
        },
    )?;
    reporter.problem(
        Problem::about(Severity::Notice, archive, "earlier snapshots still hold these paths")
            .with_remedy(Remedy::DeleteFromAll),
    );
    Ok(reporter.finish(figures))
}
