//! The tree of a snapshot.

use std::collections::{BTreeMap, BTreeSet};

use super::catalog::Record;
use super::catalog::content::Content;
use super::catalog::entry::{Entry, Kind};
use super::catalog::name;
use crate::container::block::Blocks;
use crate::refusal::{Result, must};

pub type Tree = BTreeMap<Vec<u8>, Entry>;

/// Applies the records of a catalog, or in format 1 those of a whole snapshot.
pub fn apply(tree: &mut Tree, records: &[Record]) -> Result<()> {
    let mut names = BTreeSet::new();
    for Record { name, entry } in records {
        must(names.insert(name), "no two records have one name")?;
        match entry {
            Some(entry) => tree.insert(name.clone(), entry.clone()),
            None => tree.remove(name),
        };
    }
    Ok(())
}

/// Checks a finished tree, and the content of its files.
pub fn check(tree: &Tree, blocks: &Blocks) -> Result<()> {
    for above in
        tree.keys().flat_map(|name| name::folders_above(name)).filter_map(|folder| tree.get(folder))
    {
        must(above.kind == Kind::Directory, "only a directory has entries below it")?;
    }
    contents(tree).try_for_each(|content| content.bytes(blocks).map(drop))
}

pub fn contents(tree: &Tree) -> impl Iterator<Item = &Content> {
    tree.values().filter_map(|entry| match &entry.kind {
        Kind::File(content) => Some(content),
        _ => None,
    })
}

/// All names of the inode that `entry` stands for, if it has a link group.
pub fn hard_links<'a>(tree: &'a Tree, entry: &Entry) -> Vec<&'a [u8]> {
    let is_linked = |other: &Entry| entry.link_group.is_some() && other == entry;
    tree.iter().filter(|(_, other)| is_linked(other)).map(|(name, _)| &name[..]).collect()
}
