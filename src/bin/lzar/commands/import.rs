//! `import`.

use std::fs::File;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::slice;

use clap::Args;
use lzar::{Error, FileType, Refusal, Stream, process};

use super::backup;
use crate::errors::{Advise, Context, Result, usage, usage_about};
use crate::input::flags::{Exclude, Storage};
use crate::input::text_file::{self, is_standard_stream};
use crate::input::wildcards;
use crate::output::{advice, format, hints};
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

pub(crate) fn import(
    Import { archive, tar, storage, exclude, numeric_owner, add, force }: Import,
    shell: &Shell,
) -> Result<()> {
    let mut options = storage.options()?;
    hints::check_order("import", &archive, slice::from_ref(&tar), &options)?;
    (options.exclude, options.numeric_owner, options.force) =
        (exclude.patterns()?, numeric_owner, force);
    options.append = add;
    let input = open_tar(&tar)?;
    let shown = if is_standard_stream(&tar) { Path::new("standard input") } else { &tar };
    shell.show_progress("importing");
    let report = lzar::import(&archive, Stream::from_file(shown, input), &options, &shell.settings)
        .advise(|error| match error {
            Error::Refused { why: Refusal::Exists, .. } => {
                Some("--add appends a snapshot, and --force replaces it".into())
            }
            Error::NotAnArchive { path, found: FileType::Format(format) } if path == shown => {
                pipe_through(format, &archive, &tar)
            }
            _ => advice::for_writing(error),
        })?;
    backup::summarize(&archive, &report, shell)
}

fn open_tar(tar: &Path) -> Result<File> {
    let opened = if is_standard_stream(tar) {
        text_file::claim_standard_input().map(|_| process::standard_input())?
    } else {
        File::open(tar)
    };
    if opened.is_err() && tar.to_str().is_some_and(|name| name.contains("://")) {
        return Err(usage_about(format::archive(tar), "only a file or a pipe can be imported"));
    }
    match opened.context("open", tar)? {
        terminal if terminal.is_terminal() => {
            Err(usage("refusing to read an archive from a terminal; pipe one in or name a file"))
        }
        file => Ok(file),
    }
}

/// The command line that unpacks a tar on its way in, for a compressor that lzar lacks.
fn pipe_through(format: &str, archive: &Path, tar: &Path) -> Option<String> {
    let program = match format {
        "compress" => "gzip",
        "lzma" => "xz",
        "lzip" | "lzop" => format,
        _ => return None,
    };
    let unpack = match is_standard_stream(tar) {
        true => format!("... | {program} -dc"),
        false => format!("{program} -dc {}", format::shell_word(tar)),
    };
    Some(format!("try: {unpack} | lzar import {} -", format::shell_word(archive)))
}
