//! Chooses entries of a tree by the paths and patterns that a user gives.

use std::path::{Path, PathBuf};

use globset::{Glob, GlobSet};

use super::tree::Tree;
use crate::common::error::{Error, Result};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::pattern::{Exclusions, caution_about_anchored, refuse_unless_they_may_meet};
use crate::disk::source::places::Places;
use crate::format::entry::{Content, Entry};
use crate::platform::names::with_slashes;
use crate::platform::{bytes_of, os_str};

/// Which entries of a snapshot to read. The default is all.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Selection {
    /// Each selects that entry and all below it. It is a glob, in which `*` also matches `/`, only
    /// if no entry has that very name. One that selects nothing is an error.
    pub paths: Vec<PathBuf>,
    /// Globs to leave out. They match the last parts of a name, or all of it after a leading `/`.
    /// With a trailing `/` they match only folders. Where entries are stored from the disk, restored to
    /// it or compared with it, a path on the disk matches too. A leading `~` is the home folder.
    pub exclude: Vec<PathBuf>,
    /// Those of `exclude` that stand for a place on the disk, and so need not match a stored name.
    pub(crate) placed: Vec<PathBuf>,
    /// Whether something would be given away or overwritten if a pattern missed what it is meant for.
    pub(crate) is_protective: bool,
}

impl Selection {
    /// The same, with its patterns also matching the names of what they give the paths of.
    pub(crate) fn at(&self, places: &Places) -> Result<Self> {
        let mut selection = self.clone();
        for pattern in &self.exclude {
            let readings = places.readings(pattern)?;
            selection.placed.extend((!readings.is_empty()).then(|| pattern.clone()));
            selection.placed.extend(readings.iter().cloned());
            selection.exclude.extend(readings);
        }
        Ok(selection)
    }

    pub(crate) fn excluding(exclude: &[PathBuf]) -> Self {
        Self { exclude: exclude.to_vec(), ..Self::default() }
    }

    /// The same, but if `is_protective`, a pattern that cannot match is an error.
    pub(crate) fn protective(self, is_protective: bool) -> Self {
        Self { is_protective, ..self }
    }

    /// Whether a pattern, as it was given, stands for a place on the disk.
    pub(crate) fn is_placed(&self, pattern: &[u8]) -> bool {
        self.placed.iter().any(|placed| *with_slashes(placed) == *pattern)
    }

    /// The chosen entries, in the tree's order.
    pub(crate) fn apply<'a>(&self, tree: &'a Tree) -> Result<Vec<&'a Entry>> {
        let exclusions = Exclusions::new(&self.exclude)?;
        let mut chosen = vec![self.paths.is_empty(); tree.entries.len()];
        for path in &self.paths {
            let (name, path) = (name_in(tree, path), bytes_of(path));
            let exact = tree.within(&name);
            // An empty argument is more likely an unset variable than a wish for everything.
            if path.is_empty()
                || (exact.is_empty()
                    && !name.is_empty()
                    && !choose_by_glob(tree, &name, &mut chosen))
            {
                return Err(Error::NoSuchEntry { name: path.to_vec() });
            }
            chosen[exact].fill(true);
        }
        let entries = tree.entries.iter().zip(chosen);
        Ok(entries
            .filter(|(entry, chosen)| {
                *chosen && !exclusions.covers(&entry.name, entry.content == Content::Directory)
            })
            .map(|(entry, _)| entry)
            .collect())
    }

    /// Gives a caution for each anchored pattern that matches nothing in `tree`.
    /// One that `is_for_the_disk_too` need only be able to match something in one of the tree's folders.
    pub(crate) fn check_patterns(
        &self,
        tree: &Tree,
        is_for_the_disk_too: bool,
        reporter: &Reporter,
    ) -> Result<()> {
        let (names, exclusions) =
            (|| tree.entries.iter().map(|entry| &*entry.name), Exclusions::new(&self.exclude)?);
        let mut idle = exclusions.idle_anchored(names());
        idle.retain(|pattern| !self.is_placed(&pattern.text));
        idle.retain(|pattern| !(is_for_the_disk_too && pattern.may_meet(names())));
        if self.is_protective {
            refuse_unless_they_may_meet(&idle, || names().filter(|name| !name.is_empty()))?;
        }
        caution_about_anchored(&idle, reporter);
        Ok(())
    }
}

