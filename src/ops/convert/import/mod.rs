//! `import`: a snapshot from the members of a foreign archive.
//!
//! Any member may be replaced or given another name by a later one, so no entry is final before
//! the stream ends. The content is therefore compressed into a staging archive whose catalogs all
//! come last. Copying that to the real one puts the catalogs between the blocks, where they
//! survive a lost tail, and leaves behind the content that ended up without a name.

mod appending;
mod importer;
mod staging;

use std::path::Path;

use self::importer::Importer;
use super::foreign::input::{ForeignFormat, ForeignInput};
use crate::codec::Method;
use crate::common::error::{Context, Refusal, Result};
use crate::common::monitor::Reporter;
use crate::common::pattern::Exclusions;
use crate::common::report::Report;
use crate::ops::destination::privacy::Privacy;
use crate::ops::destination::request::{Mode, WriteContext};
use crate::ops::destination::transaction::{self, Transaction};
use crate::ops::history::rewrite::{DropReason, Rewrite};
use crate::ops::options::{Settings, WriteOptions};
use crate::store::{self, Audience};

/// `audience` is who may read the input.
pub(crate) fn import(
    archive: &Path,
    mode: Mode,
    (mut input, audience): (ForeignInput, Audience),
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    if !store::is_standard_stream(archive) && input.is_at(archive) {
        return Err(Refusal::SameFile { input: "input", output: "archive" }.of(archive));
    }
    let reporter = Reporter::new(&settings.monitor);
    // Only a plain tar is about as long as its content. The writer counts that.
    let length = input.length().filter(|_| input.format == ForeignFormat::Tar(None));
    input.shows_progress = false;
    // An encrypted input gives an encrypted archive, even if a password must be asked for.
    let is_secret = input.is_encrypted(&reporter)?;
    let password = settings.password.clone();
    let has_a_key = password.is_expected() || !options.recipients.is_empty();
    let password = if is_secret && !has_a_key { password.expected() } else { password };
    let settings = &Settings { password, ..settings.clone() };
    let context = WriteContext { archive, options, settings, reporter: &reporter };
    let mut importer = Importer {
        context,
        exclusions: Exclusions::new(&options.exclude)?,
        must_be_whole: mode == Mode::Create
            && options.force
            && store::locate(archive, options.volume_size)?.is_taken()?,
        // A file and a pipe must give the same bytes, and only the length of the first is known.
        expected: length.filter(|_| !options.reproducible),
        privacy: Privacy::own(if is_secret { Audience::Owner } else { audience }),
        input,
    };
    let write = |mut transaction: Transaction| {
        reporter.begin(length.unwrap_or(0));
        let (cipher, copying) = (transaction.output.cipher().cloned(), reporter.quiet());
        let is_appended = transaction.starting_point.reader.is_some();
        let (staged, figures) = match is_appended {
            // It is compressed again on its way in, so speed is all that counts here.
            true => importer.stage(&Method::from_level(1).unwrap_or_default(), cipher, &copying)?,
            false => importer.stage(&options.method, cipher, &reporter)?,
        };
        let Transaction { output, baseline, .. } = &mut transaction;
        importer.privacy.impose_on(output, &baseline.own_files, settings)?;
        if is_appended {
            return appending::append(context, &staged.reader, transaction);
        }
        let (snapshots, problems) = staged.reader.history()?;
        copying.problems(&problems);
        Rewrite::plan(&staged.reader, &snapshots, (&|_, _| true, DropReason::Nothing), &copying)?
            .write_to(output, settings)?;
        if copying.met_damage() {
            return Err(staging::not_as_written()).context(staging::READ_BACK, archive);
        }
        Ok(Report { written: output.packs.written, ..figures })
    };
    let figures = transaction::run(context, mode, write)?;
    Ok(reporter.finish(figures))
}
