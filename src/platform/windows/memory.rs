//! How much memory this process can still take.

use windows_sys::Win32::System::SystemInformation::{GlobalMemoryStatusEx, MEMORYSTATUSEX};

/// There is no `ulimit` here.
pub(crate) fn left_by_limits() -> Option<u64> {
    None
}

/// Windows refuses what it could not page out, so the room for that is a limit too.
#[allow(unsafe_code)]
pub(crate) fn free() -> Option<u64> {
    let mut memory =
        MEMORYSTATUSEX { dwLength: size_of::<MEMORYSTATUSEX>() as u32, ..Default::default() };
    // SAFETY: the call fills the structure, whose length it is told.
    let is_filled = unsafe { GlobalMemoryStatusEx(&raw mut memory) } != 0;
    is_filled.then(|| memory.ullAvailPhys.min(memory.ullAvailPageFile))
}
