//! One snapshot's tree in the form that a file system is asked about.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;

use crate::archive::read::at_offset::ExtentIndex;
use crate::archive::snapshots::tree::Tree;
use crate::common::metadata::Metadata;
use crate::common::name;
use crate::common::threads::pool::lock;
use crate::format::entry::{BlockRef, Content, Entry, FileContent};
use crate::paged::ITEMS_IN_MEMORY;
use crate::paged::list::{Held, PagedList, Position};

/// Names a node of a snapshot. The made-up folders come first, and the entries follow. The top folder is 0.
pub(super) type NodeIndex = usize;

/// The mode of a folder whose own is not known.
pub(super) const PRIVATE_FOLDER: u16 = 0o700;
/// The index of a file with more extents is kept once it has been made.
const FEW_EXTENTS: usize = 8;

pub(super) struct Nodes {
    tree: Tree,
    /// The folders that have no entry, in order.
    made_up: PagedList<Entry>,
    /// The further names of files, each with the first.
    first_names: FxHashMap<NodeIndex, NodeIndex>,
    /// The further names of each file that has any, and the subfolders of each folder that has any.
    more_links: FxHashMap<NodeIndex, u32>,
    extents: Mutex<FxHashMap<NodeIndex, Arc<ExtentIndex>>>,
    /// Whether damage may have cost it entries.
    pub(super) may_lack_entries: bool,
    /// The blocks of its files, in the archive's order.
    pub(super) blocks: Vec<BlockRef>,
}

impl Nodes {
    /// The folders above an input have no entries, and get the metadata `made_up`. After damage, such a folder
    /// may have had an entry that kept others out.
    pub(super) fn new(tree: Tree, made_up: &Metadata) -> Self {
        let mode = if tree.is_whole() { made_up.mode } else { PRIVATE_FOLDER };
        let folder = |name: &[u8]| Entry {
            name: name.into(),
            metadata: Metadata { mode, ..made_up.clone() },
            content: Content::Directory,
        };
        let mut last = None::<Held<Entry>>;
        let missing_above = |entry: Held<Entry>| {
            let before = last.replace(entry.clone());
            let is_new =
                |it: &&[u8]| before.as_ref().is_none_or(|last| !name::is_within(&last.name, it));
            let missing = name::ancestors(&entry.name).skip(1).take_while(is_new);
            Vec::from_iter(missing.map(folder)).into_iter().rev()
        };
        let top = tree.get(b"").is_none().then(|| folder(b""));
        let made_up = top.into_iter().chain(tree.entries().flat_map(missing_above)).collect();
        let (first_names, more_links, extents, blocks) = Default::default();
        let may_lack_entries = !tree.is_whole();
        let mut nodes =
            Self { tree, made_up, first_names, more_links, extents, may_lack_entries, blocks };
        nodes.survey();
        nodes
    }

    /// Finds the links and the blocks.
    fn survey(&mut self) {
        let (mut blocks, mut leaders) = (BTreeSet::new(), FxHashMap::default());
        for entry in self.made_up.iter().chain(self.tree.entries()) {
            blocks.extend(entry.data().map(|(block, _)| block));
            let linked_to = if entry.content == Content::Directory {
                self.find(name::split(&entry.name).0).filter(|_| !entry.name.is_empty())
            } else if let Some(group) = entry.metadata.link_group {
                let own = self.index_of(entry.position);
                let first = leaders.entry(group).or_insert(own);
                if *first != own && self.entry(*first).is_some_and(|it| it.is_linked_to(&entry)) {
                    self.first_names.insert(own, *first);
                    Some(*first)
                } else {
                    *first = own;
                    None
                }
            } else {
                None
            };
            linked_to.into_iter().for_each(|it| *self.more_links.entry(it).or_default() += 1);
        }
        self.blocks = blocks.into_iter().collect();
    }

    /// If the tree has an entry for the top folder, that keeps its place in front.
    fn has_top(&self) -> bool {
        self.made_up.iter().next().is_none_or(|first| !first.name.is_empty())
    }

    fn index_of(&self, position: Position) -> NodeIndex {
        if position == 0 && self.has_top() { 0 } else { self.made_up.len() + position }
    }

    fn find(&self, name: &[u8]) -> Option<NodeIndex> {
        let made_up = || Some(self.made_up.get(name)?.position + usize::from(self.has_top()));
        self.tree.get(name).map(|entry| self.index_of(entry.position)).or_else(made_up)
    }

    pub(super) fn entry(&self, index: NodeIndex) -> Option<Held<Entry>> {
        match index.checked_sub(usize::from(self.has_top())) {
            None => self.tree.entries().next(),
            Some(position) if position < self.made_up.len() => Some(self.made_up.at(position)),
            Some(_) => Some(index - self.made_up.len())
                .filter(|position| *position < self.tree.len())
                .map(|position| self.tree.at(position)),
        }
    }

    /// The first of a node's names, and how many links it has.
    pub(super) fn inode(&self, index: NodeIndex, entry: &Entry) -> (NodeIndex, u32) {
        let first = self.first_names.get(&index).copied().unwrap_or(index);
        let own = 1 + u32::from(entry.content == Content::Directory);
        (first, own + self.more_links.get(&first).unwrap_or(&0))
    }

    pub(super) fn extent_index(&self, index: NodeIndex, file: &FileContent) -> Arc<ExtentIndex> {
        let make = || Arc::new(ExtentIndex::new(file));
        match file.extents.len() {
            ..=FEW_EXTENTS => make(),
            _ => lock(&self.extents).entry(index).or_insert_with(make).clone(),
        }
    }

    pub(super) fn child(&self, folder: &Entry, part: &[u8]) -> Option<NodeIndex> {
        self.find(&name::join(&folder.name, part))
    }

    /// What lies right in `folder`, from the entry at `from` on. Each comes with the position to go on from.
    pub(super) fn children(
        &self,
        folder: &Entry,
        from: Position,
    ) -> impl Iterator<Item = (NodeIndex, Position)> {
        let mut rest = self.tree.below(&folder.name);
        rest.positions.start = rest.positions.start.max(from);
        std::iter::from_fn(move || {
            let first = rest.next()?;
            let child =
                name::ancestors(&first.name).find(|it| *name::split(it).0 == *folder.name)?;
            if *child == *first.name && first.content != Content::Directory {
                return Some((self.index_of(first.position), first.position + 1));
            }
            rest.skip_within(child);
            Some((self.find(child)?, rest.positions.start))
        })
    }

    /// Roughly the memory that it takes, counted in entries.
    pub(super) fn weight(&self) -> usize {
        self.tree.len().min(ITEMS_IN_MEMORY) + (self.tree.extents + self.first_names.len()) / 4
    }
}
