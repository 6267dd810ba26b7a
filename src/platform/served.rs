//! A read-only tree that the system shows to other programs.

use super::status::{Attribute, Device, EntryKind, Timestamp};

/// It never changes while the tree is shown. The names of one file have the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct NodeId(pub(crate) u64);

impl NodeId {
    pub(crate) const ROOT: Self = Self(1);
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct NodeStatus {
    pub(crate) id: NodeId,
    pub(crate) kind: EntryKind,
    pub(crate) mode: u16,
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    pub(crate) size: u64,
    /// The size without the holes.
    pub(crate) data_size: u64,
    pub(crate) links: u32,
    pub(crate) modified: Timestamp,
    pub(crate) device: Device,
    /// If not, the system must ask again each time.
    pub(crate) is_final: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NodeError {
    Missing,
    Unreadable,
}

/// Takes a name, what it leads to, and the position at which to go on after it. Says whether it has room for more.
pub(crate) type Lister<'a> = &'a mut dyn FnMut(&[u8], &NodeStatus, u64) -> bool;

/// It is called on several threads at once.
pub(crate) trait ServedTree: Send + Sync {
    fn status(&self, node: NodeId) -> Result<NodeStatus, NodeError>;

    fn child(&self, folder: NodeId, name: &[u8]) -> Result<NodeStatus, NodeError>;

    /// Starts at position 0. An error counts only if nothing was listed before it.
    fn list(&self, folder: NodeId, position: u64, lister: Lister) -> Result<(), NodeError>;

    fn link_target(&self, node: NodeId) -> Result<Vec<u8>, NodeError>;

    fn attributes(&self, node: NodeId) -> Result<Box<[Attribute]>, NodeError>;

    /// Calls `give` once, with fewer bytes only at the file's end.
    fn read(
        &self,
        node: NodeId,
        offset: u64,
        length: u32,
        give: &mut dyn FnMut(&[u8]),
    ) -> Result<(), NodeError>;

    /// Where the next hole or the next data begins, from `offset` on. The end of the file is a hole.
    fn seek(&self, node: NodeId, offset: u64, to_a_hole: bool) -> Result<Option<u64>, NodeError>;
}
