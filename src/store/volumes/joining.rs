//! Whether some volumes fit together.

use std::collections::BTreeMap;

use super::names::FileName;
use crate::store::objects::Object;

/// Readers scan a hole like any other bytes, so a damaged offset must not create one that takes years.
pub(super) const ALLOWED_HOLE: u64 = 256 << 20;

/// Volumes, by the offset at which each begins.
pub(super) type Volumes = BTreeMap<u64, Object>;

/// A message for each gap or overlap between volumes that should reach at least to `length`.
pub(super) fn holes(volumes: &Volumes, length: u64, name: impl Fn(u64) -> FileName) -> Vec<String> {
    let (mut previous, mut end, mut flaws) = (0, 0u64, Vec::new());
    let reach = volumes.last_key_value().map_or(0, |(start, last)| start.saturating_add(last.size));
    for (start, size) in
        volumes.iter().map(|(start, volume)| (*start, volume.size)).chain([(length.max(reach), 0)])
    {
        if start > end {
            let doubt = if end > 0 { ", or the one before it is cut short" } else { "" };
            flaws.push(format!(
                "the volume {} is missing{doubt}, which leaves a hole of {} bytes",
                name(end),
                start - end
            ));
        } else if start < end {
            flaws.push(format!("the volume {} is {} bytes too long", name(previous), end - start));
        }
        (previous, end) = (start, start.saturating_add(size));
    }
    let empty = volumes.values().filter(|volume| volume.size == 0);
    flaws.extend(empty.map(|volume| format!("the volume {} is empty", volume.name)));
    flaws
}
