//! Translates patterns that are written as paths on the disk into patterns for the stored names.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Component, Path, PathBuf};

use super::inputs::Inputs;
use crate::common::error::Result;
use crate::common::metadata::EntryKind;
use crate::common::pattern::{Pattern, Reach};
use crate::common::{name, pattern_syntax};
use crate::platform::names::with_slashes;
use crate::platform::os_str;

type Parts = Vec<Vec<u8>>;

/// A folder on the disk, and a glob for the stored name that it has.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct NamedFolder {
    path: PathBuf,
    parts: Parts,
    name: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct Places {
    folders: BTreeSet<NamedFolder>,
    /// The real paths of the folders whose content is being stored or restored. Symlinks inside them are
    /// not resolved.
    insides: BTreeSet<PathBuf>,
}

impl Places {
    /// The folders where the names start, and those that a symlink on the way to an input leads to.
    pub(crate) fn of_inputs(inputs: &Inputs) -> Self {
        let (mut places, mut folders) = (Self::default(), BTreeSet::new());
        for input in &inputs.list {
            let start = name::normalize_path(&input.path).1;
            let own = usize::from(!input.status.is(EntryKind::Directory));
            name::ancestors(&input.name)
                .skip(own)
                .chain([&[][..]])
                .all(|it| folders.insert((start, it)));
        }
        let (mut real_starts, named) = (BTreeMap::new(), inputs.named());
        for input in &inputs.list[named.len()..] {
            let start = name::normalize_path(&input.path).1;
            let real =
                real_starts.entry(start).or_insert_with(|| inputs.place(start).canonicalize().ok());
            let is_folder = input.status.is(EntryKind::Directory);
            let inside = if is_folder { &input.name } else { name::split(&input.name).0 };
            places.insides.extend(real.as_ref().map(|real| real.join(os_str(inside))));
        }
        let named = named.iter().filter(|input| input.status.is(EntryKind::Directory));
        places.insides.extend(named.filter_map(|input| inputs.real_path(input)));
        for (start, name) in folders {
            let folder = inputs.place(&[start, name].concat());
            if name.is_empty() || folder.is_symlink() {
                places.add(&folder, globset::escape(&String::from_utf8_lossy(name)).as_bytes());
            }
        }
        places
    }

    /// For an extraction into `folder` that drops the first `stripped` parts of each name.
    pub(crate) fn of_target(folder: &Path, stripped: usize) -> Self {
        let mut places = Self::default();
        places.add(folder, &vec![&b"*"[..]; stripped.min(u16::MAX.into())].join(&b'/'));
        places.insides.extend(folder.canonicalize());
        places
    }

    fn add(&mut self, folder: &Path, name: &[u8]) {
        let paths = [std::path::absolute(folder), folder.canonicalize()].into_iter().flatten();
        let paths =
            paths.filter(|path| !path.components().any(|part| part == Component::ParentDir));
        self.folders.extend(paths.map(|path| NamedFolder {
            parts: parts_of(&path),
            path,
            name: name.into(),
        }));
    }

    /// Translates `pattern`, read as a path on the disk, into anchored patterns for stored names. The
    /// result omits `pattern` itself.
    pub(crate) fn readings(&self, pattern: &Path) -> Result<Vec<PathBuf>> {
        let pattern = pattern_syntax::expand(&with_slashes(pattern))?;
        let (body, mut readings) = (without_last_slash(&pattern), BTreeSet::new());
        let own = name::normalize_path(body).0;
        let own_parts = parts_of(Path::new(os_str(own.strip_prefix(b"**/").unwrap_or(&own))));
        let mut read = |place: &NamedFolder, rest: &[Vec<u8>]| {
            readings.insert(name::join(&place.name, &rest.join(&b'/')));
        };
        for parts in self.spellings(body) {
            let matchers =
                Vec::from_iter(parts.iter().map(|part| Pattern::new(part, Reach::OnePart)));
            for place in &self.folders {
                let matches = |depth: &usize| {
                    parts[*depth] != b"**" && matchers[*depth].matches(&place.parts[*depth])
                };
                let depth = (0..parts.len().min(place.parts.len())).take_while(matches).count();
                match &parts[depth..] {
                    // The pattern covers the whole folder, unless it is meant for a stored name inside
                    // it, as `/mnt/*` is when the backed-up system is mounted under /mnt.
                    rest if rest.iter().all(|part| part == b"**") => {
                        let is_meant = depth > 1 && !place.holds(own_parts.first());
                        if is_meant {
                            read(place, &[b"**".into()]);
                        }
                    }
                    _ if (depth < place.parts.len() || body.starts_with(b"./"))
                        && self.has_name(place, &own_parts) => {}
                    rest if depth == place.parts.len() || rest[0] == b"**" => read(place, rest),
                    _ => {}
                }
            }
        }
        // An unanchored pattern may begin with the last parts of a folder's path, unless that is the
        // current folder.
        let is_anchored = pattern_syntax::is_anchored(body);
        let here = std::env::current_dir().unwrap_or_default();
        let is_elsewhere =
            |place: &&NamedFolder| place.path != here && !place.holds(own_parts.first());
        for place in self.folders.iter().filter(|_| !is_anchored).filter(is_elsewhere) {
            let starts = (1..own_parts.len()).filter(|at| place.parts.ends_with(&own_parts[..*at]));
            starts.for_each(|at| read(place, &own_parts[at..]));
        }
        readings.retain(|reading| *reading != own);
        Ok(readings.iter().map(|reading| anchored(reading, &pattern)).collect())
    }

