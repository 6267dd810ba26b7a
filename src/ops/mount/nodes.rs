//! One snapshot's tree in the form that a file system is asked about.

use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use crate::archive::read::at_offset::ExtentIndex;
use crate::archive::snapshots::tree::Tree;
use crate::common::metadata::Metadata;
use crate::common::name;
use crate::format::entry::{BlockRef, Content, Entry};

/// A position among a snapshot's nodes. The top folder is 0.
pub(super) type NodeIndex = usize;

/// The mode of a folder whose own is not known.
pub(super) const PRIVATE_FOLDER: u16 = 0o700;

pub(super) struct Node {
    pub(super) entry: Entry,
    /// The first node that does not lie below it.
    pub(super) end: NodeIndex,
    /// The first of its names.
    pub(super) inode: NodeIndex,
    /// Right only for that first name.
    pub(super) links: u32,
    /// Of a file that has been read.
    pub(super) extents: OnceLock<Box<ExtentIndex>>,
}

pub(super) struct Nodes {
    /// Each folder is followed by what it holds.
    pub(super) nodes: Vec<Node>,
    /// Whether damage may have cost it entries.
    pub(super) may_lack_entries: bool,
    /// The blocks of its files, in the archive's order.
    pub(super) blocks: Vec<BlockRef>,
}

impl Nodes {
    /// The folders above an input have no entries, and get the metadata `made_up`. After damage, such a folder
    /// may have had an entry that kept others out.
    pub(super) fn new(tree: Tree, made_up: &Metadata) -> Self {
        let mut this = Self {
            nodes: Vec::with_capacity(tree.entries().count() + 1),
            may_lack_entries: !tree.is_whole(),
            blocks: Vec::new(),
        };
        let mode = if this.may_lack_entries { PRIVATE_FOLDER } else { made_up.mode };
        let folder = |name: &[u8]| Entry {
            name: name.into(),
            metadata: Metadata { mode, ..made_up.clone() },
            content: Content::Directory,
        };
        let (mut open, mut first_names) = (Vec::new(), FxHashMap::default());
        if tree.get(b"").is_none() {
            this.push(folder(b""), &mut open);
        }
        for entry in tree.into_entries() {
            while let Some(last) =
                open.pop_if(|last| !name::is_within(&entry.name, &this.nodes[*last].entry.name))
            {
                this.nodes[last].end = this.nodes.len();
            }
            let known = open.last().map_or(0, |last| this.nodes[*last].entry.name.len());
            let missing = Vec::from_iter(
                name::ancestors(&entry.name)
                    .skip(1)
                    .take_while(|above| above.len() > known)
                    .map(folder),
            );
            missing.into_iter().rev().for_each(|above| this.push(above, &mut open));
            for (block, _) in entry.data() {
                this.blocks.extend((this.blocks.last() != Some(&block)).then_some(block));
            }
            let (index, group) = (this.nodes.len(), entry.metadata.link_group);
            this.push(entry, &mut open);
            if let Some(first) = group
                .map(|group| first_names.entry(group).or_insert(index))
                .filter(|first| **first != index)
            {
                if this.nodes[index].entry.is_linked_to(&this.nodes[*first].entry) {
                    this.nodes[*first].links += 1;
                } else {
                    *first = index;
                }
                this.nodes[index].inode = *first;
            }
        }
        let count = this.nodes.len();
        open.into_iter().for_each(|folder| this.nodes[folder].end = count);
        this.blocks.sort_unstable();
        this.blocks.dedup();
        this
    }

    /// `open` has the folders above the entry, outermost first.
    fn push(&mut self, entry: Entry, open: &mut Vec<NodeIndex>) {
        let (index, is_folder) = (self.nodes.len(), entry.content == Content::Directory);
        if is_folder {
            open.last().into_iter().for_each(|parent| self.nodes[*parent].links += 1);
            open.push(index);
        }
        self.nodes.push(Node {
            entry,
            end: index + 1,
            inode: index,
            links: 1 + u32::from(is_folder),
            extents: OnceLock::new(),
        });
    }

    pub(super) fn child(&self, folder: NodeIndex, part: &[u8]) -> Option<NodeIndex> {
        let Node { entry, end, .. } = self.nodes.get(folder)?;
        let wanted = name::join(&entry.name, part);
        Some(
            folder
                + self.nodes[folder..*end]
                    .binary_search_by(|node| name::compare(&node.entry.name, &wanted))
                    .ok()?,
        )
    }

    /// What lies right in `folder`, from the node `from` on.
    pub(super) fn children(
        &self,
        folder: NodeIndex,
        from: NodeIndex,
    ) -> impl Iterator<Item = NodeIndex> {
        let within = move |index: NodeIndex| {
            self.nodes.get(folder).is_some_and(|folder| index < folder.end).then_some(index)
        };
        std::iter::successors(within(from.max(folder + 1)), move |index| {
            within(self.nodes[*index].end)
        })
    }
}
