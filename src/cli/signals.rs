//! Ends the process on Ctrl-C, SIGTERM or SIGHUP with nothing half-done left behind.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{io, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::{flag, low_level};

use super::console::Console;
use crate::common::error::{Context, Result};
use crate::common::monitor::Monitor;
use crate::disk::cleanup;

/// How long the operation gets to unwind by itself.
const GRACE: Duration = Duration::from_millis(700);

static RECEIVED: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

pub(super) fn install(monitor: &Monitor, console: Arc<Console>) -> Result<()> {
    let install = || -> io::Result<()> {
        // With a handler, a write past the file size limit fails like any other.
        flag::register(SIGXFSZ, Arc::default())?;
        let ignored = ignored_signals();
        let mut fatal = vec![SIGINT, SIGTERM, SIGHUP];
        fatal.retain(|signal| ignored & (1 << (signal - 1)) == 0);
        for &signal in &fatal {
            flag::register_usize(signal, RECEIVED.clone(), signal as usize)?;
            // Set in the handler itself: Ctrl-C also ends the program that feeds our input, and
            // that end of input must not be committed as if it were complete.
            flag::register(signal, monitor.cancellation_flag())?;
        }
        let mut signals = Signals::new(fatal)?;
        // If no thread can be had, the operation still stops at its next check.
        let _ = thread::Builder::new().spawn(move || {
            if signals.forever().next().is_some() {
                thread::sleep(GRACE);
                console.end_progress_if_free();
                cleanup::abandon_all(die_if_signalled);
            }
        });
        Ok(())
    };
    install().context("handle signals", "lzar")
}

/// Dies of the signal that was received, if any, so that the shell sees why.
pub(super) fn die_if_signalled() {
    if let signal @ 1.. = RECEIVED.load(SeqCst) as i32 {
        let _ = low_level::emulate_default_handler(signal);
        std::process::exit(128 + signal);
    }
}

/// A bit for each signal that the process was started to ignore, as SIGHUP under `nohup` and SIGINT
/// in a script's background job. Those stay ignored.
fn ignored_signals() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.unwrap_or(0)
}
