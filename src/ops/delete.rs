//! `delete`: a snapshot without some paths.

use std::path::Path;

use super::options::{Settings, WriteOptions};
use super::session::{self, Mode, Session};
use crate::archive::packer::Packer;
use crate::archive::select::Selection;
use crate::archive::writer::Writer;
use crate::common::error::Result;
use crate::common::monitor::Task;
use crate::common::pool::with_pool;
use crate::common::report::{Problem, Report, Severity};

pub(crate) fn delete(archive: &Path, selection: &Selection, settings: &Settings) -> Result<Report> {
    let (task, options) = (Task::new(&settings.monitor), WriteOptions::default());
    let figures = session::run(
        archive,
        Mode::Amend,
        &options,
        settings,
        &task,
        |Session { mut output, succession, stranded, .. }| {
            let doomed = selection.apply(succession.previous)?;
            stranded.caution_unless(|_| false, &task);
            settings.refuse_cautions(archive, &task)?;
            with_pool(1, |pool| {
                let mut writer = Writer::new(
                    &mut output,
                    succession,
                    Packer::new(&options.method, Some(0)),
                    pool,
                    &task,
                );
                doomed.into_iter().try_for_each(|entry| writer.remove(&entry.name))?;
                Ok(writer.commit(options.date().seconds)?.figures)
            })
        },
    )?;
    task.problem(Problem::about(
        Severity::Notice,
        archive,
        "earlier snapshots still hold these paths; `lzar prune --keep-last 1` erases them",
    ));
    Ok(task.finish(figures))
}
