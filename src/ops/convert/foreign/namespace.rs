//! The tree that extracting the members so far would leave: which name leads to which inode.

use std::collections::BTreeMap;
use std::num::NonZeroU64;

use crate::archive::snapshots::selection::Selection;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::metadata::{LinkGroup, Metadata};
use crate::common::monitor::Reporter;
use crate::common::name::{self, Escaped};
use crate::common::pattern::{Exclusions, caution_about_anchored, refuse_unmatchable};
use crate::foreign::member::MemberId;
use crate::format::entry::{Content, Entry, FileContent};
use crate::paged::subset::Subset;

#[derive(Clone)]
pub(crate) enum Body {
    File {
        id: MemberId,
        size: u64,
    },
    Other(Content),
    /// It could not be read. It keeps its name, so that an earlier member of that name is not taken for it.
    Lost,
}

struct Inode {
    metadata: Metadata,
    body: Body,
    /// The memory for what the entry of each of its names has a copy of.
    cost: u64,
}

/// Why a member has no place in the tree.
#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("its name has a `..` part")]
    ParentPart,
    #[error("its {0}")]
    Name(&'static str),
    #[error("it lies below {}, which is not a folder", Escaped(.0))]
    BelowFile(Vec<u8>),
    #[error("a folder that is not empty has its name")]
    OverFolder,
    #[error("it is a hard link to {}, which is not an intact file earlier in the tar", Escaped(.0))]
    NoTarget(Vec<u8>),
    #[error("its type `{}` is not supported", Escaped(&[*.0]))]
    Type(u8),
}

#[derive(Default)]
pub(crate) struct Namespace {
    /// Each with an index into `inodes`.
    names: BTreeMap<Box<[u8]>, usize>,
    inodes: Vec<Inode>,
    /// The folder of the last name. It is not empty, so nothing can replace it or one above it.
    last_folder: Vec<u8>,
}

impl Namespace {
    /// Whether `name` can be taken, from an earlier member if need be.
    pub(super) fn check_place(&self, name: &[u8], is_folder: bool) -> Result<(), Refusal> {
        if let Some(above) = name::ancestors(name)
            .skip(1)
            .take_while(|above| !name::is_within(&self.last_folder, above))
            .find(|above| self.linkable(above).is_some())
        {
            return Err(Refusal::BelowFile(above.to_vec()));
        }
        let inside: Box<[u8]> = [name, b"/"].concat().into();
        let has_content =
            self.names.range(inside..).next().is_some_and(|(next, _)| name::is_within(next, name));
        match (is_folder, name.is_empty(), has_content) {
            (false, true, _) => Err(Refusal::Name("name is empty")),
            (false, _, true) => Err(Refusal::OverFolder),
            _ => Ok(()),
        }
    }

    pub(super) fn create(&mut self, name: Box<[u8]>, metadata: Metadata, body: Body, cost: u64) {
        name::split(&name).0.clone_into(&mut self.last_folder);
        self.names.insert(name, self.inodes.len());
        self.inodes.push(Inode { metadata, body, cost });
    }

    /// The link stays with the inode, should `target` later be replaced.
    pub(super) fn link(&mut self, name: Box<[u8]>, target: &[u8]) -> Result<(), Refusal> {
        let inode = self
            .linkable(&name::normalize(target).0)
            .filter(|inode| !matches!(self.inodes[*inode].body, Body::Lost))
            .ok_or_else(|| Refusal::NoTarget(target.to_vec()))?;
        self.names.insert(name, inode);
        Ok(())
    }

    /// What each further name for `target` adds to the size of the list.
    pub(super) fn cost_of(&self, target: &[u8]) -> u64 {
        self.linkable(&name::normalize(target).0).map_or(0, |inode| self.inodes[inode].cost)
    }

    /// The inode of anything but a folder.
    fn linkable(&self, name: &[u8]) -> Option<usize> {
        self.names
            .get(name)
            .copied()
            .filter(|&inode| !matches!(self.inodes[inode].body, Body::Other(Content::Directory)))
    }

    /// Exclusions apply only at the end, since a name that stays may be a link to one that goes. Returns the
    /// names that have gone, except those inside an excluded folder.
    pub(crate) fn exclude(
        &mut self,
        exclusions: &Exclusions,
        reporter: &Reporter,
    ) -> Result<Vec<Box<[u8]>>> {
        let names = || self.names.keys().map(|name| &**name).filter(|name| !name.is_empty());
        let idle = exclusions.unmatched_anchored(names());
        refuse_unmatchable(&idle, names)?;
        caution_about_anchored(&idle, reporter);
        let mut gone = Vec::new();
        self.names.retain(|name, inode| {
            let is_folder = matches!(self.inodes[*inode].body, Body::Other(Content::Directory));
            let is_excluded = exclusions.covers(name, is_folder);
            if is_excluded && !exclusions.covers(name::split(name).0, true) {
                gone.push(name.clone());
            }
            !is_excluded
        });
        Ok(gone)
    }

    /// The names of one inode get a link group.
    pub(crate) fn into_names(mut self) -> impl Iterator<Item = (Box<[u8]>, Metadata, Body)> {
        let mut name_counts = vec![0_usize; self.inodes.len()];
        self.names.values().for_each(|&inode| name_counts[inode] += 1);
        let linked = self.inodes.iter_mut().zip(name_counts).filter(|(_, count)| *count > 1);
        for ((inode, _), group) in linked.zip(1..) {
            inode.metadata.link_group = NonZeroU64::new(group).map(LinkGroup);
        }
        self.names.into_iter().map(move |(name, inode)| {
            let Inode { metadata, body, .. } = &self.inodes[inode];
            (name, metadata.clone(), body.clone())
        })
    }
}

/// A foreign archive as the tree of a snapshot, whose files know only their sizes.
pub(crate) struct MemberTree {
    pub(crate) tree: Tree,
    /// For each entry that is a file and is not lost, the member with its content.
    contents: Vec<Option<MemberId>>,
}

impl MemberTree {
    pub(crate) fn new(namespace: Namespace) -> Self {
        let entry = |(name, metadata, body)| {
            let (content, id) = match body {
                Body::File { id, size: 0 } => (Content::File(FileContent::default()), Some(id)),
                Body::File { id, size } => (Content::ForeignFile { size }, Some(id)),
                Body::Lost => (Content::File(FileContent::default()), None),
                Body::Other(content) => (content, None),
            };
            (Entry { name, metadata, content }, id)
        };
        let mut entries = Vec::from_iter(namespace.into_names().map(entry));
        entries.sort_by(|left, right| name::compare(&left.0.name, &right.0.name));
        let contents = entries.iter().map(|(_, id)| *id).collect();
        Self { tree: Tree::of(entries.into_iter().map(|(entry, _)| entry)), contents }
    }

    pub(crate) fn content_of(&self, entry: &Entry) -> Option<MemberId> {
        self.contents[self.tree.get(&entry.name)?.position]
    }

    /// Without those that are lost, which have been reported.
    pub(crate) fn select(
        &self,
        selection: &Selection,
        reporter: &Reporter,
    ) -> Result<Subset<'_, Entry>> {
        selection.check_patterns(&self.tree, false, reporter)?;
        let mut entries = selection.apply(&self.tree)?;
        entries.retain(|entry| entry.file().is_none() || self.content_of(entry).is_some());
        Ok(entries)
    }
}
