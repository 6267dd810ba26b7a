//! Ctrl-C, Ctrl-Break and the closing of the console.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use windows_sys::Win32::Foundation::STATUS_CONTROL_C_EXIT;
use windows_sys::Win32::System::Console::SetConsoleCtrlHandler;
use windows_sys::core::BOOL;

static FLAG: OnceLock<Arc<AtomicBool>> = OnceLock::new();
static CAUGHT: OnceLock<()> = OnceLock::new();

/// It runs on a thread of its own. When the console closes, Windows ends the process as soon as this returns.
extern "system" fn handle(_: u32) -> BOOL {
    CAUGHT.get_or_init(|| ());
    FLAG.get().into_iter().for_each(|flag| flag.store(true, SeqCst));
    loop {
        std::thread::park();
    }
}

#[allow(unsafe_code)]
pub(crate) fn catch(flag: &Arc<AtomicBool>) -> io::Result<impl FnOnce() -> bool + Send + use<>> {
    FLAG.get_or_init(|| flag.clone());
    // SAFETY: the handler is a function, which is there for as long as the process is.
    super::calls::succeeded(unsafe { SetConsoleCtrlHandler(Some(handle), 1) })?;
    Ok(|| {
        CAUGHT.wait();
        true
    })
}

/// The console tells its processes one after another, so another may have ended before this one hears.
pub(crate) fn let_arrive() {
    if FLAG.get().is_some() {
        std::thread::sleep(Duration::from_millis(200));
    }
}

pub(crate) fn die_if_caught() {
    if CAUGHT.get().is_some() {
        std::process::exit(STATUS_CONTROL_C_EXIT);
    }
}
