//! `import` and `export`.

use std::fs::File;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::slice;

use clap::Args;
use lzar::{Error, ExportOptions, Result, Stream, process};

use super::write;
use crate::errors::{Context, usage};
use crate::input::flags::{Choice, Exclude, MaxSize, Storage};
use crate::input::text_file::{self, is_standard_stream};
use crate::input::wildcards;
use crate::output::advice;
use crate::output::format;
use crate::output::hints;
use crate::output::json::Outcome;
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Import {
    /// The lzar archive; - is standard output
    archive: PathBuf,
    /// A tar, compressed or not, a zip or a 7z file; - is standard input
    #[arg(value_name = "FILE")]
    #[arg(value_parser = wildcards::one_file())]
    tar: PathBuf,
    #[command(flatten)]
    storage: Storage,
    #[command(flatten)]
    exclude: Exclude,
    /// Store the ids of owners without their names
    #[arg(long)]
    numeric_owner: bool,
    /// Append a snapshot that holds just this tree, or create ARCHIVE if it is missing
    #[arg(long)]
    add: bool,
    /// Replace an existing ARCHIVE, once the new one is complete; with --add, append despite an earlier --time
    #[arg(long)]
    force: bool,
}

#[derive(Args)]
pub(crate) struct Export {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// The new .tar, .tar.gz, .tar.bz2, .tar.xz, .tar.zst, .tar.lz4 or .zip; - is a tar on standard output
    #[arg(value_name = "FILE")]
    tar: PathBuf,
    /// Only these entries or globs, with all below them
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Replace an existing FILE, once the new one is complete
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    limit: MaxSize,
}

pub(crate) fn import(
    Import { archive, tar, storage, exclude, numeric_owner, add, force }: Import,
    shell: &Shell,
) -> Result<()> {
    let mut options = storage.options()?;
    hints::check_order("import", &archive, slice::from_ref(&tar), &options)?;
    (options.exclude, options.numeric_owner, options.force) =
        (exclude.patterns()?, numeric_owner, force);
    let input = open_tar(&tar)?;
    let shown = if is_standard_stream(&tar) { Path::new("standard input") } else { &tar };
    shell.show_progress("importing");
    let import = if add { lzar::import_snapshot } else { lzar::import };
    let report = import(&archive, Stream::from_file(shown, input), &options, &shell.settings)
        .map_err(|error| match error {
            Error::Exists { .. } => {
                usage(format!("{error}; --add appends a snapshot, and --force replaces it"))
            }
            error => advice::for_writing(suggest_pipe(error, &archive, &tar)),
        })?;
    write::summarize(&archive, &report, shell)
}

fn open_tar(tar: &Path) -> Result<File> {
    let opened = if is_standard_stream(tar) {
        text_file::claim_standard_input().map(|_| process::standard_input())?
    } else {
        File::open(tar)
    };
    if opened.is_err() && tar.to_str().is_some_and(|name| name.contains("://")) {
        return Err(usage(format!(
            "{}: only a file or a pipe can be imported",
            format::archive(tar)
        )));
    }
    match opened.context("open", tar)? {
        terminal if terminal.is_terminal() => {
            Err(usage("refusing to read an archive from a terminal; pipe one in or name a file"))
        }
        file => Ok(file),
    }
}

/// Adds the command line that unpacks a tar on its way in, for a compressor that lzar lacks.
fn suggest_pipe(error: Error, archive: &Path, tar: &Path) -> Error {
    let Error::Compressed { format, .. } = error else { return error };
    let Some(command) = advice::unpacker(format) else { return error };
    let unpack = if is_standard_stream(tar) {
        format!("... | {command}")
    } else {
        format!("{command} {}", shell_word(tar))
    };
    usage(format!("{error}; try: {unpack} | lzar import {} -", shell_word(archive)))
}

/// A path as it can be pasted into a shell.
fn shell_word(path: &Path) -> String {
    let text = format::archive(path);
    let is_plain = text
        .chars()
        .all(|character| character.is_alphanumeric() || "+,-./:=@_".contains(character));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

pub(crate) fn export(
    Export { archive: path, tar, paths, force, choice, limit }: Export,
    shell: &Shell,
) -> Result<()> {
    let mut options = ExportOptions::default();
    (options.selection, options.force) = (choice.selection(&paths)?, force);
    shell.show_progress("exporting");
    let archive = shell
        .open(&path, &limit)
        .map_err(|error| hints::for_reading(error, "export", &path, slice::from_ref(&tar)))?;
    let report = choice.which.load(&archive)?.export(&tar, &options)?;
    shell.console.summary(format_args!(
        "{}: {}, {} exported",
        format::archive(&path),
        format::entries(report.entries),
        format::size(report.bytes)
    ));
    shell.print_json_beside(&tar, &Outcome::new(&path, &report, ()))
}
