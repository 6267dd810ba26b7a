//! Answers the system's questions about the folders and files of a mounted archive.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashSet;

use super::nodes::{NodeIndex, Nodes, PRIVATE_FOLDER};
use super::read_ahead::ReadAhead;
use super::views::{View, Views};
use crate::archive::read::at_offset::OpenFile;
use crate::archive::read::block_cache::BlockCache;
use crate::archive::read::check::ContentCheck;
use crate::archive::snapshots::reader::Reader;
use crate::common::error::{Error, Result};
use crate::common::metadata::{Attribute, EntryKind, Metadata};
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::report::{Problem, ProblemKind};
use crate::common::threads::pool::lock;
use crate::disk::owners::Owners;
use crate::format::entry::{Content, Entry, Extent};
use crate::paged::list::Held;
use crate::platform::served::{Lister, NodeError, NodeId, NodeStatus, ServedTree};

const SNAPSHOTS: NodeId = NodeId(2);
/// The lower bits of an id are the index of a node, and the upper ones the place of its view, from 1.
const INDEX_BITS: u32 = 36;
const LATEST: ViewPlace = ViewPlace(1);
const FIRST_NUMBERED: u64 = 2;

#[derive(Clone, Copy)]
struct ViewPlace(u64);

impl ViewPlace {
    fn id_of(self, index: NodeIndex) -> NodeId {
        NodeId(self.0 << INDEX_BITS | index as u64)
    }
}

fn split(NodeId(id): NodeId) -> (ViewPlace, NodeIndex) {
    (ViewPlace(id >> INDEX_BITS), (id & ((1 << INDEX_BITS) - 1)) as NodeIndex)
}

pub(crate) struct ServedArchive {
    reader: Arc<Reader>,
    pub(crate) reporter: Reporter,
    views: Views,
    cache: Arc<BlockCache>,
    read_ahead: ReadAhead,
    /// The first read that has failed, which ends the mount.
    pub(crate) failure: Mutex<Option<Error>>,
    owners: Owners,
    /// Whether the kernel goes by the modes, so that it must never be told a made-up one for a folder that has its own.
    checks_permissions: bool,
    has_listed_snapshots: AtomicBool,
    /// The files whose damage has been reported.
    damaged: Mutex<FxHashSet<NodeId>>,
}

impl ServedArchive {
    pub(crate) fn new(
        reader: Reader,
        reporter: Reporter,
        numeric_owner: bool,
        checks_permissions: bool,
        threads: usize,
    ) -> Result<Self> {
        let raw = &reader.unpacker.raw;
        reporter.problems(&reader.problems());
        let latest = reader.last_complete()?;
        let views =
            Views::new(latest.ok_or_else(|| raw.damaged("no snapshot can be made out in it"))?);
        let (latest, newest) =
            (&views.latest.snapshot, reader.newest()?.map(|newest| newest.number));
        if newest != Some(latest.number) {
            let message =
                format!("the last backup has not finished, and `latest` shows {}", latest.number);
            reporter.problem(Problem::caution_about(&raw.path, message));
        }
        if !latest.annotation(&reader.unpacker)?.is_ok_and(|annotation| annotation.is_whole()) {
            let message = format!("`latest` shows {}, which lacks files", latest.number);
            reporter.problem(Problem::about(ProblemKind::Incomplete, &raw.path, message));
        }
        let (reader, cache) = (Arc::new(reader), Arc::new(BlockCache::new()));
        Ok(Self {
            read_ahead: ReadAhead::new(&reader, &cache, threads),
            reader,
            reporter,
            views,
            cache,
            failure: Mutex::default(),
            owners: Owners::new(numeric_owner),
            checks_permissions,
            has_listed_snapshots: AtomicBool::default(),
            damaged: Mutex::default(),
        })
    }

    fn fail(&self, error: Error) -> NodeError {
        lock(&self.failure).get_or_insert(error);
        NodeError::Unreadable
    }

    fn numbered(&self) -> Result<&[View], NodeError> {
        self.views.all(&self.reader, &self.reporter).map_err(|error| self.fail(error))
    }

