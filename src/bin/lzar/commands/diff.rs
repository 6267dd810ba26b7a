//! `diff`.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;

use crate::errors::Result;
use crate::input::flags::{Choice, MaxSize, Which};
use crate::input::wildcards;
use crate::output::changes::ChangeRow;
use crate::output::exit::Exit;
use crate::output::format::{self};
use crate::output::json::{self};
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
    choice: Choice,
}

pub(crate) fn diff(diff: Diff, shell: &Shell) -> Result<()> {
    shell.show_progress("comparing");
    let archive = shell.open(&diff.archive, &MaxSize::default())?;
    let snapshot = diff.choice.which.load(&archive)?;
    let selection = diff.choice.selection(&diff.paths)?;
    let comparison = match &diff.against {
        Some(against) => {
            // The damage may be the reason why the other snapshot is missing.
            let tell =
                |_: &_| snapshot.problems().iter().for_each(|each| shell.console.problem(each));
            snapshot
                .diff_since(&Which::named(against).load(&archive).inspect_err(tell)?, &selection)?
        }
        None => snapshot.diff_with_disk(diff.directory.as_deref(), &selection)?,
    };
    let differences = comparison.differences;
    if !differences.is_empty() {
        shell.console.raise(Exit::Incomplete);
    }
    shell.print(|output| {
        differences.iter().map(ChangeRow::from).try_for_each(|row| match shell.json {
            true => json::line(output, &row),
            false => writeln!(output, "{row}"),
        })
    })?;
    shell.console.summary(format_args!(
        "{}: {} found different",
        format::archive(&diff.archive),
        format::entries(differences.len() as u64)
    ));
    Ok(())
}
