//! `extract`.

use std::path::PathBuf;

use clap::Args;

use lzar::{AnyArchive, Existing, ExtractOptions, Task};
use serde_json::json;

use crate::errors::{Advise, Result, usage_about};
use crate::input::flags::{MaxSize, SelectionFlags};
use crate::input::wildcards;
use crate::output::json::Outcome;
use crate::output::{advice, format, hints, preview};
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Extract {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// Only these entries or globs, with all below them
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Restore into DIR, which is made if it is missing
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".")]
    directory: PathBuf,
    /// Replace existing files, atomically [default: keep and report those that differ]
    #[arg(long, conflicts_with = "skip_existing")]
    overwrite: bool,
    /// Keep existing files silently
    #[arg(long)]
    skip_existing: bool,
    /// Drop the first N parts of each name
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    strip_components: usize,
    /// Restore owners by their ids, not their names
    #[arg(long)]
    numeric_owner: bool,
    /// Leave all to the current user, even as root
    #[arg(long)]
    no_same_owner: bool,
    /// Give the archived modes and ACLs as they are, also from somebody else's archive and to private folders
    #[arg(long)]
    same_permissions: bool,
    /// In the folders that are restored, remove what the snapshot lacks, unless it is excluded
    #[arg(long)]
    delete: bool,
    /// Only list what would change
    #[arg(long)]
    dry_run: bool,
    /// Make sure that all is on the disk before exiting
    #[arg(long)]
    fsync: bool,
    #[command(flatten)]
    choice: SelectionFlags,
    #[command(flatten)]
    limit: MaxSize,
}

pub(crate) fn extract(extract: Extract, shell: &Shell) -> Result<()> {
    let Extract { archive: path, paths, .. } = extract;
    let mut options = ExtractOptions::default();
    options.selection = extract.choice.exclude.selection(&paths)?;
    options.existing = match (extract.overwrite, extract.skip_existing) {
        (true, _) => Existing::Overwrite,
        (_, true) => Existing::Skip,
        _ => Existing::Report,
    };
    options.strip_components = extract.strip_components;
    options.numeric_owner = extract.numeric_owner;
    options.no_same_owner = extract.no_same_owner;
    options.same_permissions = extract.same_permissions;
    options.delete = extract.delete;
    options.spare.extend(shell.key_files.clone());
    options.fsync = extract.fsync;
    let advise = |error: &_| hints::for_reading(error, "x", &path, &paths);
    shell.show_progress("extracting");
    let task =
        if extract.dry_run { Task::Any } else { Task::Extract(&extract.directory, &options) };
    let report = match shell
        .open_any(&path, task, &extract.choice.which, extract.limit.max_size)
        .advise(|error| advice::for_staging(error, &extract.directory))
        .advise(advise)?
    {
        AnyArchive::Foreign(_) if extract.dry_run => {
            let why = "--dry-run needs an lzar archive; `lzar list` shows what this one holds";
            return Err(usage_about(format::archive(&path), why));
        }
        AnyArchive::Foreign(archive) => {
            archive.extract(&extract.directory, &options).advise(advise)?
        }
        AnyArchive::Native(mut archive) => {
            archive.focus_on(&options.selection);
            let snapshot = extract.choice.which.load(&archive)?;
            if extract.dry_run {
                let preview =
                    snapshot.preview_extract(&extract.directory, &options).advise(advise)?;
                return preview::print(&path, &preview, shell);
            }
            snapshot.extract(&extract.directory, &options).advise(advise)?
        }
    };
    let removed =
        if extract.delete { format!(", {} removed", report.removed) } else { String::new() };
    let from = report.snapshot.map(|number| format!(" from snapshot {number}")).unwrap_or_default();
    let totals = format::totals(&report);
    shell.console.summary(&path, format_args!("{totals} restored{from}{removed}"));
    shell.print_json(&Outcome::new(&path, &report, json!({"removed": report.removed})))
}
