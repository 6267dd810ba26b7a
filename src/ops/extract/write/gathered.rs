//! Writes files of many short extents from start to end.
//!
//! Deltas leave a file in pieces of a few hundred bytes. Written block by block, each piece would
//! cost a system call, and each page of the file would be written many times over.

use std::fs::File;

use super::files::create_or_compare;
use super::restorer::{Failure, Restorer};
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::read::files::{FileReader, Piece, SHORT_EXTENT};
use crate::archive::read::schedule::Schedule;
use crate::archive::read::sequential::MEMORY_BUDGET;
use crate::common::error::Result;
use crate::common::threads::pool::Pool;
use crate::format::entry::{BlockRef, FileContent, Span};
use crate::ops::extract::plan::links::ItemId;
use crate::ops::extract::plan::{Action, Item};
use crate::platform::file::AtOffset;

/// A file with fewer extents is written as fast by the workers, which share the work.
const MANY_EXTENTS: usize = 256;

#[derive(Default)]
pub(super) struct GatheredFiles<'a> {
    /// In the order of their ids.
    files: Vec<(ItemId, &'a Item<'a>, &'a FileContent)>,
    schedule: Schedule,
}

impl<'a> GatheredFiles<'a> {
    /// Takes none if that would need a temporary file or much memory, both of which a system that is
    /// being restored may lack.
    pub(super) fn among(items: &'a [Item<'a>], is_left_out: impl Fn(ItemId) -> bool) -> Self {
        let is_in_pieces = |file: &&FileContent| {
            let is_short = |(_, span): &(_, Span)| span.length < SHORT_EXTENT;
            file.extents.len() > MANY_EXTENTS && file.data().filter(is_short).count() > MANY_EXTENTS
        };
        let files: Vec<_> = (0..)
            .zip(items)
            .filter(|(id, _)| !is_left_out(ItemId(*id)))
            .filter_map(|(id, item)| {
                Some((ItemId(id), item, item.entry.file().filter(is_in_pieces)?))
            })
            .collect();
        let schedule = Schedule::new(files.iter().flat_map(|(.., file)| file.data()));
        if schedule.most_held() <= MEMORY_BUDGET {
            Self { files, schedule }
        } else {
            Self::default()
        }
    }

    pub(super) fn contains(&self, id: ItemId) -> bool {
        self.files.binary_search_by_key(&id.0, |(id, ..)| id.0).is_ok()
    }

    pub(super) fn blocks(&self) -> impl Iterator<Item = BlockRef> {
        self.schedule.blocks.iter().map(|scheduled| scheduled.block)
    }

    pub(super) fn size(&self) -> u64 {
        self.files.iter().fold(0, |sum, (.., file)| sum.saturating_add(file.size()))
    }

    pub(super) fn write<'env>(
        self,
        unpacker: &'env Unpacker,
        restorer: &'env Restorer,
        pool: &Pool<'env>,
    ) -> Result<()> {
        let mut file_reader =
            FileReader::following(unpacker, pool, restorer.request.reporter, self.schedule);
        let mut cursor = restorer.request.target.cursor();
        self.files.into_iter().try_for_each(|(id, item, file)| {
            let mut was_read = false;
            let outcome = create_or_compare(item, restorer, &mut cursor, |on_disk| {
                was_read = true;
                let mut offset = 0;
                Ok(file_reader.read(file, |piece| place(piece, item, on_disk, &mut offset))??)
            });
            if !was_read {
                file_reader.skip(file);
            }
            restorer.conclude(Some(id), item, outcome)
        })
    }
}

fn place(piece: Piece, item: &Item, file: &File, offset: &mut u64) -> Result<(), Failure> {
    let start = *offset;
    *offset += piece.length();
    match (item.action, piece) {
        (Action::Compare(_), piece) => {
            piece.is_in(file, start)?.then_some(()).ok_or(Failure::Differs)
        }
        (Action::Create(_), Piece::Data(bytes)) => Ok(file.write_all_at(bytes, start)?),
        (Action::Create(_), Piece::Hole(_)) => Ok(()),
    }
}
