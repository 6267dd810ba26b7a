//! Makes versions of blocks and of their chunk lists that have only the bytes in use.

use std::sync::Arc;

use crate::archive::frames::fault::{Fault, Intact};
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::packs::index::Stored;
use crate::archive::recovery::mending::needs_repair;
use crate::archive::snapshots::used_bytes::Usage;
use crate::archive::write::packer::{Packer, repacking_method};
use crate::archive::write::sealing::{NewFrame, seal_ranges};
use crate::codec::Method;
use crate::common::checksum::Crc;
use crate::common::error::{Context, Result};
use crate::format::chunks;
use crate::format::entry::BlockRef;
use crate::format::frame::{FrameId, FrameKind};
use crate::format::packs::blanked::Ranges;
use crate::format::packs::name::FrameName;
use crate::format::sets::NumberSet;

pub(crate) struct Blanker<'a> {
    unpacker: &'a Unpacker,
    pub(super) usage: Usage,
    metadata: Arc<Packer>,
}

impl<'a> Blanker<'a> {
    pub(crate) fn new(unpacker: &'a Unpacker, usage: Usage) -> Self {
        let newest = usage.values().map(|(block, _)| *block).max();
        let metadata = Packer::for_metadata(&newest.map_or_else(Method::default, repacking_method));
        Self { unpacker, usage, metadata }
    }

    /// The most that a thread takes to blank a block.
    pub(crate) fn memory(&self) -> usize {
        let memory = |(block, _): &(BlockRef, _)| {
            repacking_method(*block).memory(block.length as usize) + 4 * block.length as usize
        };
        self.usage.values().map(memory).max().unwrap_or(0)
    }

    pub(super) fn intact<T>(&self, read: Intact<T>) -> Result<T> {
        read.map_err(|fault| needs_repair(&self.unpacker.raw, fault))
    }

    pub(super) fn seal(&self, name: FrameName, clear: &[u8], body: Vec<u8>) -> Result<NewFrame> {
        let cipher = &self.unpacker.cipher;
        NewFrame::seal(name, clear, body, cipher.as_ref())
            .context("encrypt", &self.unpacker.raw.path)
    }

    /// Packs `bytes`, and makes sure that they come back, since the frame that they were taken from is about to go.
    fn pack(&self, packer: &Packer, mut bytes: Vec<u8>) -> Result<(Vec<u8>, Crc)> {
        let mut body = Vec::new();
        let head = packer.pack(&mut bytes, &mut body);
        self.unpacker
            .prove(&body)
            .context("compress", &self.unpacker.raw.path)
            .map(|()| (body, head.crc))
    }

    pub(super) fn pack_metadata(&self, bytes: Vec<u8>) -> Result<Vec<u8>> {
        self.pack(&self.metadata, bytes).map(|(body, _)| body)
    }

    /// One version with just the used bytes of these, which may be none.
    pub(crate) fn blank(&self, versions: &[Stored]) -> Result<NewFrame> {
        let id = versions[0].name.id;
        let Some((block, used)) = self.usage.get(&id) else {
            let length = self.intact(self.unpacker.block_length(&versions[0])?)?;
            return self.version((id, length), &NumberSet::default(), Vec::new(), &self.metadata);
        };
        let (whole, kept) = self.intact(self.unpacker.merge(*block, versions)?)?;
        if kept.is_some_and(|kept| !kept.includes(used)) {
            return self.intact(Err(Fault::Blanked));
        }
        let mut bytes = Vec::with_capacity(used.count() as usize);
        used.runs()
            .for_each(|run| bytes.extend_from_slice(&whole[run.start as usize..run.end as usize]));
        drop(whole);
        let packer = Packer::new(&repacking_method(*block), Some(0));
        self.version((id, block.length), used, bytes, &packer)
    }

    /// `bytes` are those at the `kept` offsets of the block with this id and length.
    fn version(
        &self,
        (id, length): (FrameId, u32),
        kept: &NumberSet,
        bytes: Vec<u8>,
        packer: &Packer,
    ) -> Result<NewFrame> {
        let name = FrameName { kind: FrameKind::Blanked, id, detail: kept.count() };
        let (body, crc) =
            if bytes.is_empty() { (Vec::new(), Crc::of(&[])) } else { self.pack(packer, bytes)? };
        let mut ranges = self.pack_metadata(Ranges { length, crc, kept: kept.clone() }.encode())?;
        seal_ranges(name, &mut ranges, self.unpacker.cipher.as_ref())
            .context("encrypt", &self.unpacker.raw.path)?;
        self.seal(name, &ranges, body)
    }

    /// A list that is damaged only costs some deduplication, and is left out.
    pub(crate) fn used_chunks(&self, stored: &Stored) -> Result<Option<NewFrame>> {
        let Some((_, used)) = self.usage.get(&stored.name.id) else { return Ok(None) };
        let body = self.unpacker.body_of(stored)?;
        let Ok((block, mut listed)) = self.unpacker.decode(body, None, |it| chunks::decode(&it))?
        else {
            return Ok(None);
        };
        listed.retain(|chunk| used.covers(chunk.span.numbers()));
        let frame =
            || self.seal(stored.name, &[], self.pack_metadata(chunks::encode(&block, &listed))?);
        (!listed.is_empty()).then(frame).transpose()
    }
}
