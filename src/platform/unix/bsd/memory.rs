//! How much memory the system has left for this process.

use rustix::process::Resource;

use super::outcome::outcome;

/// These systems have no simple way to ask how much counts against a limit.
pub(crate) fn used(_: Resource) -> Option<u64> {
    None
}

/// Half of all there is, since these systems give no figure that counts the caches that they would drop.
#[allow(unsafe_code)]
pub(crate) fn free() -> Option<u64> {
    // SAFETY: the call takes a number and gives one.
    let ask = |name| outcome(unsafe { libc::sysconf(name) }).ok();
    (ask(libc::_SC_PHYS_PAGES)? as u64 / 2).checked_mul(ask(libc::_SC_PAGESIZE)? as u64)
}
