//! `extract`, `test` and `cat`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

use clap::Args;
use lzar::text::Escaped;
use lzar::{Error, Existing, ExtractOptions, Result, process};
use serde::Serialize;

use crate::errors::{Context, usage};
use crate::flags::{Choice, MaxSize};
use crate::json::{Name, Outcome};
use crate::shell::Shell;
use crate::{advice, format, slips};

#[derive(Args)]
pub(crate) struct Extract {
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
pub(crate) struct Test {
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
pub(crate) struct Cat {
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
    let advise = |error| slips::for_reading(error, "x", &path, &paths);
    shell.show_progress("extracting");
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

pub(crate) fn test(Test { mut archives, snapshot, limit }: Test, shell: &Shell) -> Result<()> {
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
    shell.show_progress("testing");
    let archive = shell.open(path, limit)?;
    let report = match snapshot {
        None => archive.verify()?,
        Some(_) => archive.snapshot(snapshot)?.verify()?,
    };
    let name = Escaped::path(path);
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
        None => shell.print(|output| writeln!(output, "{name}: OK")),
        Some(true) => shell.print(|output| writeln!(output, "{name}: DAMAGED, repairable")),
        Some(false) => shell.print(|output| writeln!(output, "{name}: DAMAGED")),
    }
}

pub(crate) fn cat(cat: Cat, shell: &Shell) -> Result<()> {
    let archive = shell
        .open(&cat.archive, &cat.limit)
        .map_err(|error| slips::for_reading(error, "cat", &cat.archive, &cat.paths))?;
    // As in `list`, the entries are not worth freeing.
    let snapshot = ManuallyDrop::new(archive.snapshot(cat.choice.snapshot)?);
    let selection = cat.choice.selection(&cat.paths)?;
    if !io::stdout().is_terminal() {
        shell.show_progress("reading");
    }
    let output = process::standard_output().context("write", "standard output")?;
    let mut output = BufWriter::with_capacity(64 << 10, output);
    match snapshot.cat(&selection, &mut output) {
        Ok(_) => process::close(output.into_parts().0).context("write", "standard output"),
        Err(Error::Io { cause, .. }) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        Err(Error::Io { cause, action: "write", .. }) => {
            Err(cause).context("write", "standard output")
        }
        Err(error) => Err(error),
    }
}
