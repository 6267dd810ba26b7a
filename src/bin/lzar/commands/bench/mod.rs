//! `bench`: which codec for this data?

mod chart;
mod measure;
mod plot;
mod table;
mod trials;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::{fs, slice};

use clap::Args;
use lzar::text::Escaped;

use self::measure::{Input, Measurement, Meter, Outcome, gather};
use self::table::Table;
use self::trials::{MethodFlags, Trial};
use crate::errors::{Context, Result, usage, usage_about};
use crate::input::wildcards;
use crate::shell::Shell;

const EXAMPLES: &str = "\
Examples:
  lzar bench dir/                              every codec and level
  lzar bench dir/ --level 1,3,8 --plot a.svg   three levels, with a plot of size against speed
  lzar bench dir/ --codec lzss --sweep window=1k..1m --plot b.svg";
const NOTES: &str = "\
Every round trip is checked. Speeds are for one thread, in MB/s of uncompressed data. Sizes leave
out what an archive adds in headers and saves by deduplication.";

#[derive(Args)]
#[command(before_help = EXAMPLES, after_help = NOTES)]
pub(crate) struct Bench {
    /// The files and folders to measure on
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    choice: MethodFlags,
    /// Compress each file on its own and give it a row, where otherwise files share blocks
    #[arg(long)]
    per_file: bool,
    /// Measure the codec alone: no filters, and no storing of blocks that do not shrink
    #[arg(long)]
    bare: bool,
    /// Draw size against speed, or against the first swept option
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

pub(crate) fn bench(arguments: Bench, shell: &Shell) -> Result<()> {
    let trials = arguments.choice.trials()?;
    arguments.plot.as_deref().map(check_plot_path).transpose()?;
    let inputs = gather(&wildcards::expand_all(&arguments.paths, None), &shell.console)?;
    let bytes = inputs.iter().map(|input| input.size).sum();
    if bytes == 0 {
        return Err(usage(
            "there is nothing to measure; name a file that is not empty, or a folder with one",
        ));
    }
    let table = Table::new(&trials, &inputs, arguments.per_file, shell.json);
    shell.print(|output| table.write_heading(output))?;
    let mut outcomes = Vec::new();
    for trial in trials {
        let done = Arc::new(AtomicU64::new(0));
        let shown = done.clone();
        shell
            .console
            .show_progress(trial.method.codec().name(), move || (shown.load(Relaxed), bytes));
        let outcome = run(trial, &inputs, &arguments, &done)?;
        shell.print(|output| table.write_rows(&outcome, output))?;
        outcomes.extend(arguments.plot.is_some().then_some(outcome));
    }
    match &arguments.plot {
        Some(path) => {
            let chart = plot::chart(&outcomes, &inputs, &arguments.paths);
            fs::write(path, chart.to_string()).context("write", path)
        }
        None => Ok(()),
    }
}

/// Runs before the long measurement. Requiring `.svg` keeps an input from being overwritten if the user
/// forgets the name after `--plot`.
fn check_plot_path(path: &Path) -> Result<()> {
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg")) {
        return Err(usage_about(Escaped::path(path), "the name after --plot must end in .svg"));
    }
    path.with_file_name(".").metadata().map(drop).context("write", path)
}

fn run(trial: Trial, inputs: &[Input], arguments: &Bench, done: &AtomicU64) -> Result<Outcome> {
    let mut meter = Meter::new(&trial.method, arguments.bare);
    let (mut files, mut total) = (Vec::new(), Measurement::default());
    if arguments.per_file {
        for input in inputs {
            let file = meter.measure(slice::from_ref(input), done)?;
            files.push(file);
            total += file;
        }
    } else {
        total = meter.measure(inputs, done)?;
    }
    Ok(Outcome { trial, files, total })
}
