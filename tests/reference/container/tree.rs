//! The tree of a snapshot.

use std::collections::{BTreeMap, BTreeSet};

use super::catalog::Record;
use super::entry::{Entry, Kind};
use super::name;
use crate::refusal::{Result, must};

pub type Tree = BTreeMap<Vec<u8>, Entry>;

pub fn build(base: &Tree, records: &[Record]) -> Result<Tree> {
    let (mut tree, mut names) = (base.clone(), BTreeSet::new());
    for Record { name, entry } in records {
        must(names.insert(name), "a snapshot has one record for a name")?;
        match entry {
            Some(entry) => tree.insert(name.clone(), entry.clone()),
            None => tree.remove(name),
        };
    }
    for above in
        tree.keys().flat_map(|name| name::folders_above(name)).filter_map(|folder| tree.get(folder))
    {
        must(above.kind == Kind::Directory, "only a directory has entries below it")?;
    }
    Ok(tree)
}

/// All names of the inode that `entry` stands for, if it has a link group.
pub fn hard_links<'a>(tree: &'a Tree, entry: &Entry) -> Vec<&'a [u8]> {
    let is_linked = |other: &Entry| entry.link_group.is_some() && other == entry;
    tree.iter().filter(|(_, other)| is_linked(other)).map(|(name, _)| &name[..]).collect()
}
