//! `extract`, `test` and `cat`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::mem::ManuallyDrop;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use clap::Args;
use serde::Serialize;

use super::arguments::{Choice, MaxSize};
use super::json::{Name, Outcome};
use super::{Shell, format, hints, usage};
use crate::common::error::{Context, Error, Result};
use crate::common::name::Escaped;
use crate::disk::close::close;
use crate::ops::extract::{Existing, ExtractOptions};
use crate::ops::{cat, verify};

#[derive(Args)]
pub(super) struct Extract {
    /// The archive; - is standard input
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
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    limit: MaxSize,
}

#[derive(Args)]
pub(super) struct Test {
    /// The archives [default: every *.lza in this folder]
    #[arg(value_name = "ARCHIVE")]
    archives: Vec<PathBuf>,
    /// Check only what snapshot N needs [default: every byte]
    #[arg(long, value_name = "N")]
    snapshot: Option<u64>,
    #[command(flatten)]
    limit: MaxSize,
}

#[derive(Args)]
pub(super) struct Cat {
    /// The archive; - is standard input
    archive: PathBuf,
    /// The files, in this order; a folder or glob stands for all its files
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    limit: MaxSize,
}

pub(super) fn extract(extract: Extract, shell: &Shell) -> Result<()> {
    let Extract { archive: path, paths, strip_components, numeric_owner, no_same_owner, .. } =
        extract;
    let existing = match (extract.overwrite, extract.skip_existing) {
        (true, _) => Existing::Overwrite,
        (_, true) => Existing::Skip,
        _ => Existing::Report,
    };
    let options = ExtractOptions {
        selection: extract.choice.selection(&paths)?,
        existing,
        strip_components,
        numeric_owner,
        no_same_owner,
    };
    let advise = |error| hints::for_reading(error, "x", &path, &paths);
    shell.console.show_progress("extracting", &shell.settings.monitor);
    let archive = shell.open(&path, &extract.limit).map_err(advise)?;
    let report = archive
        .snapshot(extract.choice.snapshot)?
        .extract(&extract.directory, &options)
        .map_err(advise)?;
    shell.console.summary(format_args!(
        "{}: {}, {} restored",
        Escaped::path(&path),
        format::entries(report.entries),
        format::size(report.bytes)
    ));
    shell.print_json(&Outcome::new(&path, &report, ()))
}

pub(super) fn test(Test { mut archives, snapshot, limit }: Test, shell: &Shell) -> Result<()> {
    #[derive(Serialize)]
    struct Failure<'a> {
        #[serde(flatten)]
        archive: Name<'a>,
        status: &'static str,
        error: String,
    }
    if archives.is_empty() {
        archives = archives_here()?;
    }
    for path in &archives {
        if let Err(error) = test_one(path, snapshot, &limit, shell) {
            let status = shell.console.error(&error).name();
            shell.print_json(&Failure {
                archive: Name::path("archive", path),
                status,
                error: error.to_string(),
            })?;
        }
    }
    Ok(())
}

fn archives_here() -> Result<Vec<PathBuf>> {
    let mut archives = Vec::new();
    for child in walkdir::WalkDir::new(".").min_depth(1).max_depth(1) {
        let name = PathBuf::from(child.context("list", ".")?.file_name());
        archives.extend(Some(name).filter(|name| {
            name.extension().is_some_and(|extension| extension == "lza") && !name.is_dir()
        }));
    }
    archives.sort();
    if archives.is_empty() {
        Err(usage("there is no *.lza file in this folder; name the archive to test"))
    } else {
        Ok(archives)
    }
}

fn test_one(path: &Path, snapshot: Option<u64>, limit: &MaxSize, shell: &Shell) -> Result<()> {
    #[derive(Serialize)]
    struct Details {
        repairable: Option<bool>,
    }
    shell.console.show_progress("testing", &shell.settings.monitor);
    let archive = shell.open(path, limit)?;
    let task = archive.task();
    let verdict = match snapshot {
        None => verify::verify(&archive.reader, &archive.settings, &task)?,
        Some(_) => verify::verify_tree(
            &archive.reader,
            &archive.snapshot(snapshot)?.tree,
            &archive.settings,
            &task,
        )?,
    };
    let report = task.finish(verdict.figures);
    let name = Escaped::path(path);
    shell.console.summary(format_args!(
        "{name}: {}, {} tested",
        format::entries(report.entries),
        format::size(report.bytes)
    ));
    match verdict.is_repairable {
        repairable if shell.json => {
            shell.print_json(&Outcome::new(path, &report, Details { repairable }))
        }
        None if shell.console.is_quiet => Ok(()),
        None => shell.print(|output| writeln!(output, "{name}: OK")),
        Some(true) => shell.print(|output| writeln!(output, "{name}: DAMAGED, repairable")),
        Some(false) => shell.print(|output| writeln!(output, "{name}: DAMAGED")),
    }
}

pub(super) fn cat(cat: Cat, shell: &Shell) -> Result<()> {
    let archive = shell
        .open(&cat.archive, &cat.limit)
        .map_err(|error| hints::for_reading(error, "cat", &cat.archive, &cat.paths))?;
    // As in `list`, the entries are not worth freeing.
    let snapshot = ManuallyDrop::new(archive.snapshot(cat.choice.snapshot)?);
    let task = snapshot.task();
    let mut selection = cat.choice.selection(&[])?;
    let mut entries = Vec::new();
    for path in cat.paths {
        selection.paths = vec![path];
        let selected = snapshot.select(&selection)?;
        if selected.iter().all(|entry| entry.file().is_none()) {
            return Err(usage(format!(
                "{}: not a regular file, and there is none below it",
                Escaped::path(&selection.paths[0])
            )));
        }
        entries.extend(selected);
    }
    if !io::stdout().is_terminal() {
        shell.console.show_progress("reading", &shell.settings.monitor);
    }
    // Past the standard library's line buffering, which would search all the content for newlines.
    let output = io::stdout().as_fd().try_clone_to_owned().context("write", "standard output")?;
    let mut output = BufWriter::with_capacity(64 << 10, std::fs::File::from(output));
    match cat::cat(&archive.reader.source, &entries, &mut output, &archive.settings, &task) {
        Err(Error::Io { cause, .. }) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        Err(error) => Err(error),
        Ok(()) => close(output.into_parts().0).context("write", "standard output"),
    }
}
