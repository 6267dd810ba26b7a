//! `log`.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::Args;
use jiff::tz::TimeZone;
use lzar::LogEvent;
use serde::Serialize;

use crate::errors::{Advise, Result};
use crate::input::flags::Exclude;
use crate::input::wildcards;
use crate::output::changes::ChangeRow;
use crate::output::{format, hints, json};
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Log {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// The entries or globs, with all below them; they need only be in one snapshot
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    exclude: Exclude,
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    change: ChangeRow<'a>,
    snapshot: u64,
    time: Option<i64>,
    series: Option<&'a str>,
}

pub(crate) fn log(Log { archive: path, paths, exclude }: Log, shell: &Shell) -> Result<()> {
    shell.show_progress("reading");
    let archive =
        shell.open(&path, None).advise(|error| hints::for_reading(error, "log", &path, &paths))?;
    let events = archive.log(&exclude.selection(&paths)?)?.events;
    shell.print(
        |output| if shell.json { as_json(&events, output) } else { as_text(&events, output) },
    )
}

fn as_json(events: &[LogEvent], output: &mut impl Write) -> io::Result<()> {
    events.iter().try_for_each(|LogEvent { snapshot, time, series, change, .. }| {
        let (time, series) = (time.map(|time| time.seconds), series.as_deref());
        json::line(output, &Row { change: change.into(), snapshot: *snapshot, time, series })
    })
}

fn as_text(events: &[LogEvent], output: &mut impl Write) -> io::Result<()> {
    let zone = TimeZone::system();
    let series = format::series_column(events.iter().map(|event| event.series.as_deref()));
    writeln!(output, "Snapshot  {}{:19}  {:>12}  Change", series[0], "Date", "Bytes")?;
    events.iter().zip(&series[1..]).try_for_each(
        |(LogEvent { snapshot, time, change, .. }, series)| {
            let date = format::date(*time, &zone);
            let size = change.size().map(|size| size.to_string()).unwrap_or_default();
            writeln!(
                output,
                "{snapshot:>8}  {series}{date:19}  {size:>12}  {}",
                ChangeRow::from(change)
            )
        },
    )
}
