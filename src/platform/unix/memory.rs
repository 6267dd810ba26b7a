//! How much memory this process can still take.

use rustix::process::{Resource, getrlimit};

use super::native;
pub(crate) use super::native::memory::free;

/// How many more bytes the limits on this process allow, if it has any. Without them, asking costs next to nothing.
pub(crate) fn left_by_limits() -> Option<u64> {
    let left = |resource| {
        let limit = getrlimit(resource).current?;
        Some(limit.saturating_sub(native::memory::used(resource).unwrap_or(0)))
    };
    [Resource::As, Resource::Data].into_iter().filter_map(left).min()
}
