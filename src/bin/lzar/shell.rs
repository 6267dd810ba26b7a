//! What every command is run with: the console, the library's settings and standard output.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lzar::{AnyArchive, Archive, Settings, Task, process};
use serde::Serialize;

use crate::errors::{Context, Result, usage, usage_about};
use crate::input::flags::SnapshotFlags;
use crate::input::text_file::{self, is_standard_stream};
use crate::output::console::Console;
use crate::output::{format, json};

pub(crate) struct Shell {
    pub(crate) console: Arc<Console>,
    pub(crate) settings: Settings,
    pub(crate) json: bool,
    /// The files that the password and the identities have come from.
    pub(crate) key_files: Vec<PathBuf>,
}

impl Shell {
    pub(crate) fn open(&self, archive: &Path, max_size: Option<u64>) -> Result<Archive> {
        Ok(Archive::open(archive, &self.settings_to_read(archive, max_size)?)?)
    }

    /// Also opens other formats, unless a snapshot is asked for.
    pub(crate) fn open_any(
        &self,
        archive: &Path,
        task: Task,
        which: &SnapshotFlags,
        max_size: Option<u64>,
    ) -> Result<AnyArchive> {
        match AnyArchive::open_for(archive, task, &self.settings_to_read(archive, max_size)?)? {
            AnyArchive::Foreign(_) if which.is_given() => Err(usage_about(
                format::archive(archive),
                "not an lzar archive, so it has no snapshots",
            )),
            opened => Ok(opened),
        }
    }

    pub(crate) fn settings_to_read(
        &self,
        archive: &Path,
        max_size: Option<u64>,
    ) -> Result<Settings> {
        if is_standard_stream(archive) && io::stdin().is_terminal() {
            return Err(usage(
                "refusing to read an archive from a terminal; pipe one in or name a file",
            ));
        }
        if is_standard_stream(archive) {
            text_file::claim_standard_input().map(drop)?;
        }
        let mut settings = self.settings.clone();
        settings.max_size = max_size;
        Ok(settings)
    }

    /// Shows how far the library's operation has come.
    pub(crate) fn show_progress(&self, activity: &'static str) {
        let monitor = self.settings.monitor.clone();
        self.console.show_progress(activity, move || {
            let progress = monitor.progress();
            (progress.done, progress.total)
        });
    }

    /// Calls `write` with a buffered standard output. A broken pipe, as after `head`, is no error.
    pub(crate) fn print(
        &self,
        write: impl FnOnce(&mut BufWriter<StdoutLock>) -> io::Result<()>,
    ) -> Result<()> {
        self.console.end_progress();
        let mut output = BufWriter::with_capacity(64 << 10, io::stdout().lock());
        // Closing a duplicate descriptor reports the errors of a file system that delays its writes.
        let close_copy = |()| process::close(process::standard_output()?);
        match write(&mut output).and_then(|()| output.flush()).and_then(close_copy) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            result => result.context("write", "standard output"),
        }
    }

    /// Prints each row on a line of its own, as JSON or as text.
    pub(crate) fn print_rows(
        &self,
        mut rows: impl Iterator<Item: Serialize + Display>,
    ) -> Result<()> {
        self.print(|output| {
            rows.try_for_each(|row| {
                if self.json { json::line(output, &row) } else { writeln!(output, "{row}") }
            })
        })
    }

    /// Prints `value` if JSON was asked for.
    pub(crate) fn print_json(&self, value: &impl Serialize) -> Result<()> {
        if self.json { self.print(|output| json::line(output, value)) } else { Ok(()) }
    }

    /// Like [`Self::print_json`], but uses standard error if the command's `output` is standard output.
    pub(crate) fn print_json_beside(&self, output: &Path, value: &impl Serialize) -> Result<()> {
        if self.json && is_standard_stream(output) {
            return json::line(&mut io::stderr(), value).context("write", "standard error");
        }
        self.print_json(value)
    }
}
