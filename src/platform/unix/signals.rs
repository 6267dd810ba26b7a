//! The signals that ask a process to end.

use std::io;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::{flag, low_level};

static RECEIVED: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// Has Ctrl-C, SIGTERM and SIGHUP set `flag`, in the handler itself. The result waits for the first
/// of them, and says whether one came.
pub(crate) fn catch(flag: &Arc<AtomicBool>) -> io::Result<impl FnOnce() -> bool + Send + use<>> {
    // With a handler, a write past the file size limit fails like any other.
    flag::register(SIGXFSZ, Arc::default())?;
    let mut fatal = vec![SIGINT, SIGTERM, SIGHUP];
    fatal.retain(|&signal| !is_ignored(signal));
    for &signal in &fatal {
        flag::register_usize(signal, RECEIVED.clone(), signal as usize)?;
        flag::register(signal, flag.clone())?;
    }
    let mut signals = Signals::new(fatal)?;
    Ok(move || signals.forever().next().is_some())
}

/// Returns once a Ctrl-C that has ended another process has been caught here too. Unix tells them all at once.
pub(crate) fn let_arrive() {}

/// Dies of the signal that was caught, if any, so that the shell sees why.
pub(crate) fn die_if_caught() {
    if let signal @ 1.. = RECEIVED.load(SeqCst) as i32 {
        let _ = low_level::emulate_default_handler(signal);
        std::process::exit(128 + signal);
    }
}

/// Whether the process was started to ignore it, as SIGHUP under `nohup` and SIGINT in a script's
/// background job. Those stay ignored.
#[allow(unsafe_code)]
fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros are a valid `sigaction`. Given no new action, the call only writes the present one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}
