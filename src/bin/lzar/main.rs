//! The `lzar` command. It is a client of the library's public API and of nothing else.

mod advice;
mod arguments;
mod bench;
mod changes;
mod console;
mod dates;
mod errors;
mod exit;
mod flags;
mod format;
mod help;
mod inspect;
mod json;
mod list;
mod log;
mod maintain;
mod manual;
#[cfg(feature = "mount")]
mod mount;
mod password;
mod preview;
mod prune;
mod read;
mod shell;
mod slips;
mod tar;
mod text_file;
mod wildcards;
mod write;

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::Arc;

use clap::Parser;
use lzar::{Monitor, Result, Settings, process};

use crate::arguments::{Arguments, Command};
use crate::console::{Console, Relay};
use crate::shell::Shell;

fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().collect();
    let Arguments { command, global } = match Arguments::try_parse_from(&words) {
        Ok(arguments) => arguments,
        Err(error) => return ExitCode::from(slips::explain_usage(&error, &words).code()),
    };
    let console = Arc::new(Console::new(global.quiet, global.verbose));
    let run = || {
        let mut settings = Settings::default();
        settings.threads = global.threads;
        settings.strict = global.strict;
        settings.no_encrypt = global.no_encrypt;
        settings.no_cache = global.no_cache;
        settings.monitor = Monitor::with_listener(Relay(console.clone()));
        let suspicion = password::provide(&global, &console, &mut settings)?;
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
        Create(create) => write::create(create, shell),
        Add(add) => write::add(add, shell),
        Command::List(list) => list::list(list, shell),
        Extract(extract) => read::extract(extract, shell),
        Command::Test(test) => read::test(test, shell),
        Command::Cat(cat) => read::cat(cat, shell),
        Command::Info(info) => inspect::info(info, shell),
        Command::Diff(diff) => inspect::diff(diff, shell),
        Delete(delete) => write::delete(delete, shell),
        Prune(prune) => prune::prune(prune, shell),
        Passwd(passwd) => maintain::passwd(passwd, shell),
        Command::Log(log) => log::log(log, shell),
        Repair(repair) => maintain::repair(repair, shell),
        Copy(copy) => maintain::copy(copy, shell),
        #[cfg(feature = "mount")]
        Command::Mount(mount) => mount::mount(mount, shell),
        Import(import) => tar::import(import, shell),
        Export(export) => tar::export(export, shell),
        Command::Bench(bench) => bench::bench(bench, shell),
        Command::Codecs => inspect::codecs(shell),
        Command::Completions { shell: kind } => {
            shell.print(|output| manual::completions(kind, output))
        }
        Command::Man => shell.print(|output| manual::page(output)),
    }
}