    fn with_file<T>(
        &self,
        id: NodeId,
        work: impl FnOnce(&OpenFile, &Nodes, &Entry) -> Result<T, NodeError>,
    ) -> Result<T, NodeError> {
        let (nodes, entry) = self.load(id)?;
        let file = entry.file().ok_or(NodeError::Missing)?;
        let (unpacker, index) = (&self.reader.unpacker, &nodes.extent_index(split(id).1, file));
        work(&OpenFile { unpacker, cache: &self.cache, file, index }, &nodes, &entry)
    }

    fn view(&self, ViewPlace(place): ViewPlace) -> Result<&View, NodeError> {
        match place.checked_sub(FIRST_NUMBERED) {
            None if place == LATEST.0 => Ok(&self.views.latest),
            None => Err(NodeError::Missing),
            Some(index) => self.numbered()?.get(index as usize).ok_or(NodeError::Missing),
        }
    }

    fn load(&self, id: NodeId) -> Result<(Arc<Nodes>, Held<Entry>), NodeError> {
        let (place, index) = split(id);
        let nodes = self.views.load(self.view(place)?, &self.reader, &self.reporter);
        let nodes = nodes.map_err(|error| self.fail(error))?;
        let entry = nodes.entry(index).ok_or(NodeError::Unreadable)?;
        Ok((nodes, entry))
    }

    fn folder_status(&self, id: NodeId, metadata: &Metadata, links: u32) -> NodeStatus {
        let (uid, gid) = self.owners.local_ids(&metadata.owner);
        let Metadata { mode, modified, .. } = *metadata;
        NodeStatus {
            id,
            kind: EntryKind::Directory,
            mode,
            uid,
            gid,
            size: 0,
            data_size: 0,
            links,
            modified,
            device: Default::default(),
            is_final: true,
        }
    }

    /// A long listing of `snapshots/` looks at each, and must not load them all. So after a listing, the top
    /// folder of one shows its own metadata only once it has been entered. Until then it looks private, since it may be.
    fn top_status(&self, place: ViewPlace) -> Result<NodeStatus, NodeError> {
        let (view, id) = (self.view(place)?, place.id_of(0));
        if self.checks_permissions
            || place.0 == LATEST.0
            || !self.has_listed_snapshots.load(Relaxed)
        {
            self.load(id)?;
        }
        Ok(match view.top.get() {
            Some((metadata, links)) => self.folder_status(id, metadata, *links),
            None => NodeStatus {
                is_final: false,
                mode: PRIVATE_FOLDER,
                ..self.folder_status(id, &view.made_up(), 1)
            },
        })
    }

    fn node_status(
        &self,
        nodes: &Nodes,
        (place, index): (ViewPlace, NodeIndex),
        entry: &Entry,
    ) -> NodeStatus {
        let (index, links) = nodes.inode(index, entry);
        let mut status = NodeStatus {
            kind: entry.kind(),
            ..self.folder_status(place.id_of(index), &entry.metadata, links)
        };
        match &entry.content {
            Content::File(file) => {
                (status.size, status.data_size) = (file.size(), file.data_size())
            }
            Content::Symlink(target) => status.size = target.len() as u64,
            Content::CharacterDevice(device) | Content::BlockDevice(device) => {
                status.device = *device
            }
            Content::Directory
            | Content::Fifo
            | Content::Listed(_)
            | Content::ForeignFile { .. } => {}
        }
        status
    }
}

impl ServedTree for ServedArchive {
    fn status(&self, id: NodeId) -> Result<NodeStatus, NodeError> {
        match split(id) {
            (ViewPlace(0), _) => {
                let metadata = Metadata { mode: 0o555, ..self.views.latest.made_up() };
                Ok(self.folder_status(id, &metadata, 1))
            }
            (place, 0) => self.top_status(place),
            _ => self.load(id).map(|(nodes, entry)| self.node_status(&nodes, split(id), &entry)),
        }
    }

