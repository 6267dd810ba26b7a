//! `test`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;

use lzar::AnyArchive;
use serde::Serialize;

use crate::errors::{Context, Result, usage};
use crate::input::flags::{MaxSize, Which};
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
    which: Which,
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

fn test_one(path: &Path, which: &Which, limit: &MaxSize, shell: &Shell) -> Result<()> {
    #[derive(Serialize)]
    struct Details {
        repairable: Option<bool>,
    }
    shell.show_progress("testing");
    let report = match shell.open_any(path, which, limit)? {
        AnyArchive::Native(archive) if which.is_given() => which.load(&archive)?.verify()?,
        AnyArchive::Native(archive) => archive.verify()?,
        AnyArchive::Foreign(archive) => archive.verify()?,
    };
    let name = format::archive(path);
    shell.console.summary(format_args!(
        "{name}: {}, {} tested",
        format::entries(report.entries),
        format::size(report.bytes)
    ));
    match report.repairable {
        repairable if shell.json => {
            shell.print_json(&Outcome::new(path, &report, Details { repairable }))
        }
        None if shell.console.is_quiet => Ok(()),
        None if report.is_complete() => shell.print(|output| writeln!(output, "{name}: OK")),
        None => shell.print(|output| writeln!(output, "{name}: INCOMPLETE")),
        Some(true) => shell.print(|output| writeln!(output, "{name}: DAMAGED, repairable")),
        Some(false) => shell.print(|output| writeln!(output, "{name}: DAMAGED")),
    }
}
