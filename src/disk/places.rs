//! Lets a pattern that gives a path on the disk match the name under which that path is stored.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::inputs::Inputs;
use crate::common::error::Result;
use crate::common::metadata::EntryKind;
use crate::common::name;
use crate::common::pattern::matcher;
use crate::common::pattern_syntax;
use crate::platform::names::with_slashes;
use crate::platform::os_str;

type Parts = Vec<Vec<u8>>;

/// Folders on the disk, each with a glob for the stored name that it has.
#[derive(Default)]
pub(crate) struct Places(BTreeSet<(Parts, Vec<u8>)>);

impl Places {
    pub(crate) fn of_inputs(inputs: &Inputs) -> Self {
        let mut places = Self::default();
        let starts = inputs.list.iter().map(|input| name::normalize_path(&input.path).1);
        BTreeSet::from_iter(starts)
            .into_iter()
            .for_each(|start| places.add(&inputs.place(start), b""));
        // The way to these may lead through a symlink.
        for input in inputs.named().iter().filter(|input| input.status.is(EntryKind::Directory)) {
            let name = globset::escape(&String::from_utf8_lossy(&input.name)).into_bytes();
            places.0.extend(inputs.real_path(input).map(|real| (parts_of(&real), name)));
        }
        places
    }

    /// For the folder in which names lie once they have lost their first `stripped` parts.
    pub(crate) fn of_target(folder: &Path, stripped: usize) -> Self {
        let mut places = Self::default();
        places.add(folder, &vec![&b"*"[..]; stripped.min(u16::MAX.into())].join(&b'/'));
        places
    }

    fn add(&mut self, folder: &Path, name: &[u8]) {
        let paths = [std::path::absolute(folder), folder.canonicalize()];
        self.0.extend(paths.into_iter().flatten().map(|path| (parts_of(&path), name.into())));
    }

    /// The anchored patterns that match what `pattern` names on the disk, other than itself.
    pub(crate) fn readings(&self, pattern: &Path) -> Result<Vec<PathBuf>> {
        let pattern = pattern_syntax::expand(&with_slashes(pattern))?;
        let body = pattern.strip_suffix(b"/").unwrap_or(&pattern);
        let mut readings = BTreeSet::new();
        for parts in spellings(Path::new(os_str(body))).filter(|_| body.contains(&b'/')) {
            readings.extend(self.0.iter().filter_map(|(folder, name)| {
                Some(name::join(name, &rest_below(folder, &parts)?.join(&b'/')))
            }));
        }
        let own = name::normalize_path(body).0;
        readings.retain(|reading| !reading.is_empty() && *reading != own);
        let anchor = |reading: Vec<u8>| {
            os_str(&[b"/", &reading[..], &pattern[body.len()..]].concat()).into()
        };
        Ok(readings.into_iter().map(anchor).collect())
    }
}

/// The absolute path as it is typed, and with the symlinks on the way to it resolved.
fn spellings(path: &Path) -> impl Iterator<Item = Parts> {
    let resolve =
        |above: &Path| Some(above.canonicalize().ok()?.join(path.strip_prefix(above).ok()?));
    let resolved = path.ancestors().skip(1).find_map(resolve);
    let paths = std::path::absolute(path).into_iter().chain(resolved);
    // With a wildcard in its first part, a pattern is written for names and not for one place.
    let is_a_place = |parts: &Parts| parts.first().is_some_and(|first| !first.contains(&b'*'));
    paths
        .map(|path| parts_of(&path))
        .filter(move |parts| is_a_place(parts) && !parts.iter().any(|part| part == b".."))
}

/// What is left of a pattern's `parts` after those that match `folder`.
fn rest_below<'a>(folder: &Parts, parts: &'a [Vec<u8>]) -> Option<&'a [Vec<u8>]> {
    for (depth, own) in folder.iter().enumerate() {
        match &parts.get(depth)?[..] {
            // Alone at the end it would take in everything, as `/mnt/**` would for a tree in /mnt.
            b"**" => return Some(&parts[depth..]).filter(|rest| rest.len() > 1),
            part if !matcher(part)(own) => return None,
            _ => {}
        }
    }
    Some(&parts[folder.len()..])
}

fn parts_of(path: &Path) -> Parts {
    let path = with_slashes(path);
    // Windows starts a resolved path in this way.
    let path = path.strip_prefix(b"//?/").unwrap_or(&path);
    let parts = path.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"" | b"."));
    parts.map(Into::into).collect()
}
