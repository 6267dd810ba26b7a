//! `import` and `export`.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::slice;

use clap::Args;

use super::arguments::{Choice, Exclude, MaxSize, Storage};
use super::json::{self, Outcome};
use super::{Shell, format, hints, text_file, usage, write};
use crate::common::error::{Context, Error, Result};
use crate::common::name::Escaped;
use crate::common::report::Report;
use crate::disk::sink::is_standard_stream;
use crate::ops::options::WriteOptions;
use crate::ops::tar::TarError;
use crate::ops::{export, import};

#[derive(Args)]
pub(super) struct Import {
    /// The new archive; - is standard output
    archive: PathBuf,
    /// The tar, not compressed; - is standard input
    tar: PathBuf,
    #[command(flatten)]
    storage: Storage,
    #[command(flatten)]
    exclude: Exclude,
    /// Store the ids of owners without their names
    #[arg(long)]
    numeric_owner: bool,
    /// Replace an existing ARCHIVE, once the new one is complete
    #[arg(long)]
    force: bool,
}

#[derive(Args)]
pub(super) struct Export {
    /// The archive; - is standard input
    archive: PathBuf,
    /// The new tar; - is standard output
    tar: PathBuf,
    /// Only these entries or globs, with all below them
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Replace an existing TAR, once the new one is complete
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    limit: MaxSize,
}

pub(super) fn import(
    Import { archive, tar, storage, exclude, numeric_owner, force }: Import,
    shell: &Shell,
) -> Result<()> {
    hints::check_order("import", &archive, slice::from_ref(&tar))?;
    let options =
        WriteOptions { exclude: exclude.patterns()?, numeric_owner, force, ..storage.options()? };
    let input = open_tar(&tar)?;
    let shown = if is_standard_stream(&tar) { Path::new("standard input") } else { &tar };
    shell.console.show_progress("importing", &shell.settings.monitor);
    let report = import::import(&archive, shown, input, &options, &shell.settings)
        .map_err(|error| suggest_pipe(error, &archive, &tar))?;
    write::summarize(&archive, &report, shell)
}

fn open_tar(tar: &Path) -> Result<File> {
    let opened = if is_standard_stream(tar) {
        text_file::claim_standard_input()?.as_fd().try_clone_to_owned().map(File::from)
    } else {
        File::open(tar)
    };
    match opened.context("open", tar)? {
        terminal if terminal.is_terminal() => {
            Err(usage("refusing to read a tar from a terminal; pipe one in or name a file"))
        }
        file => Ok(file),
    }
}

/// Adds the command line that unpacks a compressed tar on its way in.
fn suggest_pipe(error: Error, archive: &Path, tar: &Path) -> Error {
    let Error::Io { cause, .. } = &error else {
        return error;
    };
    let Some(TarError::Compressed(compression)) =
        cause.get_ref().and_then(|inner| inner.downcast_ref())
    else {
        return error;
    };
    let command = compression.command;
    let unpack = if is_standard_stream(tar) {
        format!("... | {command}")
    } else {
        format!("{command} {}", shell_word(tar))
    };
    usage(format!("{error}; try: {unpack} | lzar import {} -", shell_word(archive)))
}

/// A path as it can be pasted into a shell.
fn shell_word(path: &Path) -> String {
    let text = Escaped::path(path).to_string();
    let is_plain = text
        .chars()
        .all(|character| character.is_alphanumeric() || "+,-./:=@_".contains(character));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

pub(super) fn export(
    Export { archive: path, tar, paths, force, choice, limit }: Export,
    shell: &Shell,
) -> Result<()> {
    if let Some(compressor) = compressor_named_by(&tar) {
        let pipe =
            format!("lzar export {} - | {compressor} > {}", shell_word(&path), shell_word(&tar));
        return Err(usage(format!(
            "{}: the tar would not be compressed as its name says; try: {pipe}",
            Escaped::path(&tar)
        )));
    }
    let selection = choice.selection(&paths)?;
    shell.console.show_progress("exporting", &shell.settings.monitor);
    let archive = shell
        .open(&path, &limit)
        .map_err(|error| hints::for_reading(error, "export", &path, slice::from_ref(&tar)))?;
    let snapshot = archive.snapshot(choice.snapshot)?;
    let task = snapshot.task_for(&selection)?;
    let figures = export::export(
        &archive.reader.source,
        &selection.apply(&snapshot.tree)?,
        &tar,
        force,
        &archive.settings,
        &task,
    )?;
    let report = task.finish(Report { snapshot: snapshot.number(), ..figures });
    shell.console.summary(format_args!(
        "{}: {}, {} exported",
        Escaped::path(&path),
        format::entries(report.entries),
        format::size(report.bytes)
    ));
    let outcome = Outcome::new(&path, &report, ());
    if shell.json && is_standard_stream(&tar) {
        return json::line(&mut io::stderr(), &outcome).context("write", "standard error");
    }
    shell.print_json(&outcome)
}

fn compressor_named_by(tar: &Path) -> Option<&'static str> {
    match tar.extension()?.to_str()? {
        "gz" | "tgz" => Some("gzip"),
        "zst" | "tzst" => Some("zstd"),
        "xz" | "txz" => Some("xz"),
        "bz2" | "tbz2" => Some("bzip2"),
        "lz4" => Some("lz4"),
        _ => None,
    }
}