    fn child(&self, folder: NodeId, name: &[u8]) -> Result<NodeStatus, NodeError> {
        match (folder, name) {
            (NodeId::ROOT, b"latest") => self.top_status(LATEST),
            (NodeId::ROOT, b"snapshots") => self.status(SNAPSHOTS),
            (NodeId::ROOT, _) => Err(NodeError::Missing),
            (SNAPSHOTS, _) => {
                let number = str::from_utf8(name).ok().and_then(|text| {
                    text.parse::<u64>().ok().filter(|number| number.to_string() == text)
                });
                let index = self
                    .numbered()?
                    .binary_search_by_key(&number, |view| Some(view.snapshot.number.0));
                self.top_status(ViewPlace(
                    FIRST_NUMBERED + index.map_err(|_| NodeError::Missing)? as u64,
                ))
            }
            _ => {
                let ((nodes, entry), (place, _)) = (self.load(folder)?, split(folder));
                let absence =
                    if nodes.may_lack_entries { NodeError::Unreadable } else { NodeError::Missing };
                let status = |it| Some(self.node_status(&nodes, (place, it), &*nodes.entry(it)?));
                nodes.child(&entry, name).and_then(status).ok_or(absence)
            }
        }
    }

    /// In a damaged snapshot each listing ends with an error, so that no copy of it looks complete.
    fn list(&self, folder: NodeId, position: u64, lister: Lister) -> Result<(), NodeError> {
        self.has_listed_snapshots.fetch_or(folder == SNAPSHOTS, Relaxed);
        let names = match folder {
            NodeId::ROOT => vec!["latest".into(), "snapshots".into()],
            SNAPSHOTS => Vec::from_iter(
                self.numbered()?.iter().map(|view| view.snapshot.number.0.to_string()),
            ),
            _ => {
                let ((nodes, entry), (place, _)) = (self.load(folder)?, split(folder));
                for (index, next) in nodes.children(&entry, position as usize) {
                    let child = nodes.entry(index).ok_or(NodeError::Unreadable)?;
                    let status = self.node_status(&nodes, (place, index), &child);
                    if !lister(name::split(&child.name).1, &status, next as u64) {
                        break;
                    }
                }
                return if nodes.may_lack_entries { Err(NodeError::Unreadable) } else { Ok(()) };
            }
        };
        for (name, next) in names.iter().zip(1..).skip(position as usize) {
            if !lister(name.as_bytes(), &self.child(folder, name.as_bytes())?, next) {
                break;
            }
        }
        Ok(())
    }

    fn link_target(&self, id: NodeId) -> Result<Vec<u8>, NodeError> {
        match &self.load(id)?.1.content {
            Content::Symlink(target) => Ok(target.to_vec()),
            _ => Err(NodeError::Missing),
        }
    }

    fn attributes(&self, id: NodeId) -> Result<Box<[Attribute]>, NodeError> {
        match split(id) {
            (ViewPlace(0), _) => Ok(Box::default()),
            (place, 0) => Ok(self
                .view(place)?
                .top
                .get()
                .map(|(metadata, _)| metadata.attributes.clone())
                .unwrap_or_default()),
            _ => self.load(id).map(|(_, entry)| entry.metadata.attributes.clone()),
        }
    }

    fn read(
        &self,
        id: NodeId,
        offset: u64,
        length: u32,
        give: &mut dyn FnMut(&[u8]),
    ) -> Result<(), NodeError> {
        self.with_file(id, |file, nodes, entry| {
            let read_ahead =
                |offset, block| self.read_ahead.after(file, offset, block, &nodes.blocks);
            let range = offset..offset.saturating_add(length.into());
            let read = file.read(range, &mut ContentCheck::default(), read_ahead, give);
            read.map_err(|error| self.fail(error))?.map_err(|fault| {
                if lock(&self.damaged).insert(id) {
                    self.reporter.damage(&entry.name, fault);
                }
                NodeError::Unreadable
            })
        })
    }

    fn seek(&self, id: NodeId, offset: u64, to_a_hole: bool) -> Result<Option<u64>, NodeError> {
        self.with_file(id, |file, _, _| {
            let is_wanted =
                |(_, extent): &(_, Extent)| matches!(extent, Extent::Hole(_)) == to_a_hole;
            let found =
                file.extents_from(offset).find(is_wanted).map(|(at, _)| at.start.max(offset));
            // The end of a file counts as a hole.
            Ok(found.or(Some(file.file.size()).filter(|size| to_a_hole && offset < *size)))
        })
    }
}
