//! Checks one stored version of a frame by itself: that it unseals, decodes and parses.

use std::collections::BTreeSet;

use crate::archive::frames::fault::{Cause, Intact};
use crate::archive::frames::key_frames::is_void;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::packs::index::{PackIndex, Stored};
use crate::common::error::Result;
use crate::format::catalog::bounds::{self, Bounds};
use crate::format::catalog::extent_list::ExtentList;
use crate::format::chunks::index::Index;
use crate::format::commit::erasure::Erasure;
use crate::format::commit::{Details, decode_outdated};
use crate::format::coverage::Coverage;
use crate::format::frame::{FrameId, FrameKind};
use crate::format::key::KeyFrame;
use crate::format::packs::ledger::Ledger;
use crate::format::{catalog, chunks, require};

/// Whether it is the only version of one of these blocks.
pub(crate) fn is_among(
    index: &PackIndex,
    Stored { name, .. }: &Stored,
    blocks: &BTreeSet<FrameId>,
) -> bool {
    name.kind.family() == FrameKind::Block
        && blocks.contains(&name.id)
        && index.versions(name.kind, name.id).len() == 1
}

pub(crate) fn check(unpacker: &Unpacker, stored: &Stored) -> Result<Intact<()>> {
    let (body, name) = (|| unpacker.body_of(stored), stored.name);
    let blame = |cause: Cause| cause.in_frame(name.kind, name.id, stored.offset);
    Ok(match name.kind {
        FrameKind::Block => unpacker.decode(body()?, None, |_| Ok(()))?,
        FrameKind::Blanked => unpacker.blanked(stored)?.map(drop),
        FrameKind::Catalog => {
            unpacker.decode(body()?, None, |bytes| catalog::decode(&bytes).map(drop))?
        }
        FrameKind::Chunks => {
            unpacker.decode(body()?, None, |bytes| chunks::decode(&bytes).map(drop))?
        }
        FrameKind::Index => unpacker.decode(body()?, None, |it| Index::decode(&it).map(drop))?,
        FrameKind::ExtentList => {
            unpacker.decode(body()?, None, |bytes| ExtentList::decode(&bytes).map(drop))?
        }
        FrameKind::Coverage => {
            unpacker.decode(body()?, None, |bytes| Coverage::default().decode_more(&bytes))?
        }
        FrameKind::Bounds => check_bounds(unpacker, stored)?,
        FrameKind::Outdated => body()?.and_then(|body| body.parse(decode_outdated)).map(drop),
        FrameKind::Commit => unpacker
            .needs(stored)?
            .and(body()?)
            .and_then(|body| body.parse(Details::decode))
            .map(drop),
        FrameKind::Erasure => match unpacker.clear(stored, Erasure::decode)? {
            Ok(erasure) if erasure.marked.blocks.is_empty() => {
                body()?.and_then(|body| body.parse(|bytes| erasure.decode_bytes(bytes))).map(drop)
            }
            Ok(erasure) => {
                unpacker.decode(body()?, None, |bytes| erasure.decode_bytes(&bytes).map(drop))?
            }
            Err(fault) => Err(fault),
        },
        FrameKind::Ledger => unpacker
            .payload(stored)?
            .and_then(|it| Ledger::decode(&it).map(drop).map_err(|error| blame(error.into()))),
        FrameKind::Key => unpacker.payload(stored)?.and_then(|payload| {
            let is_ours =
                |own: &KeyFrame| own.is_or_follows(&payload) || is_void(&unpacker.index, stored);
            let is_ours = unpacker.cipher.as_ref().is_some_and(|it| is_ours(&it.keyring.frame));
            is_ours.then_some(()).ok_or(blame(Cause::Replaced))
        }),
        _ => unpacker.payload(stored)?.map(drop),
    })
}

/// Each catalog that they describe and that can be read must lie within them.
fn check_bounds(unpacker: &Unpacker, stored: &Stored) -> Result<Intact<()>> {
    let mut failure = None;
    let is_true = |bounds: &Bounds<&[u8]>| {
        let read = unpacker.catalog(bounds.catalog).map_err(|error| failure = Some(error));
        let mut records = read.into_iter().flatten().flat_map(|catalog| catalog.records);
        records.all(|record| bounds.hold(record.name()))
    };
    let checked = unpacker.decode(unpacker.body_of(stored)?, None, |bytes| {
        require(bounds::decode(&bytes)?.iter().all(is_true), "a catalog has a name outside them")
    });
    failure.map_or(checked, Err)
}
