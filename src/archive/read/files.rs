//! Reads the content of files from start to end, in an order that the caller chooses.

use std::fs::File;
use std::io;

use super::check::ContentCheck;
use super::schedule::{Schedule, SpanIndex};
use super::sequential::SpanReader;
use crate::archive::frames::fault::Intact;
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::Error;
use crate::common::monitor::Reporter;
use crate::common::threads::pool::Pool;
use crate::disk::source::read;
use crate::format::entry::{Extent, FileContent};

/// An extent shorter than this costs less to copy than to hand over by itself.
pub(crate) const SHORT_EXTENT: u32 = 32 << 10;
/// Short extents are gathered into pieces of about this length, which stay in the cache.
const GATHERED: usize = 256 << 10;

/// A stretch of a file's content.
pub(crate) enum Piece<'a> {
    Data(&'a [u8]),
    Hole(u64),
}

impl Piece<'_> {
    pub(crate) fn length(&self) -> u64 {
        match *self {
            Self::Data(bytes) => bytes.len() as u64,
            Self::Hole(length) => length,
        }
    }

    /// Whether `file` has these bytes at `offset`.
    pub(crate) fn is_in(&self, file: &File, offset: u64) -> io::Result<bool> {
        match *self {
            Self::Data(bytes) => read::holds(file, offset, bytes),
            Self::Hole(length) => read::holds_zeros(file, offset, length),
        }
    }
}

/// Gives the content of files that were announced in advance, each checked against its CRC.
pub(crate) struct FileReader<'a, 'env> {
    span_reader: SpanReader<'a, 'env>,
    reporter: &'a Reporter,
    /// The index in the schedule of the next file's first span.
    span_index: SpanIndex,
    gathered: Vec<u8>,
}

impl<'a, 'env> FileReader<'a, 'env> {
    /// Plans for `files`, each of which must then be read or skipped, in this order.
    pub(crate) fn new<'file>(
        unpacker: &'env Unpacker,
        pool: &'a Pool<'env>,
        reporter: &'env Reporter,
        files: impl Iterator<Item = &'file FileContent>,
    ) -> Self {
        Self::following(unpacker, pool, reporter, Schedule::new(files.flat_map(FileContent::data)))
    }

    /// The same, given the schedule of the files' data.
    pub(crate) fn following(
        unpacker: &'env Unpacker,
        pool: &'a Pool<'env>,
        reporter: &'env Reporter,
        schedule: Schedule,
    ) -> Self {
        let span_reader = SpanReader::new(unpacker, pool, Some(reporter), schedule);
        Self { span_reader, reporter, span_index: 0, gathered: Vec::new() }
    }

    pub(crate) fn skip(&mut self, file: &FileContent) {
        self.span_index += file.data().count();
    }

    /// Hands the next file to `visit` piece by piece, up to the first damage, which is the inner error.
    pub(crate) fn read<E: From<Error>>(
        &mut self,
        file: &FileContent,
        mut visit: impl FnMut(Piece) -> Result<(), E>,
    ) -> Result<Intact<()>, E> {
        let mut span_index = self.span_index;
        self.skip(file);
        let Self { span_reader, reporter, gathered, .. } = self;
        gathered.clear();
        let mut check = ContentCheck::default();
        let mut give = |piece: Piece| {
            reporter.check_cancelled()?;
            match piece {
                Piece::Data([]) => return Ok(()),
                Piece::Data(bytes) => check.add(bytes),
                Piece::Hole(length) => check.add_hole(length),
            }
            visit(piece)
        };
        for extent in &file.extents {
            let piece = match *extent {
                Extent::Hole(length) => {
                    reporter.advance(length);
                    Piece::Hole(length)
                }
                Extent::Data(block, span) => {
                    span_index += 1;
                    match span_reader.bytes(span_index - 1, block, span)? {
                        Ok(bytes) => Piece::Data(bytes),
                        Err(fault) => return give(Piece::Data(gathered)).map(|()| Err(fault)),
                    }
                }
            };
            let is_short = file.extents.len() > 1 && extent.length() < u64::from(SHORT_EXTENT);
            if !(is_short && matches!(piece, Piece::Data(_))) || gathered.len() >= GATHERED {
                give(Piece::Data(gathered))?;
                gathered.clear();
            }
            match piece {
                Piece::Data(bytes) if is_short => gathered.extend_from_slice(bytes),
                _ => give(piece)?,
            }
        }
        give(Piece::Data(gathered))?;
        Ok(check.finish(file))
    }
}
