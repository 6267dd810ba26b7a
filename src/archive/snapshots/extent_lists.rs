//! Reads the extents of the files whose records name a list.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::archive::frames::fault::{Fault, Intact};
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::Result;
use crate::format::catalog::extent_list::{ExtentList, Piece, lay_over};
use crate::format::entry::{Content, Entry, FileContent, ListedFile};
use crate::format::frame::FrameId;
use crate::format::{FormatError, limits};

/// A file with fewer extents has them in its record, where they take about as much as a list's frames would.
pub(crate) const FEWEST_LISTED: usize = 512;

/// The lists that one file needs.
#[derive(Clone)]
pub(crate) struct ListChain {
    /// The one without a base.
    pub(crate) first: FrameId,
    /// Each has the one before as its base.
    pub(crate) later: Vec<(FrameId, Arc<ExtentList>)>,
}

/// By the names of the files.
pub(crate) type ListChains = FxHashMap<Box<[u8]>, ListChain>;

impl ListChain {
    pub(crate) fn last(&self) -> FrameId {
        self.later.last().map_or(self.first, |(id, _)| *id)
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = FrameId> {
        self.later.iter().map(|(id, _)| *id).chain([self.first])
    }
}

/// Gives an entry its extents, if it names a list. After damage it still does.
pub(crate) fn resolve(unpacker: &Unpacker, entry: &mut Entry) -> Result<Intact<Option<ListChain>>> {
    let Content::Listed(ListedFile { crc, extents, list }) = entry.content else {
        return Ok(Ok(None));
    };
    let (mut next, mut later) = (list, Vec::new());
    let first = loop {
        let list = match unpacker.extent_list(next)? {
            Ok(list) => list,
            Err(fault) => return Ok(Err(fault)),
        };
        let Some(base) = list.base else { break list };
        if later.len() == limits::LIST_DEPTH {
            return Ok(Err(Fault::Lists(FormatError::OverLimit("their depth"))));
        }
        later.push((std::mem::replace(&mut next, base), list));
    };
    // From the top down, so that only the last step is as long as the whole list.
    let (top, bases) =
        later.split_first().map_or((&first, &[][..]), |((_, top), bases)| (top, bases));
    let mut bases = bases.iter().map(|(_, list)| list).chain(top.base.map(|_| &first));
    let lay = |pieces: Vec<Piece>, base: &Arc<ExtentList>| {
        lay_over(&pieces, &base.pieces, extents as usize)
    };
    let laid = bases.try_fold(top.pieces.clone(), lay);
    let pieces = match laid {
        Ok(pieces) if pieces.len() == extents as usize => pieces,
        Ok(_) => {
            return Ok(Err(Fault::Lists(FormatError::Invalid(
                "they give another number than its record",
            ))));
        }
        Err(error) => return Ok(Err(Fault::Lists(error))),
    };
    let mut all = smallvec::SmallVec::with_capacity(pieces.len());
    all.extend(pieces.iter().filter_map(Piece::extent));
    entry.content = Content::File(FileContent::new(crc, all));
    later.reverse();
    Ok(Ok(Some(ListChain { first: next, later })))
}
