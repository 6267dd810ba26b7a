//! `create`, `add` and `delete`.

use std::path::{Path, PathBuf};

use clap::Args;
use lzar::text::Escaped;
use lzar::{Report, Result, Selection, Stream, WriteOptions};

use crate::errors::usage;
use crate::flags::{Exclude, Storage};
use crate::json::Outcome;
use crate::shell::Shell;
use crate::{advice, format, slips, text_file};

#[derive(Args)]
pub(crate) struct Create {
    #[command(flatten)]
    backup: Backup,
    /// Replace an existing ARCHIVE, once the new one is complete
    #[arg(long)]
    force: bool,
}

#[derive(Args)]
pub(crate) struct Add {
    #[command(flatten)]
    backup: Backup,
    /// Also record what has been deleted under the PATHs
    #[arg(long)]
    sync: bool,
    /// Read every file, even if it looks unchanged
    #[arg(long)]
    rescan: bool,
}

#[derive(Args)]
struct Backup {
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
    /// Store changed chunks whole, and so read less of the archive
    #[arg(long)]
    no_delta: bool,
}

#[derive(Args)]
pub(crate) struct Delete {
    /// The archive
    archive: PathBuf,
    /// The entries or globs to leave out of the new snapshot
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
}

impl Backup {
    /// `command` is named in the advice for arguments in the wrong order.
    fn options(&self, command: &str) -> Result<WriteOptions> {
        slips::check_order(command, &self.archive, &self.paths)?;
        let exclude = self.exclude.patterns()?;
        let mut options = self.storage.options()?;
        options.directory = self.directory.clone();
        options.exclude = exclude;
        options.gitignore = self.gitignore;
        options.one_file_system = self.one_file_system;
        options.dereference = self.dereference;
        options.numeric_owner = self.numeric_owner;
        options.no_delta = self.no_delta;
        for list in &self.files_from {
            let base = self.directory.as_deref().unwrap_or(Path::new("."));
            options.listed_paths.extend(text_file::paths(list, self.null, base)?);
        }
        let has_input =
            !self.paths.is_empty() || !options.listed_paths.is_empty() || self.stdin_name.is_some();
        match self.files_from.first() {
            Some(list) if !has_input => Err(usage(format!(
                "{}: the list names no path, so there is nothing to store",
                Escaped::path(list)
            ))),
            _ => Ok(options),
        }
    }

    /// Has `store` write the snapshot, with standard input if that is to be stored.
    fn run(
        &self,
        shell: &Shell,
        store: impl FnOnce(Option<Stream>) -> Result<Report>,
    ) -> Result<()> {
        let open = |name| text_file::claim_standard_input().map(|input| Stream::new(name, input));
        let stream = self.stdin_name.as_ref().map(open).transpose()?;
        shell.show_progress("storing");
        summarize(&self.archive, &store(stream).map_err(advice::for_writing)?, shell)
    }
}

pub(crate) fn create(Create { backup, force }: Create, shell: &Shell) -> Result<()> {
    let mut options = backup.options("c")?;
    options.force = force;
    let (Backup { archive, paths, .. }, settings) = (&backup, &shell.settings);
    backup.run(shell, |stream| match stream {
        Some(stream) => lzar::create_with_stream(archive, stream, paths, &options, settings),
        None => lzar::create(archive, paths, &options, settings),
    })
}

pub(crate) fn add(Add { backup, sync, rescan }: Add, shell: &Shell) -> Result<()> {
    let mut options = backup.options("a")?;
    (options.sync, options.rescan) = (sync, rescan);
    let (Backup { archive, paths, .. }, settings) = (&backup, &shell.settings);
    backup.run(shell, |stream| match stream {
        Some(stream) => lzar::add_with_stream(archive, stream, paths, &options, settings),
        None => lzar::add(archive, paths, &options, settings),
    })
}

/// Reports a snapshot that was written.
pub(crate) fn summarize(archive: &Path, report: &Report, shell: &Shell) -> Result<()> {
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
    shell.print_json_beside(archive, &Outcome::new(archive, report, ()))
}

pub(crate) fn delete(Delete { archive, paths }: Delete, shell: &Shell) -> Result<()> {
    let mut selection = Selection::default();
    selection.paths = paths;
    let report =
        lzar::delete(&archive, &selection, &shell.settings).map_err(advice::for_writing)?;
    shell.console.summary(format_args!(
        "{}: snapshot {} leaves out {}",
        Escaped::path(&archive),
        report.snapshot.unwrap_or(0),
        format::entries(report.entries)
    ));
    shell.print_json(&Outcome::new(&archive, &report, ()))
}
