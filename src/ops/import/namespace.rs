//! The tree that extracting the members so far would leave: which name leads to which inode.

use std::collections::BTreeMap;
use std::num::NonZeroU64;

use crate::archive::intake::Intake;
use crate::common::error::Result;
use crate::common::metadata::{LinkGroup, Metadata};
use crate::common::monitor::Reporter;
use crate::common::name::{self, Escaped};
use crate::common::pattern::{Exclusions, caution_about_anchored};
use crate::format::entry::{Content, Entry};

pub(super) enum Body {
    /// A regular file, by its place among the contents that the intake holds.
    Held(usize),
    Other(Content),
}

struct Inode {
    metadata: Metadata,
    body: Body,
}

/// Why a member has no place in the tree.
#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("its name has a `..` part")]
    Climbs,
    #[error("its {0}")]
    Name(&'static str),
    #[error("it lies below {}, which is not a folder", Escaped(.0))]
    BelowFile(Vec<u8>),
    #[error("a folder that is not empty has its name")]
    OverFolder,
    #[error("it is a hard link to {}, which is not a file earlier in the tar", Escaped(.0))]
    NoTarget(Vec<u8>),
    #[error("its type `{}` is not supported", Escaped(&[*.0]))]
    Type(u8),
}

#[derive(Default)]
pub(super) struct Namespace {
    /// Each with an index into `inodes`.
    names: BTreeMap<Box<[u8]>, usize>,
    inodes: Vec<Inode>,
}

impl Namespace {
    /// Whether `name` can be taken, from an earlier member if need be.
    pub(super) fn check_place(&self, name: &[u8], is_folder: bool) -> Result<(), Refusal> {
        if let Some(above) =
            name::lineage(name).skip(1).find(|above| self.linkable(above).is_some())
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

    pub(super) fn create(&mut self, name: Box<[u8]>, metadata: Metadata, body: Body) {
        self.names.insert(name, self.inodes.len());
        self.inodes.push(Inode { metadata, body });
    }

    /// The link stays with the inode, should `target` later be replaced.
    pub(super) fn link(&mut self, name: Box<[u8]>, target: &[u8]) -> Result<(), Refusal> {
        let inode = self
            .linkable(&name::normalize(target).0)
            .ok_or_else(|| Refusal::NoTarget(target.to_vec()))?;
        self.names.insert(name, inode);
        Ok(())
    }

    /// The inode of anything but a folder.
    fn linkable(&self, name: &[u8]) -> Option<usize> {
        self.names
            .get(name)
            .copied()
            .filter(|&inode| !matches!(self.inodes[inode].body, Body::Other(Content::Directory)))
    }

    /// Exclusions apply only now, since a name that stays may be a link to one that goes.
    pub(super) fn write(
        mut self,
        exclusions: &Exclusions,
        intake: &mut Intake,
        reporter: &Reporter,
    ) -> Result<()> {
        caution_about_anchored(
            &exclusions.idle_anchored(self.names.keys().map(|name| &**name)),
            reporter,
        );
        self.names.retain(|name, inode| {
            let is_folder = matches!(self.inodes[*inode].body, Body::Other(Content::Directory));
            !exclusions.covers(name, is_folder)
        });
        let mut name_counts = vec![0_usize; self.inodes.len()];
        self.names.values().for_each(|&inode| name_counts[inode] += 1);
        let linked = self.inodes.iter_mut().zip(name_counts).filter(|(_, count)| *count > 1);
        for ((inode, _), group) in linked.zip(1..) {
            inode.metadata.link_group = NonZeroU64::new(group).map(LinkGroup);
        }
        let held = intake.take_held()?;
        let writer = intake.drain()?;
        self.names.into_iter().try_for_each(|(name, inode)| match &self.inodes[inode] {
            Inode { metadata, body: Body::Held(index) } => {
                writer.put_file(name, metadata.clone(), held[*index].clone())
            }
            Inode { metadata, body: Body::Other(content) } => {
                writer.put(Entry { name, metadata: metadata.clone(), content: content.clone() })
            }
        })
    }
}
