//! `import`: an archive from a tar stream.
//!
//! Any member may be replaced or given another name by a later one, so no entry is final before
//! the stream ends. The content is therefore compressed into a staging archive whose catalogs all
//! come last. Copying that to the real one puts the catalogs between the blocks, where they
//! survive a lost tail, and leaves behind the content that ended up without a name.

mod members;
mod namespace;
mod staging;

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use self::members::Importer;
use super::options::{Settings, WriteOptions};
use super::rewrite::Rewrite;
use super::session::{self, Mode, Session};
use crate::archive::intake::Intake;
use crate::archive::packer::Packer;
use crate::archive::writer::Writer;
use crate::common::error::{Context, Result};
use crate::common::monitor::Task;
use crate::common::pattern::Exclusions;
use crate::common::pool::with_pool;
use crate::common::report::Report;

/// Writes a new archive of the members in `input`, which messages call `tar`.
pub(crate) fn import(
    archive: &Path,
    tar: &Path,
    input: File,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    let task = Task::new(&settings.monitor);
    let exclusions = Exclusions::new(&options.exclude)?;
    let status = input.metadata().context("read", tar)?;
    let length = status.is_file().then_some(status.len());
    // A file and a pipe must give the same bytes, and only the length of the first is known.
    let expected = length.filter(|_| !options.reproducible);
    let importer = Importer::new(tar, BufReader::with_capacity(64 << 10, input), options, &task);
    let replaces_an_archive = options.force && archive.is_file();
    let figures = session::run(
        archive,
        Mode::Create,
        options,
        settings,
        &task,
        |Session { mut output, succession, .. }| {
            task.begin(length.unwrap_or(0));
            let packer = Packer::new(&options.method, expected);
            let (staged, figures) = staging::stage(archive, output.cipher().cloned(), |staging| {
                with_pool(settings.threads(packer.memory_per_thread(expected)), |pool| {
                    let mut intake =
                        Intake::new(Writer::new(staging, succession, packer, pool, &task));
                    importer.read_all(&mut intake, replaces_an_archive)?.write(
                        &exclusions,
                        &mut intake,
                        &task,
                    )?;
                    settings.refuse_cautions(archive, &task)?;
                    Ok(intake.commit(options.date().seconds)?.figures)
                })
            })?;
            let copying = task.quiet();
            let mut problems = staged.reader.problems();
            let snapshots = staged.reader.snapshots(&mut problems);
            copying.problems(&problems);
            Rewrite::plan(&staged.reader, &snapshots, &|_, _| true, &copying)?
                .write_to(&mut output, settings)?;
            if copying.met_damage() {
                return Err(std::io::Error::other("it is not as it was written"))
                    .context("read a temporary file back", archive);
            }
            Ok(Report { written: output.offset().0, ..figures })
        },
    )?;
    Ok(task.finish(figures))
}