    /// Whether `parts`, up to the first wildcard, name an existing path in `place` that is being stored
    /// or restored.
    fn has_name(&self, place: &NamedFolder, parts: &[Vec<u8>]) -> bool {
        let Ok(mut path) = place.path.canonicalize() else { return false };
        let literal = Vec::from_iter(parts.iter().take_while(|part| !part.contains(&b'*')));
        path.extend(literal.iter().map(|part| os_str(part)));
        let is_inside = path.ancestors().any(|above| self.insides.contains(above));
        let next = self.insides.range(path.clone()..).next();
        !literal.is_empty()
            && path.symlink_metadata().is_ok()
            && (is_inside || next.is_some_and(|inside| inside.starts_with(&path)))
    }

    /// Those of `patterns` that give a path on the disk, anchored at its root.
    pub(crate) fn as_paths(&self, patterns: &[PathBuf]) -> Result<Vec<PathBuf>> {
        let mut paths = Vec::new();
        for pattern in patterns {
            let pattern = pattern_syntax::expand(&with_slashes(pattern))?;
            let spellings = self.spellings(without_last_slash(&pattern));
            paths.extend(spellings.iter().map(|parts| anchored(&parts.join(&b'/'), &pattern)));
        }
        Ok(paths)
    }

    /// The pattern as an absolute path, both as typed and with the symlinks on the way to the inputs
    /// resolved. Empty if it has no slash or its first part has a wildcard, since it is then meant for
    /// stored names.
    fn spellings(&self, pattern: &[u8]) -> BTreeSet<Parts> {
        let path = Path::new(os_str(pattern));
        if !pattern.contains(&b'/')
            || parts_of(path).first().is_none_or(|first| first.contains(&b'*'))
        {
            return BTreeSet::new();
        }
        let mut resolved = None;
        for above in Vec::from_iter(path.ancestors().skip(1)).into_iter().rev() {
            let Ok(real) = Path::new(".").join(above).canonicalize() else { break };
            let rest = path.strip_prefix(above).unwrap_or(path);
            resolved = Some(real.join(rest));
            if !rest.starts_with("..") && real.ancestors().any(|it| self.insides.contains(it)) {
                break;
            }
        }
        let paths =
            std::path::absolute(path).into_iter().chain(resolved).map(|path| parts_of(&path));
        paths.filter(|parts| !parts.iter().any(|part| part == b"..")).collect()
    }
}

impl NamedFolder {
    fn holds(&self, part: Option<&Vec<u8>>) -> bool {
        part.is_some_and(|part| self.path.join(os_str(part)).symlink_metadata().is_ok())
    }
}

/// The anchored pattern for `name`. It matches only folders if `given` does.
fn anchored(name: &[u8], given: &[u8]) -> PathBuf {
    os_str(&[b"/", name, &given[without_last_slash(given).len()..]].concat()).into()
}

fn without_last_slash(pattern: &[u8]) -> &[u8] {
    pattern.strip_suffix(b"/").unwrap_or(pattern)
}

fn parts_of(path: &Path) -> Parts {
    let path = with_slashes(path);
    // Windows starts a resolved path in this way.
    let path = path.strip_prefix(b"//?/").unwrap_or(&path);
    let parts = path.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"" | b"."));
    parts.map(Into::into).collect()
}
