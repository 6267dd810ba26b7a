//! `diff`.

use std::path::PathBuf;

use clap::Args;

use crate::errors::Result;
use crate::input::flags::{SelectionFlags, SnapshotFlags};
use crate::input::wildcards;
use crate::output::changes::ChangeRow;
use crate::output::exit::Exit;
use crate::output::format;
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Diff {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// Only these entries or globs, with all below them
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Compare with what is in DIR [default: the current folder]
    #[arg(short = 'C', long, value_name = "DIR", conflicts_with = "against")]
    directory: Option<PathBuf>,
    /// Show what changed since that snapshot, without looking at the disk
    #[arg(long, value_name = "N|LABEL")]
    against: Option<String>,
    #[command(flatten)]
    choice: SelectionFlags,
}

pub(crate) fn diff(diff: Diff, shell: &Shell) -> Result<()> {
    shell.show_progress("comparing");
    let mut archive = shell.open(&diff.archive, None)?;
    let selection = diff.choice.exclude.selection(&diff.paths)?;
    archive.focus_on(&selection);
    let snapshot = diff.choice.which.load(&archive)?;
    let comparison = match &diff.against {
        Some(against) => {
            // The damage may be the reason why the other snapshot is missing.
            let tell =
                |_: &_| snapshot.problems().iter().for_each(|each| shell.console.problem(each));
            snapshot.diff_since(
                &SnapshotFlags::named(against).load(&archive).inspect_err(tell)?,
                &selection,
            )?
        }
        None => snapshot.diff_with_disk(diff.directory.as_deref(), &selection)?,
    };
    let differences = comparison.changes;
    if !differences.is_empty() {
        shell.console.raise(Exit::Incomplete);
    }
    shell.print_rows(differences.iter().map(ChangeRow::from))?;
    let entries = format::entries(differences.len() as u64);
    shell.console.summary(&diff.archive, format_args!("{entries} found different"));
    Ok(())
}
