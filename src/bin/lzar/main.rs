//! The `lzar` command. It is a client of the library's public API and of nothing else.

mod arguments;
mod commands;
mod errors;
mod help;
mod input;
mod output;
mod shell;

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::Arc;

use clap::Parser;
use lzar::{Monitor, Result, Settings, process};

use crate::arguments::{Arguments, Command};
use crate::output::console::{Console, Relay};
use crate::shell::Shell;

fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().collect();
    let Arguments { command, global } = match Arguments::try_parse_from(&words) {
        Ok(arguments) => arguments,
        Err(error) => {
            return ExitCode::from(crate::output::hints::explain_usage(&error, &words).code());
        }
    };
    let console = Arc::new(Console::new(global.quiet, global.verbose));
    let run = || {
        let mut settings = Settings::default();
        settings.threads = global.threads;
        settings.strict = global.strict;
        settings.no_encrypt = global.no_encrypt;
        settings.no_cache = global.no_cache;
        settings.monitor = Monitor::with_listener(Relay(console.clone()));
        let suspicion = crate::input::password::provide(&global, &console, &mut settings)?;
        dispatch(
            command,
            &Shell {
                console: console.clone(),
                settings,
                json: global.json,
                password_file: global.password_file.clone(),
            },
        )
        .map_err(|error| suspicion.explain(error))
    };
    let result = run();
    console.end_progress();
    if let Err(error) = result {
        process::die_if_signalled();
        console.error(&error);
    }
    ExitCode::from(console.exit().code())
}

fn dispatch(command: Command, shell: &Shell) -> Result<()> {
    use Command::{Add, Copy, Create, Delete, Export, Extract, Import, Passwd, Prune, Repair};
    if matches!(
        command,
        Create(_)
            | Add(_)
            | Extract(_)
            | Delete(_)
            | Prune(_)
            | Passwd(_)
            | Copy(_)
            | Repair(_)
            | Import(_)
            | Export(_)
    ) {
        let console = shell.console.clone();
        process::stop_on_signals(&shell.settings.monitor, move || console.end_progress_if_free())?;
    }
    match command {
        Create(create) => crate::commands::write::create(create, shell),
        Add(add) => crate::commands::write::add(add, shell),
        Command::List(list) => crate::commands::list::list(list, shell),
        Extract(extract) => crate::commands::read::extract(extract, shell),
        Command::Test(test) => crate::commands::read::test(test, shell),
        Command::Cat(cat) => crate::commands::read::cat(cat, shell),
        Command::Info(info) => crate::commands::inspect::info(info, shell),
        Command::Diff(diff) => crate::commands::inspect::diff(diff, shell),
        Delete(delete) => crate::commands::write::delete(delete, shell),
        Prune(prune) => crate::commands::prune::prune(prune, shell),
        Passwd(passwd) => crate::commands::maintain::passwd(passwd, shell),
        Command::Log(log) => crate::commands::log::log(log, shell),
        Repair(repair) => crate::commands::maintain::repair(repair, shell),
        Copy(copy) => crate::commands::maintain::copy(copy, shell),
        #[cfg(feature = "mount")]
        Command::Mount(mount) => crate::commands::mount::mount(mount, shell),
        Import(import) => crate::commands::tar::import(import, shell),
        Export(export) => crate::commands::tar::export(export, shell),
        Command::Bench(bench) => crate::commands::bench::bench(bench, shell),
        Command::Codecs => crate::commands::inspect::codecs(shell),
        Command::Completions { shell: kind } => {
            shell.print(|output| crate::commands::manual::completions(kind, output))
        }
        Command::Man => shell.print(|output| crate::commands::manual::page(output)),
    }
}
