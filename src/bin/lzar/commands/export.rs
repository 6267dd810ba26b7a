//! `export`.

use std::path::PathBuf;
use std::slice;

use clap::Args;
use lzar::ExportOptions;

use crate::errors::{Advise, Result};
use crate::input::flags::{MaxSize, SelectionFlags};
use crate::input::wildcards;
use crate::output::json::Outcome;
use crate::output::{format, hints};
use crate::shell::Shell;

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
    choice: SelectionFlags,
    #[command(flatten)]
    limit: MaxSize,
}

pub(crate) fn export(
    Export { archive: path, tar, paths, force, choice, limit }: Export,
    shell: &Shell,
) -> Result<()> {
    let mut options = ExportOptions::default();
    (options.selection, options.force) = (choice.exclude.selection(&paths)?, force);
    shell.show_progress("exporting");
    let mut archive = shell
        .open(&path, limit.max_size)
        .advise(|error| hints::for_reading(error, "export", &path, slice::from_ref(&tar)))?;
    archive.focus_on(&options.selection);
    let report = choice.which.load(&archive)?.export(&tar, &options)?;
    shell.console.summary(&path, format_args!("{} exported", format::totals(&report)));
    shell.print_json_beside(&tar, &Outcome::new(&path, &report, ()))
}
