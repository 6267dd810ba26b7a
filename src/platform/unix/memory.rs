//! How much memory this process can still take.

use rustix::process::{Resource, getrlimit};

use super::native;

/// The least of the system's free memory and the limits on this process, in bytes.
pub(crate) fn available() -> Option<u64> {
    let limits = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    limits.into_iter().flatten().chain(native::memory::free()).min()
}
