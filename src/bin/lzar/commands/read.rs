//! `extract`, `test` and `cat`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

use clap::Args;

use lzar::{AnyArchive, Error, Existing, ExtractOptions, Result, process};
use serde::Serialize;
use serde_json::json;

use crate::errors::{Context, usage};
use crate::input::flags::{Choice, MaxSize, Which};
use crate::input::wildcards;
use crate::output::advice;
use crate::output::format;
use crate::output::hints;
use crate::output::json::{ArchiveName, Outcome};
use crate::output::preview;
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
    choice: Choice,
    #[command(flatten)]
    limit: MaxSize,
}

#[derive(Args)]
pub(crate) struct Test {
    /// The archives [default: every *.lza in this folder]
    #[arg(value_name = "ARCHIVE")]
    archives: Vec<PathBuf>,
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    limit: MaxSize,
}

#[derive(Args)]
pub(crate) struct Cat {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// The files, in this order; a folder or glob stands for all its files
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    limit: MaxSize,
}

pub(crate) fn extract(extract: Extract, shell: &Shell) -> Result<()> {
    let Extract { archive: path, paths, .. } = extract;
    let mut options = ExtractOptions::default();
    options.selection = extract.choice.selection(&paths)?;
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
    options.spare.extend(shell.password_file.clone());
    options.fsync = extract.fsync;
    let advise = |error| hints::for_reading(error, "x", &path, &paths);
    shell.show_progress("extracting");
    let report =
        match shell.open_any(&path, &extract.choice.which, &extract.limit).map_err(advise)? {
            AnyArchive::Foreign(_) if extract.dry_run => {
                return Err(usage(format!(
                    "{}: --dry-run needs an lzar archive; `lzar list` shows what this one holds",
                    format::archive(&path)
                )));
            }
            AnyArchive::Foreign(archive) => {
                archive.extract(&extract.directory, &options).map_err(advise)?
            }
            AnyArchive::Native(archive) => {
                let snapshot = extract.choice.which.load(&archive)?;
                if extract.dry_run {
                    let preview =
                        snapshot.preview_extract(&extract.directory, &options).map_err(advise)?;
                    return preview::print(&path, &preview, shell);
                }
                snapshot.extract(&extract.directory, &options).map_err(advise)?
            }
        };
    let removed =
        if extract.delete { format!(", {} removed", report.removed) } else { String::new() };
    shell.console.summary(format_args!(
        "{}: {}, {} restored{}{removed}",
        format::archive(&path),
        format::entries(report.entries),
        format::size(report.bytes),
        report.snapshot.map(|number| format!(" from snapshot {number}")).unwrap_or_default()
    ));
    shell.print_json(&Outcome::new(&path, &report, json!({"removed": report.removed})))
}

pub(crate) fn test(Test { mut archives, which, limit }: Test, shell: &Shell) -> Result<()> {
    #[derive(Serialize)]
    struct Failure<'a> {
        #[serde(flatten)]
        archive: ArchiveName<'a>,
        status: &'static str,
        error: String,
    }
    if archives.is_empty() {
        archives = archives_here()?;
    }
    for path in &wildcards::expand_all(&archives, None) {
        if let Err(error) = test_one(path, &which, &limit, shell) {
            let status = shell.console.error(&error).name();
            shell.print_json(&Failure {
                archive: ArchiveName(path),
                status,
                error: advice::for_error(&error),
            })?;
        }
    }
    Ok(())
}

fn archives_here() -> Result<Vec<PathBuf>> {
    let mut archives = Vec::new();
    for child in walkdir::WalkDir::new(".").min_depth(1).max_depth(1) {
        let name = PathBuf::from(child.map_err(io::Error::from).context("list", ".")?.file_name());
        archives.extend(Some(name).filter(|name| {
            name.extension().is_some_and(|extension| extension == "lza")
                && (!name.is_dir() || lzar::holds_volumes(name))
        }));
    }
    archives.sort();
    if archives.is_empty() {
        Err(usage("there is no *.lza file in this folder; name the archive to test"))
    } else {
        Ok(archives)
    }
}

fn test_one(path: &Path, which: &Which, limit: &MaxSize, shell: &Shell) -> Result<()> {
    #[derive(Serialize)]
    struct Details {
        repairable: Option<bool>,
    }
    shell.show_progress("testing");
    let report = match shell.open_any(path, which, limit)? {
        AnyArchive::Native(archive) if which.is_given() => which.load(&archive)?.verify()?,
        AnyArchive::Native(archive) => archive.verify()?,
        AnyArchive::Foreign(archive) => archive.verify()?,
    };
    let name = format::archive(path);
    shell.console.summary(format_args!(
        "{name}: {}, {} tested",
        format::entries(report.entries),
        format::size(report.bytes)
    ));
    match report.repairable {
        repairable if shell.json => {
            shell.print_json(&Outcome::new(path, &report, Details { repairable }))
        }
        None if shell.console.is_quiet => Ok(()),
        None if report.is_complete() => shell.print(|output| writeln!(output, "{name}: OK")),
        None => shell.print(|output| writeln!(output, "{name}: INCOMPLETE")),
        Some(true) => shell.print(|output| writeln!(output, "{name}: DAMAGED, repairable")),
        Some(false) => shell.print(|output| writeln!(output, "{name}: DAMAGED")),
    }
}

pub(crate) fn cat(cat: Cat, shell: &Shell) -> Result<()> {
    let archive = shell
        .open_any(&cat.archive, &cat.choice.which, &cat.limit)
        .map_err(|error| hints::for_reading(error, "cat", &cat.archive, &cat.paths))?;

    let selection = cat.choice.selection(&cat.paths)?;
    if !io::stdout().is_terminal() {
        shell.show_progress("reading");
    }
    let output = process::standard_output().context("write", "standard output")?;
    let mut output = BufWriter::with_capacity(64 << 10, output);
    let written = match archive {
        // As in `list`, the entries are not worth freeing.
        AnyArchive::Native(archive) => {
            ManuallyDrop::new(cat.choice.which.load(&archive)?).cat(&selection, &mut output)
        }
        AnyArchive::Foreign(archive) => archive.cat(&selection, &mut output),
    };
    match written {
        Ok(_) => process::close(output.into_parts().0).context("write", "standard output"),
        Err(Error::Io { cause, .. }) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        Err(Error::Io { cause, action: "write", .. }) => {
            Err(cause).context("write", "standard output")
        }
        Err(error) => Err(error),
    }
}
