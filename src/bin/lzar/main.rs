//! The `lzar` command. It is a client of the library's public API and of nothing else.

mod arguments;
mod commands;
mod errors;
mod help;
mod input;
mod output;
mod shell;

use std::ffi::OsString;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use clap::{ArgMatches, CommandFactory, FromArgMatches};
use lzar::{Error, Monitor, Settings, process};

use crate::arguments::{Arguments, Command};
use crate::commands::key::Key;
use crate::errors::{Advise, Failure, Result};
use crate::input::flags::Global;
use crate::input::password;
use crate::input::text_file::is_standard_stream;
use crate::output::console::{Console, ConsoleListener};
use crate::output::exit::Exit;
use crate::output::{hints, json};
use crate::shell::Shell;

#[global_allocator]
static ALLOCATOR: process::Allocator = process::Allocator;

fn main() -> ExitCode {
    if !process::has_memory_to_start() {
        let _ = writeln!(io::stderr(), "lzar: cannot start: out of memory");
        return ExitCode::from(Exit::Failed.code());
    }
    let words: Vec<OsString> = std::env::args_os().collect();
    let parsed = Arguments::command()
        .try_get_matches_from(&words)
        .and_then(|matches| Ok((Arguments::from_arg_matches(&matches)?, matches)));
    let (Arguments { command, global }, matches) = match parsed {
        Ok(parsed) => parsed,
        Err(error) => return ExitCode::from(hints::explain_usage(&error, &words).code()),
    };
    let console = Arc::new(Console::new(global.quiet, global.verbose));
    let (archive, carries_data) = subject_of(&matches);
    let subject = Subject { archive: archive.map(Path::to_owned), carries_data, json: global.json };
    let last_words = (subject.clone(), console.clone());
    let monitor = Monitor::with_listener(ConsoleListener(console.clone()));
    process::exit_without_memory(&monitor, Exit::Failed.code(), move || {
        let (subject, console) = last_words;
        console.end_progress_if_free();
        subject.report(&errors::out_of_memory(subject.archive.as_deref()), &console);
    });
    // The library unwinds with an error if it loses a temporary file that stands in for memory.
    let result = catch_unwind(AssertUnwindSafe(|| run(command, &global, &console, monitor)));
    let result = result.unwrap_or_else(|payload| match payload.downcast::<lzar::Error>() {
        Ok(error) => Err((*error).into()),
        Err(other) => resume_unwind(other),
    });
    process::exit_if_out_of_memory();
    console.end_progress();
    if let Err(failure) = result {
        subject.report(&failure, &console);
    }
    ExitCode::from(console.exit().code())
}

/// What the report of a failure depends on.
#[derive(Clone)]
struct Subject {
    archive: Option<PathBuf>,
    carries_data: bool,
    json: bool,
}

impl Subject {
    fn report(&self, failure: &Failure, console: &Console) {
        if self.json {
            let (archive, exit) = (self.archive.as_deref(), console.exit_for(failure));
            json::print_failure(archive, failure, exit, self.carries_data);
        }
        process::die_if_signalled();
        console.error(failure);
    }
}

/// The archive that the command would name in its report, and whether it writes data to standard output.
fn subject_of(matches: &ArgMatches) -> (Option<&Path>, bool) {
    let Some((command, flags)) = matches.subcommand() else { return (None, false) };
    let flags = flags.subcommand().map_or(flags, |(_, inner)| inner);
    let path = |name| Some(flags.try_get_one::<PathBuf>(name).ok()??.as_path());
    let archive = path("archive").or(path("to"));
    let output = match command {
        "create" | "import" | "copy" => archive,
        "export" => path("tar"),
        _ => None,
    };
    (archive, command == "cat" || output.is_some_and(is_standard_stream))
}

fn run(command: Command, global: &Global, console: &Arc<Console>, monitor: Monitor) -> Result<()> {
    let mut settings = Settings::default();
    settings.threads = global.threads;
    settings.strict = global.strict;
    settings.no_encrypt = global.no_encrypt;
    settings.accept_keys = global.accept_keys;
    settings.no_cache = global.no_cache;
    settings.series.clone_from(&global.series);
    settings.wait = global.wait.unwrap_or_default();
    settings.monitor = monitor;
    let explanation = password::provide(global, console, &mut settings)?;
    let key_files = global.password_file.iter().chain(&global.identity).cloned().collect();
    dispatch(command, &Shell { console: console.clone(), settings, json: global.json, key_files })
        .advise(|error| explanation.filter(|_| matches!(error, Error::WrongPassword { .. })))
}

fn dispatch(command: Command, shell: &Shell) -> Result<()> {
    use Command::{Add, Copy, Create, Delete, Export, Extract, Import, Passwd, Prune, Repair};
    let writes_an_archive = matches!(
        command,
        Create(_)
            | Add(_)
            | Delete(_)
            | Prune(_)
            | Passwd(_)
            | Copy(_)
            | Repair(_)
            | Import(_)
            | Command::Upgrade(_)
            | Command::Key(Key::Add(_) | Key::Remove(_))
    );
    if writes_an_archive || matches!(command, Extract(_) | Export(_)) {
        let console = shell.console.clone();
        process::stop_on_signals(&shell.settings.monitor, move || console.end_progress_if_free())?;
    }
    match command {
        Create(create) => commands::backup::create(create, shell),
        Add(add) => commands::backup::add(add, shell),
        Command::List(list) => commands::list::list(list, shell),
        Extract(extract) => commands::extract::extract(extract, shell),
        Command::Test(test) => commands::test::test(test, shell),
        Command::Cat(cat) => commands::cat::cat(cat, shell),
        Command::Info(info) => commands::info::info(info, shell),
        Command::Diff(diff) => commands::diff::diff(diff, shell),
        Delete(delete) => commands::delete::delete(delete, shell),
        Prune(prune) => commands::prune::prune(prune, shell),
        Passwd(passwd) => commands::passwd::passwd(passwd, shell),
        Command::Key(key) => commands::key::key(key, shell),
        Command::Upgrade(upgrade) => commands::upgrade::upgrade(upgrade, shell),
        Command::Log(log) => commands::log::log(log, shell),
        Repair(repair) => commands::repair::repair(repair, shell),
        Copy(copy) => commands::copy::copy(copy, shell),
        #[cfg(feature = "mount")]
        Command::Mount(mount) => commands::mount::mount(mount, shell),
        Import(import) => commands::import::import(import, shell),
        Export(export) => commands::export::export(export, shell),
        Command::Bench(bench) => commands::bench::bench(bench, shell),
        Command::Codecs => commands::codecs::codecs(shell),
        Command::Completions { shell: kind } => {
            shell.print(|output| commands::manual::completions(kind, output))
        }
        Command::Man => shell.print(|output| commands::manual::page(output)),
    }
}
