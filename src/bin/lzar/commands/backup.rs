//! `create` and `add`, which share most of their flags.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use clap::Args;
use lzar::text::Escaped;
use lzar::{Report, Sources, Stream, WriteOptions, process};

use crate::errors::{Advise, Result, usage, usage_about};
use crate::input::flags::{self, Exclude, Storage};
use crate::input::{text_file, wildcards};
use crate::output::json::Outcome;
use crate::output::{advice, format, hints, preview};
use crate::shell::Shell;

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
    /// Fail if ARCHIVE is not there, as when its disk is not mounted
    #[arg(long)]
    no_create: bool,
    /// Read every file, even if it looks unchanged
    #[arg(long)]
    rescan: bool,
    /// Remove what is excluded even if it was stored as a PATH of its own, or is gone from the disk
    #[arg(long)]
    delete_excluded: bool,
    /// Take a file with its old size and modification time for unchanged
    #[arg(long, conflicts_with = "rescan")]
    ignore_inode: bool,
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
    /// Leave out the content of folders that have a CACHEDIR.TAG
    #[arg(long)]
    exclude_caches: bool,
    /// Leave out the content of folders that hold something called NAME
    #[arg(long, value_name = "NAME[:HEADER]")]
    exclude_if_present: Vec<PathBuf>,
    /// Leave out files of more than SIZE bytes; K, M, G and T are powers of 1024
    #[arg(long, value_name = "SIZE", value_parser = flags::size)]
    exclude_larger_than: Option<u64>,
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
    /// Store the output of a shell command under that name instead; if it fails, there is no snapshot
    #[arg(long, value_name = "COMMAND", requires = "stdin_name")]
    from_command: Option<OsString>,
    /// Store the content of the block devices and FIFOs that are named as PATHs
    #[arg(long)]
    read_special: bool,
    /// Commit a snapshot this often, such as 5m (minutes), so that an interrupted run is not wasted
    #[arg(long, value_name = "DURATION", value_parser = flags::duration)]
    checkpoint: Option<Duration>,
    /// Only list what would be stored or removed
    #[arg(long)]
    dry_run: bool,
    /// Store changed chunks whole, and so read less of the archive
    #[arg(long)]
    no_delta: bool,
}

impl Backup {
    /// Builds the options, and expands wildcards in the paths. `command` is used in the hint for swapped
    /// arguments.
    fn options(&mut self, command: &str) -> Result<WriteOptions> {
        self.paths = wildcards::expand_all(&self.paths, self.directory.as_deref());
        let mut options = self.storage.options()?;
        hints::check_order(command, &self.archive, &self.paths, &options)?;
        let exclude = self.exclude.patterns()?;
        options.directory = self.directory.clone();
        options.exclude = exclude;
        options.gitignore = self.gitignore;
        options.one_file_system = self.one_file_system;
        options.dereference = self.dereference;
        options.numeric_owner = self.numeric_owner;
        options.no_delta = self.no_delta;
        options.checkpoint = self.checkpoint;
        options.exclude_caches = self.exclude_caches;
        options.exclude_if_present = self.exclude_if_present.clone();
        options.exclude_larger_than = self.exclude_larger_than;
        options.read_special = self.read_special;
        for list in &self.files_from {
            let base = self.directory.as_deref().unwrap_or(Path::new("."));
            options.listed_paths.extend(text_file::paths(list, self.null, base)?);
        }
        let has_input =
            !self.paths.is_empty() || !options.listed_paths.is_empty() || self.stdin_name.is_some();
        match self.files_from.first() {
            Some(list) if !has_input => Err(usage_about(
                Escaped::path(list),
                "the list names no path, so there is nothing to store",
            )),
            _ => Ok(options),
        }
    }

    fn run(self, is_new: bool, options: &WriteOptions, shell: &Shell) -> Result<()> {
        let open = |name| match &self.from_command {
            Some(line) if line.to_string_lossy().trim().is_empty() => {
                Err(usage("the command of --from-command is empty"))
            }
            Some(line) => {
                let mut command = process::shell(line);
                command.stdin(Stdio::null()).env_remove("LZAR_PASSWORD");
                Ok(Stream::from_command(name, command))
            }
            None => text_file::claim_standard_input().map(|input| Stream::new(name, input)),
        };
        let stream = self.stdin_name.as_ref().map(open).transpose()?;
        let (archive, sources) = (&self.archive, Sources { paths: self.paths, stream });
        if self.dry_run {
            let preview = if is_new { lzar::preview_create } else { lzar::preview_add };
            let found = preview(archive, sources, options, &shell.settings);
            return preview::print(archive, &found.advise(advice::for_writing)?, shell);
        }
        shell.show_progress("storing");
        let store = if is_new { lzar::create } else { lzar::add };
        let report =
            store(archive, sources, options, &shell.settings).advise(advice::for_writing)?;
        summarize(archive, &report, shell)
    }
}

pub(crate) fn create(Create { mut backup, force }: Create, shell: &Shell) -> Result<()> {
    let mut options = backup.options("c")?;
    options.force = force;
    backup.run(true, &options, shell)
}

pub(crate) fn add(
    Add { mut backup, sync, no_create, rescan, delete_excluded, ignore_inode }: Add,
    shell: &Shell,
) -> Result<()> {
    let mut options = backup.options("a")?;
    (options.sync, options.no_create, options.rescan) = (sync, no_create, rescan);
    (options.delete_excluded, options.ignore_inode) = (delete_excluded, ignore_inode);
    backup.run(false, &options, shell)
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
    let (bytes, written) = (format::size(bytes), format::size(written));
    shell.console.summary(archive, format_args!("{what}, {bytes} stored as {written}{share}"));
    shell.print_json_beside(archive, &Outcome::new(archive, report, ()))
}
