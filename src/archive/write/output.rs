//! Names and seals the frames of new snapshots, and commits them.

use std::io;
use std::path::Path;

use rustc_hash::FxHashMap;

use super::ids::Ids;
use super::sealing::PreparedBody;
use crate::archive::crypto::cipher::Cipher;
use crate::archive::packs::writer::{PackWriter, Position};
use crate::archive::snapshots::coverage::CoverageFrames;
use crate::archive::snapshots::extent_lists::{ListChain, ListChains};
use crate::common::error::{Context, Result};
use crate::format::commit::{Annotation, Details, Link, Needs, SnapshotNumber, Source};
use crate::format::frame::{FrameId, FrameKind};
use crate::format::header::ArchiveId;
use crate::format::packs::name::FrameName;
use crate::format::sets::IdSet;
use crate::store::{Audience, Sink};

/// What the next snapshot takes over from the last of its series.
#[derive(Clone, Default)]
pub(crate) struct Lineage {
    pub(crate) parent: Option<Link>,
    pub(crate) series: String,
    pub(crate) sources: Vec<Source>,
    pub(crate) catalogs: Vec<FrameId>,
    /// Whether any of those has no spare, since the archive was tiny then.
    pub(crate) lacks_spares: bool,
    /// How many extents of the tree lie in each block.
    pub(crate) uses: FxHashMap<FrameId, u64>,
    pub(crate) erasures: IdSet,
    pub(crate) lists: ListChains,
}

/// Where and how a writer of snapshots starts. The default is a new, plain archive.
#[derive(Clone, Default)]
pub(crate) struct Start {
    pub(crate) position: Position,
    pub(crate) cipher: Option<Cipher>,
    /// The highest serial of any frame.
    pub(crate) highest: u64,
    pub(crate) lineage: Lineage,
    pub(crate) is_reproducible: bool,
}

impl Start {
    pub(crate) fn of_new_archive(cipher: Option<Cipher>, percent: u8, series: &str) -> Self {
        let mut start = Self {
            cipher,
            lineage: Lineage { series: series.into(), ..Lineage::default() },
            ..Self::default()
        };
        start.position.percent = percent;
        start
    }
}

pub(crate) struct Output<'a> {
    pub(crate) packs: PackWriter<'a>,
    cipher: Option<Cipher>,
    ids: Ids,
    pub(crate) lineage: Lineage,
    /// The existing frames that a coverage list can reuse.
    pub(crate) coverage_frames: CoverageFrames,
    /// The id for the next commit, if it is not to be a fresh one.
    pub(crate) commit_id: Option<FrameId>,
    /// The catalogs that it has written since this was last emptied.
    pub(crate) new_catalogs: Vec<FrameId>,
}

impl<'a> Output<'a> {
    pub(crate) fn new(sink: &'a mut dyn Sink, path: &Path, start: Start) -> Self {
        let Start { mut position, cipher, highest, lineage, is_reproducible } = start;
        position.key = cipher.as_ref().map(|cipher| cipher.keyring.frame.encode());
        let seed =
            is_reproducible.then(|| lineage.parent.map(|parent| parent.id).unwrap_or_default());
        let (packs, ids) = (PackWriter::new(sink, path, position), Ids::above(highest, seed));
        Self {
            packs,
            cipher,
            ids,
            lineage,
            coverage_frames: CoverageFrames::default(),
            commit_id: None,
            new_catalogs: Vec::new(),
        }
    }

    pub(crate) fn cipher(&self) -> Option<&Cipher> {
        self.cipher.as_ref()
    }

    pub(crate) fn path(&self) -> &Path {
        &self.packs.path
    }

    /// Keeps all but `audience` from reading what is written from now on.
    pub(crate) fn restrict(&mut self, audience: Audience) -> Result<()> {
        self.packs.sink.restrict(audience)
    }

    /// The frames that follow are those of this snapshot.
    pub(crate) fn begin(&mut self, number: SnapshotNumber) {
        self.packs.number = Some(number);
    }

    /// Writes a frame under a fresh id, unless one is given. `body` is left sealed.
    pub(crate) fn frame(
        &mut self,
        kind: FrameKind,
        id: Option<FrameId>,
        clear: &[u8],
        body: &mut Vec<u8>,
    ) -> Result<FrameId> {
        let prepared_body = PreparedBody::of(body, self.cipher());
        self.prepared_frame((kind, id), clear, body, prepared_body)
    }

    /// The same for a body that has been prepared with [`Self::cipher`].
    pub(crate) fn prepared_frame(
        &mut self,
        (kind, id): (FrameKind, Option<FrameId>),
        clear: &[u8],
        body: &mut Vec<u8>,
        prepared_body: io::Result<PreparedBody>,
    ) -> Result<FrameId> {
        let id = match id {
            Some(id) => id,
            None => self.ids.next(kind, [clear, body]).context("write", self.path())?,
        };
        self.ids.take(kind, id);
        self.new_catalogs.extend((kind == FrameKind::Catalog).then_some(id));
        self.packs.position.archive.get_or_insert(ArchiveId(id.tag ^ id.serial() as u32));
        let number = self.packs.number.filter(|_| kind == FrameKind::Commit);
        let name = FrameName { kind, id, detail: number.map_or(0, |number| number.0) };
        let (prefix, crc) =
            prepared_body.context("encrypt", self.path())?.finish(name, clear, body);
        self.packs.put(name, [&prefix, body], crc).map(|()| id)
    }

    /// Ends the snapshot, whose tree [`Self::lineage`] must describe by now. A checkpoint also needs the `grown` blocks that its tree does not use.
    pub(super) fn commit(
        &mut self,
        number: SnapshotNumber,
        time: i64,
        annotation: Annotation,
        grown: IdSet,
    ) -> Result<Link> {
        let Lineage { parent, series, sources, catalogs, uses, erasures, lists, .. } =
            &self.lineage;
        let needs = Needs {
            parent: *parent,
            blocks: uses.keys().copied().chain(grown.iter()).collect(),
            catalogs: catalogs.iter().copied().collect(),
            coverage: annotation.coverage.iter().copied().collect(),
            erasures: erasures.clone(),
            grown,
            lists: lists.values().flat_map(ListChain::ids).collect(),
        };
        let mut body =
            Details { time, annotation, series: series.clone(), sources: sources.clone() }.encode();
        let id = self.commit_id.take();
        let link =
            Link { number, id: self.frame(FrameKind::Commit, id, &needs.encode(), &mut body)? };
        self.lineage.parent = Some(link);
        Ok(link)
    }

    /// Keeps the snapshots so far, even if the rest of the write fails. The next has this number.
    pub(crate) fn settle(&mut self, next: SnapshotNumber) -> Result<()> {
        self.packs.sink.settle()?;
        self.announce(next)
    }

    pub(crate) fn announce(&mut self, number: SnapshotNumber) -> Result<()> {
        self.begin(number);
        self.packs.sink.announce(number.0).context("write", &self.packs.path)
    }
}
