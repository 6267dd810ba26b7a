//! `create`, `add` and `delete`.

use std::io;
use std::path::{Path, PathBuf};

use clap::Args;

use super::arguments::{Exclude, Storage};
use super::json::{self, Outcome};
use super::{Shell, format, hints, text_file, usage};
use crate::archive::select::Selection;
use crate::common::error::{Context, Result};
use crate::common::name::Escaped;
use crate::common::report::Report;
use crate::disk::sink::is_standard_stream;
use crate::ops::create::{self, Stream};
use crate::ops::delete;
use crate::ops::options::WriteOptions;
use crate::ops::session::Mode;

#[derive(Args)]
pub(super) struct Create {
    #[command(flatten)]
    pub(super) backup: Backup,
    /// Replace an existing ARCHIVE, once the new one is complete
    #[arg(long)]
    pub(super) force: bool,
}

#[derive(Args)]
pub(super) struct Add {
    #[command(flatten)]
    pub(super) backup: Backup,
    /// Also record what has been deleted under the PATHs
    #[arg(long)]
    pub(super) sync: bool,
    /// Read every file, even if it looks unchanged
    #[arg(long)]
    pub(super) rescan: bool,
}

#[derive(Args)]
pub(super) struct Backup {
    /// The archive; for create, - is standard output
    archive: PathBuf,
    /// The files and folders to store
    #[arg(value_name = "PATH", required_unless_present_any = ["files_from", "stdin_name"])]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    storage: Storage,
    /// Take the PATHs from inside DIR
    #[arg(short = 'C', long, value_name = "DIR")]
    directory: Option<PathBuf>,
    #[command(flatten)]
    exclude: Exclude,
    /// Read more PATHs from FILE, one a line; - is standard input
    #[arg(long, value_name = "FILE")]
    files_from: Vec<PathBuf>,
    /// NULs separate the paths in that file, as from `find -print0`
    #[arg(long, requires = "files_from")]
    null: bool,
    /// Leave out what git ignores and does not track
    #[arg(long)]
    gitignore: bool,
    /// Do not go into other file systems
    #[arg(long)]
    one_file_system: bool,
    /// Store what symlinks point to
    #[arg(long)]
    dereference: bool,
    /// Store the ids of owners without their names
    #[arg(long)]
    numeric_owner: bool,
    /// Store standard input as a file called NAME
    #[arg(long, value_name = "NAME")]
    stdin_name: Option<PathBuf>,
}

#[derive(Args)]
pub(super) struct Delete {
    /// The archive
    archive: PathBuf,
    /// The entries or globs to leave out of the new snapshot
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
}

pub(super) fn back_up(
    mode: Mode,
    backup: Backup,
    adjust: impl FnOnce(&mut WriteOptions),
    shell: &Shell,
) -> Result<()> {
    let Backup {
        archive,
        paths,
        directory,
        gitignore,
        one_file_system,
        dereference,
        numeric_owner,
        ..
    } = backup;
    hints::check_order(if mode == Mode::Create { "c" } else { "a" }, &archive, &paths)?;
    let exclude = backup.exclude.patterns()?;
    let mut options = WriteOptions {
        directory,
        exclude,
        gitignore,
        one_file_system,
        dereference,
        numeric_owner,
        ..backup.storage.options()?
    };
    adjust(&mut options);
    for list in &backup.files_from {
        let base = options.directory.as_deref().unwrap_or(Path::new("."));
        options.listed_paths.extend(text_file::paths(list, backup.null, base)?);
    }
    if let (true, None, Some(list)) = (
        paths.is_empty() && options.listed_paths.is_empty(),
        &backup.stdin_name,
        backup.files_from.first(),
    ) {
        return Err(usage(format!(
            "{}: the list names no path, so there is nothing to store",
            Escaped::path(list)
        )));
    }
    let mut input =
        backup.stdin_name.as_ref().map(|_| text_file::claim_standard_input()).transpose()?;
    let stream = backup
        .stdin_name
        .as_deref()
        .zip(input.as_mut())
        .map(|(name, content)| Stream { name, content });
    shell.console.show_progress("storing", &shell.settings.monitor);
    let report = create::back_up(&archive, mode, &paths, stream, &options, &shell.settings)?;
    summarize(&archive, &report, shell)
}

/// Reports a snapshot that was written.
pub(super) fn summarize(archive: &Path, report: &Report, shell: &Shell) -> Result<()> {
    let Report { entries, bytes, written, .. } = *report;
    let what = match report.snapshot {
        Some(number @ 2..) => format!("snapshot {number}, {} changed", format::entries(entries)),
        _ => format::entries(entries),
    };
    let share = if bytes > written {
        format!(" ({})", format::share(written, bytes))
    } else {
        String::new()
    };
    shell.console.summary(format_args!(
        "{}: {what}, {} stored as {}{share}",
        Escaped::path(archive),
        format::size(bytes),
        format::size(written)
    ));
    let outcome = Outcome::new(archive, report, ());
    match shell.json {
        true if is_standard_stream(archive) => {
            json::line(&mut io::stderr(), &outcome).context("write", "standard error")
        }
        true => shell.print(|output| json::line(output, &outcome)),
        false => Ok(()),
    }
}

pub(super) fn delete(Delete { archive, paths }: Delete, shell: &Shell) -> Result<()> {
    let report =
        delete::delete(&archive, &Selection { paths, exclude: Vec::new() }, &shell.settings)?;
    shell.console.summary(format_args!(
        "{}: snapshot {} leaves out {}",
        Escaped::path(&archive),
        report.snapshot.unwrap_or(0),
        format::entries(report.entries)
    ));
    shell.print_json(&Outcome::new(&archive, &report, ()))
}