/// The name that a user means by `path`. Where a backslash is a separator, it is none if `tree` has that very name.
pub(crate) fn name_in(tree: &Tree, path: &Path) -> Vec<u8> {
    let (exact, _) = name::normalize(bytes_of(path));
    if tree.within(&exact).is_empty() { name::of_path(path) } else { exact }
}

/// A selection from many snapshots at once. A path is a glob only if no snapshot has that very name,
/// so all entries must be [observed](Self::observe) before any is [matched](Self::matches).
pub(crate) struct HistorySelection {
    terms: Vec<Term>,
    exclusions: Exclusions,
}

/// One path of a selection.
struct Term {
    given: Vec<u8>,
    name: Vec<u8>,
    composed: Vec<u8>,
    glob: Option<GlobSet>,
    is_a_name: bool,
    has_matched: bool,
}

impl Term {
    fn matches(&self, name: &[u8]) -> bool {
        let glob = self.glob.as_ref().filter(|_| !self.is_a_name);
        self.is_or_holds(name)
            || glob.is_some_and(|glob| matches_at_or_above(glob, &name::composed(name)))
    }

    /// In either Unicode form, since a name may have changed it over the years.
    fn is_or_holds(&self, name: &[u8]) -> bool {
        name::is_within(name, &self.name) || name::is_within(&name::composed(name), &self.composed)
    }
}

impl HistorySelection {
    pub(crate) fn new(selection: &Selection) -> Result<Self> {
        let term = |given: &Path| {
            let name = name::of_path(given);
            let composed = name::composed(&name).into_owned();
            let glob = compile(&composed);
            Term {
                given: bytes_of(given).into(),
                name,
                composed,
                glob,
                is_a_name: false,
                has_matched: false,
            }
        };
        let paths = selection.paths.iter().map(PathBuf::as_path);
        let everything = selection.paths.is_empty().then_some(Path::new("."));
        let terms = paths.chain(everything).map(term).collect();
        Ok(Self { terms, exclusions: Exclusions::new(&selection.exclude)? })
    }

    /// Says whether the name may turn out to match.
    pub(crate) fn observe(&mut self, name: &[u8]) -> bool {
        let mut may_match = false;
        for term in self.terms.iter_mut().filter(|term| term.matches(name)) {
            term.is_a_name |= term.is_or_holds(name);
            (term.has_matched, may_match) = (true, true);
        }
        may_match
    }

    /// Fails if a path selects nothing.
    pub(crate) fn check(&self) -> Result<()> {
        let is_idle =
            |term: &&Term| term.given.is_empty() || !(term.has_matched || term.name.is_empty());
        self.terms
            .iter()
            .find(is_idle)
            .map_or(Ok(()), |term| Err(Error::NoSuchEntry { name: term.given.clone() }))
    }

    pub(crate) fn matches(&self, name: &[u8], kind: EntryKind) -> bool {
        self.terms.iter().any(|term| term.matches(name))
            && !self.exclusions.covers(name, kind == EntryKind::Directory)
    }
}

/// Says whether any entry matched.
fn choose_by_glob(tree: &Tree, pattern: &[u8], chosen: &mut [bool]) -> bool {
    let Some(glob) = compile(pattern) else { return false };
    let mut any = false;
    for (entry, chosen) in tree.entries.iter().zip(chosen) {
        if matches_at_or_above(&glob, &entry.name) {
            (*chosen, any) = (true, true);
        }
    }
    any
}

/// None if it is not a valid glob, or can match only itself.
fn compile(pattern: &[u8]) -> Option<GlobSet> {
    let text =
        str::from_utf8(pattern).ok().filter(|text| text.contains(['*', '?', '[', '{', '\\']))?;
    GlobSet::builder().add(Glob::new(text).ok()?).build().ok()
}

fn matches_at_or_above(glob: &GlobSet, name: &[u8]) -> bool {
    name::lineage(name).any(|name| glob.is_match(os_str(name)))
}
