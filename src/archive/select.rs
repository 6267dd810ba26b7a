//! Chooses entries of a tree by the paths and patterns that a user gives.

use std::path::PathBuf;

use globset::Glob;

use super::tree::Tree;
use crate::common::error::{Error, Result};
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::pattern::{Exclusions, caution_about_anchored};
use crate::format::entry::{Content, Entry};
use crate::platform::os_str;

/// Which entries of a snapshot to read. The default is all.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Selection {
    /// Each selects that entry and all below it. It is a glob, in which `*` also matches `/`, only
    /// if no entry has that very name. One that selects nothing is an error.
    pub paths: Vec<PathBuf>,
    /// Globs to leave out. They match the last parts of a name, or all of it after a leading `/`.
    /// With a trailing `/` they match only folders.
    pub exclude: Vec<PathBuf>,
}

impl Selection {
    /// The chosen entries, in the tree's order.
    pub(crate) fn apply<'a>(&self, tree: &'a Tree) -> Result<Vec<&'a Entry>> {
        let exclusions = Exclusions::new(&self.exclude)?;
        let mut chosen = vec![self.paths.is_empty(); tree.entries.len()];
        for path in &self.paths {
            let path = path.as_os_str().as_encoded_bytes();
            let (name, _) = name::normalize(path);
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
    pub(crate) fn check_patterns(&self, tree: &Tree, reporter: &Reporter) -> Result<()> {
        let names = tree.entries.iter().map(|entry| &*entry.name);
        caution_about_anchored(&Exclusions::new(&self.exclude)?.idle_anchored(names), reporter);
        Ok(())
    }
}

/// Says whether any entry matched.
fn choose_by_glob(tree: &Tree, pattern: &[u8], chosen: &mut [bool]) -> bool {
    let Some(glob) = str::from_utf8(pattern).ok().and_then(|text| Glob::new(text).ok()) else {
        return false;
    };
    let Ok(matcher) = globset::GlobSet::builder().add(glob).build() else {
        return false;
    };
    let mut any = false;
    for (entry, chosen) in tree.entries.iter().zip(chosen) {
        if name::lineage(&entry.name).any(|name| matcher.is_match(os_str(name))) {
            (*chosen, any) = (true, true);
        }
    }
    any
}
