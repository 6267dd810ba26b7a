//! For a program whose one job is an operation: its standard streams, its signals and its memory.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

#[cfg(feature = "signals")]
pub use self::signals::{
    die_if_signalled, exit_if_out_of_memory, exit_without_memory, has_memory_to_start,
    stop_on_signals,
};
#[cfg(feature = "signals")]
pub use crate::platform::allocator::Allocator;
use crate::platform::file;

/// Standard input as a file, without the standard library's buffer.
pub fn standard_input() -> io::Result<File> {
    file::standard_input()
}

/// Standard output as a file, without the standard library's search for the ends of lines.
/// Closing it leaves standard output itself open.
pub fn standard_output() -> io::Result<File> {
    file::standard_output()
}

/// Closes a file that was written, and tells the result, which dropping it would not. NFS and other
/// file systems that write behind may report a full disk only here.
pub fn close(file: File) -> io::Result<()> {
    file::close(file)
}

/// A command that has the system's shell run `line`, as for [`Stream::from_command`](crate::Stream::from_command).
/// It fails if any part of a pipeline does.
pub fn shell(line: impl AsRef<OsStr>) -> Command {
    crate::platform::shell(line.as_ref())
}

/// The paths that a command's argument stands for, in order. Relative ones start at `base`.
///
/// On Windows, whose shells leave that to each program, `*` and `?` are expanded without regard to case. Elsewhere,
/// and if nothing matches, the result is `argument` alone.
pub fn expand_wildcards(argument: &Path, base: &Path) -> Vec<PathBuf> {
    match crate::store::is_url(argument) {
        true => vec![argument.into()],
        false => crate::platform::wildcards::expand(argument, base),
    }
}

#[cfg(feature = "signals")]
mod signals {
    use std::thread;
    use std::time::Duration;

    use crate::common::error::{Context, Result};
    use crate::common::monitor::Monitor;
    use crate::disk::cleanup;
    use crate::platform::{allocator, memory, signals};

    /// How long the operation gets to unwind by itself.
    const GRACE: Duration = Duration::from_millis(700);
    /// How much memory is set aside for each step of giving up.
    const RESERVE: usize = 1 << 20;

    /// Has Ctrl-C, SIGTERM and SIGHUP end the process with nothing half done left behind.
    /// On Windows these are Ctrl-C, Ctrl-Break and the closing of the console.
    ///
    /// A signal cancels `monitor` at once, so that the end of input that Ctrl-C also causes is not
    /// committed as if it were complete. If the process is still there after a moment, as when it
    /// waits for input, `last_words` runs, all unfinished writes are taken back, and the process
    /// dies of the signal. A signal that was ignored at the start stays ignored. Call this once.
    pub fn stop_on_signals(
        monitor: &Monitor,
        last_words: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        let wait =
            signals::catch(&monitor.cancellation_flag()).context("handle signals", "lzar")?;
        // If no thread can be had, the operation still stops at its next check.
        let _ = thread::Builder::new().spawn(move || {
            if wait() {
                thread::sleep(GRACE);
                last_words();
                cleanup::abandon_all(die_if_signalled);
            }
        });
        Ok(())
    }

    /// Whether the limits on this process leave it the few megabytes without which it could not even fail in order.
    pub fn has_memory_to_start() -> bool {
        memory::left_by_limits().is_none_or(|left| left >= 4 * RESERVE as u64)
    }

    /// Has the process exit with `code` when memory runs out, where it would otherwise abort.
    ///
    /// As with a signal, `monitor` is cancelled, and after a moment all unfinished writes are taken back. Then
    /// `last_words` runs. The program's global allocator must be [`Allocator`](super::Allocator). Call this once, before
    /// any other thread is started, and [`exit_if_out_of_memory`] when the operation has ended.
    pub fn exit_without_memory(
        monitor: &Monitor,
        code: u8,
        last_words: impl FnOnce() + Send + 'static,
    ) {
        allocator::spare_addresses();
        let reserve = || std::hint::black_box(Vec::<u8>::with_capacity(RESERVE));
        let (monitor, for_stopping, for_undoing) = (monitor.clone(), reserve(), reserve());
        let (starting, started) = crossbeam_channel::bounded::<()>(0);
        let watch = move || {
            drop(starting);
            allocator::wait_for_exhaustion();
            monitor.cancel();
            drop(for_stopping);
            thread::sleep(GRACE / 4);
            drop(for_undoing);
            cleanup::abandon_all(|| {
                last_words();
                std::process::exit(code.into());
            });
        };
        if let Ok(watcher) = thread::Builder::new().stack_size(RESERVE / 4).spawn(watch) {
            // A thread needs memory to start, so the operation must not use that up first.
            started.recv().ok();
            allocator::watch(watcher.thread().clone(), code.into());
        }
        // What does not come from the allocator ends in a panic if it is refused, as a new thread's signal stack does.
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if memory::left_by_limits().is_some_and(|left| left < RESERVE as u64) {
                allocator::give_up();
            }
            exit_if_out_of_memory();
            report(panic);
        }));
    }

    /// If memory has run out, this lets [`exit_without_memory`] end the process, so that the operation is not reported as
    /// cancelled.
    pub fn exit_if_out_of_memory() {
        if allocator::is_exhausted() {
            allocator::give_up();
        }
    }

    /// Dies of the signal that [`stop_on_signals`] has caught, if any, so that a shell sees why the
    /// process ended. Call it when an operation has failed.
    pub fn die_if_signalled() {
        signals::die_if_caught();
    }
}
