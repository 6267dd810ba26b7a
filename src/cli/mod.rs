//! The command line. Only its commands, flags, exit codes and JSON are stable, not this module.

mod arguments;
mod bench;
mod console;
mod format;
mod help;
mod hints;
mod inspect;
mod json;
mod list;
mod maintain;
mod password;
mod read;
mod signals;
mod tar;
mod text_file;
mod write;

use std::ffi::OsString;
use std::io::{self, BufWriter, StdoutLock, Write};
use std::os::fd::AsFd;
use std::process::ExitCode;
use std::sync::Arc;

use clap::Parser;

use self::arguments::{Arguments, Command};
use self::console::Console;
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Monitor;
use crate::common::report::Severity;
use crate::disk::close::close;
use crate::ops::options::Settings;
use crate::ops::session::Mode;

/// The exit codes, least serious first. A failure outranks damage, since less was done.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Exit {
    Done,
    Incomplete,
    Damaged,
    Failed,
}

impl Exit {
    fn code(self) -> u8 {
        match self {
            Self::Done => 0,
            Self::Incomplete => 1,
            Self::Failed => 2,
            Self::Damaged => 3,
        }
    }

    fn of(severity: Option<Severity>) -> Self {
        match severity {
            None | Some(Severity::Notice) => Self::Done,
            Some(Severity::Warning) => Self::Incomplete,
            Some(Severity::Damage) => Self::Damaged,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Done => "ok",
            Self::Incomplete => "incomplete",
            Self::Damaged => "damaged",
            Self::Failed => "failed",
        }
    }
}

/// What every command is run with.
struct Shell {
    console: Arc<Console>,
    settings: Settings,
    json: bool,
}

impl Shell {
    /// Lets `write` fill standard output. A reader that goes away, as `head` does, is no error.
    fn print(
        &self,
        write: impl FnOnce(&mut BufWriter<StdoutLock>) -> io::Result<()>,
    ) -> Result<()> {
        self.console.end_progress();
        let mut output = BufWriter::with_capacity(64 << 10, io::stdout().lock());
        // Closing a copy of the descriptor brings out the errors of a file system that writes behind.
        let close_copy = |()| close(io::stdout().as_fd().try_clone_to_owned()?.into());
        match write(&mut output).and_then(|()| output.flush()).and_then(close_copy) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            result => result.context("write", "standard output"),
        }
    }

    /// Prints `value` if JSON was asked for.
    fn print_json(&self, value: &impl serde::Serialize) -> Result<()> {
        if self.json { self.print(|output| json::line(output, value)) } else { Ok(()) }
    }
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().collect();
    let arguments = match Arguments::try_parse_from(&words) {
        Ok(arguments) => arguments,
        Err(error) => return ExitCode::from(hints::explain_usage(&error, &words).code()),
    };
    let Arguments { command, global } = arguments;
    let console = Arc::new(Console::new(global.quiet, global.verbose));
    let monitor = Monitor::with_listener(console.clone());
    let run = || {
        let (password, suspicion) =
            password::source(global.password_file.as_deref(), console.clone())?;
        let settings = Settings {
            threads: global.threads,
            expect_encryption: password.is_given(),
            password,
            monitor: monitor.clone(),
            max_size: None,
            strict: global.strict,
        };
        dispatch(command, Shell { console: console.clone(), settings, json: global.json })
            .map_err(|error| suspicion.explain(error))
    };
    let result = run();
    console.end_progress();
    if let Err(error) = result {
        signals::die_if_signalled();
        console.error(&error);
    }
    ExitCode::from(console.exit().code())
}

fn dispatch(command: Command, shell: Shell) -> Result<()> {
    use Command::{Add, Create, Delete, Export, Extract, Import, Prune, Repair};
    if matches!(
        command,
        Create(_) | Add(_) | Extract(_) | Delete(_) | Prune(_) | Repair(_) | Import(_) | Export(_)
    ) {
        signals::install(&shell.settings.monitor, shell.console.clone())?;
    }
    match command {
        Create(create) => write::back_up(
            Mode::Create,
            create.backup,
            |options| options.force = create.force,
            &shell,
        ),
        Add(add) => write::back_up(
            Mode::Add,
            add.backup,
            |options| (options.sync, options.rescan) = (add.sync, add.rescan),
            &shell,
        ),
        Command::List(list) => list::list(list, &shell),
        Extract(extract) => read::extract(extract, &shell),
        Command::Test(test) => read::test(test, &shell),
        Command::Cat(cat) => read::cat(cat, &shell),
        Command::Info(info) => inspect::info(info, &shell),
        Command::Diff(diff) => inspect::diff(diff, &shell),
        Delete(delete) => write::delete(delete, &shell),
        Prune(prune) => maintain::prune(prune, &shell),
        Repair(repair) => maintain::repair(repair, &shell),
        Import(import) => tar::import(import, &shell),
        Export(export) => tar::export(export, &shell),
        Command::Bench(bench) => bench::bench(bench, &shell),
        Command::Codecs => inspect::codecs(&shell),
        Command::Completions { shell: kind } => {
            shell.print(|output| help::completions(kind, output))
        }
        Command::Man => shell.print(|output| help::manual(output)),
    }
}

fn usage(message: impl Into<String>) -> Error {
    Error::Usage(message.into())
}
