//! `delete`.

use std::path::PathBuf;

use clap::Args;
use lzar::Selection;

use crate::errors::{Advise, Result};
use crate::input::wildcards;
use crate::output::json::Outcome;
use crate::output::{advice, format};
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Delete {
    /// The archive
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// The entries or globs to leave out of the new snapshot
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Rewrite the archive so that no snapshot holds them; `lzar log` shows what that would be
    #[arg(long)]
    all_snapshots: bool,
}

pub(crate) fn delete(
    Delete { archive, paths, all_snapshots }: Delete,
    shell: &Shell,
) -> Result<()> {
    let mut selection = Selection::default();
    selection.paths = paths;
    shell.show_progress("deleting");
    let delete = if all_snapshots { lzar::delete_from_all } else { lzar::delete };
    let report = delete(&archive, &selection, &shell.settings).advise(advice::for_writing)?;
    let which =
        report.snapshot.map_or("every snapshot".into(), |number| format!("snapshot {number}"));
    let entries = format::entries(report.entries);
    shell.console.summary(&archive, format_args!("{which} leaves out {entries}"));
    shell.print_json(&Outcome::new(&archive, &report, ()))
}
