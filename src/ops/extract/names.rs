//! The names that entries get under the target.

use crate::common::monitor::Reporter;
use crate::common::name::{self, Escaped};
use crate::format::entry::{Content, Entry};

/// An entry with its name under the target.
pub(super) type Named<'a> = (&'a [u8], &'a Entry);

/// The entries under their shortened names, in the order of those.
pub(super) fn strip<'a>(
    entries: Vec<&'a Entry>,
    parts: usize,
    reporter: &Reporter,
) -> Vec<Named<'a>> {
    let shorten = |entry: &'a Entry| {
        Some((entry.name.splitn(parts.saturating_add(1), |&byte| byte == b'/').nth(parts)?, entry))
    };
    let mut named: Vec<_> = entries.into_iter().filter_map(shorten).collect();
    if parts > 0 {
        named.sort_by(|left, right| name::compare(left.0, right.0));
        named.dedup_by(|(name, entry), (kept_name, kept)| {
            let merges = kept.content == Content::Directory
                && (name != kept_name || entry.content == Content::Directory);
            let clashes = name::is_within(name, kept_name) && !merges;
            if clashes {
                reporter.warn(
                    &entry.name,
                    format_args!(
                        "skipped: once stripped, its name clashes with that of {}",
                        Escaped(&kept.name)
                    ),
                );
            }
            clashes || name == kept_name
        });
    }
    named
}
