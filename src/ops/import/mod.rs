//! `import`: an archive from the members of a foreign one.
//!
//! Any member may be replaced or given another name by a later one, so no entry is final before
//! the stream ends. The content is therefore compressed into a staging archive whose catalogs all
//! come last. Copying that to the real one puts the catalogs between the blocks, where they
//! survive a lost tail, and leaves behind the content that ended up without a name.

mod members;
mod namespace;
mod staging;

use std::path::Path;

use self::members::Importer;
use super::options::{Settings, WriteOptions};
use super::rewrite::Rewrite;
use super::transaction::{self, Mode, Transaction};
use crate::archive::intake::Intake;
use crate::archive::packer::Packer;
use crate::archive::writer::Writer;
use crate::common::error::{Context, Result};
use crate::common::monitor::Reporter;
use crate::common::pattern::Exclusions;
use crate::common::pool::with_pool;
use crate::common::report::Report;
use crate::foreign::member::MemberSource;
use crate::store;

/// Writes a new archive of the members in `members`. Messages call it `name`, and it is `length`
/// bytes long if that is known.
pub(crate) fn import(
    archive: &Path,
    members: Box<dyn MemberSource + '_>,
    name: &Path,
    length: Option<u64>,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    let reporter = Reporter::new(&settings.monitor);
    let exclusions = Exclusions::new(&options.exclude)?;
    // A file and a pipe must give the same bytes, and only the length of the first is known.
    let expected = length.filter(|_| !options.reproducible);
    let importer = Importer::new(name, members, options, &reporter);
    let replaces_an_archive =
        options.force && store::locate(archive, options.volume_size)?.is_taken()?;
    let figures = transaction::run(
        archive,
        Mode::Create,
        options,
        settings,
        &reporter,
        |Transaction { mut output, starting_point, .. }| {
            reporter.begin(length.unwrap_or(0));
            let packer = Packer::new(&options.method, expected);
            let (staged, figures) = staging::stage(archive, output.cipher().cloned(), |staging| {
                with_pool(settings.threads(packer.memory_per_thread(expected)), |pool| {
                    let mut intake =
                        Intake::new(Writer::new(staging, starting_point, packer, pool, &reporter));
                    importer.read_all(&mut intake, replaces_an_archive)?.write(
                        &exclusions,
                        &mut intake,
                        &reporter,
                    )?;
                    settings.refuse_cautions(archive, &reporter)?;
                    Ok(intake.commit(options.date().seconds, &options.annotation())?.figures)
                })
            })?;
            let copying = reporter.quiet();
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
    Ok(reporter.finish(figures))
}
