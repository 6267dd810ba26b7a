//! `test`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;

use lzar::{AnyArchive, Task};
use serde_json::json;

use crate::errors::{Context, Result, usage};
use crate::input::flags::{MaxSize, SnapshotFlags};
use crate::input::wildcards;
use crate::output::format;
use crate::output::json::{self, Outcome};
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Test {
    /// The archives [default: every *.lza in this folder]
    #[arg(value_name = "ARCHIVE")]
    archives: Vec<PathBuf>,
    #[command(flatten)]
    which: SnapshotFlags,
    #[command(flatten)]
    limit: MaxSize,
}

pub(crate) fn test(Test { mut archives, which, limit }: Test, shell: &Shell) -> Result<()> {
    if archives.is_empty() {
        archives = archives_here()?;
    }
    for path in &wildcards::expand_all(&archives, None) {
        if let Err(failure) = test_one(path, &which, &limit, shell) {
            if shell.json {
                json::print_failure(Some(path), &failure, shell.console.exit_for(&failure), false);
            }
            shell.console.error(&failure);
        }
    }
    Ok(())
}

fn archives_here() -> Result<Vec<PathBuf>> {
    let mut archives = Vec::new();
    for child in walkdir::WalkDir::new(".").min_depth(1).max_depth(1) {
        let name = PathBuf::from(child.map_err(io::Error::from).context("list", ".")?.file_name());
        archives.extend(Some(name).filter(|name| {
            name.extension().is_some_and(|extension| extension == "lza")
                && (!name.is_dir() || lzar::holds_volumes(name))
        }));
    }
    archives.sort();
    if archives.is_empty() {
        Err(usage("there is no *.lza file in this folder; name the archive to test"))
    } else {
        Ok(archives)
    }
}

fn test_one(path: &Path, which: &SnapshotFlags, limit: &MaxSize, shell: &Shell) -> Result<()> {
    shell.show_progress("testing");
    let report = match shell.open_any(path, Task::Verify, which, limit.max_size)? {
        AnyArchive::Native(archive) if which.is_given() => which.load(&archive)?.verify()?,
        AnyArchive::Native(archive) => archive.verify()?,
        AnyArchive::Foreign(archive) => archive.verify()?,
    };
    shell.console.summary(path, format_args!("{} tested", format::totals(&report)));
    let verdict = match report.repairable {
        repairable if shell.json => {
            return shell.print_json(&Outcome::new(
                path,
                &report,
                json!({"repairable": repairable}),
            ));
        }
        None if shell.console.is_quiet => return Ok(()),
        None if report.is_complete() => "OK",
        None => "INCOMPLETE",
        Some(true) => "DAMAGED, repairable",
        Some(false) => "DAMAGED",
    };
    shell.print(|output| writeln!(output, "{}: {verdict}", format::archive(path)))
}
