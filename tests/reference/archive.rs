//! What the reader makes of a sound archive, of either format.

use crate::container::block::Blocks;
use crate::container::header::{self, Format};
use crate::container::history::{self, Storage};
use crate::container::pack;
use crate::container::scalars::{Id, IdSet};
use crate::format_1;
use crate::refusal::Result;
use crate::snapshots::chunk_list::ChunkList;
use crate::snapshots::coverage_list::CoverageRecord;
use crate::snapshots::index::Index;
use crate::snapshots::tree::Tree;

#[derive(Default)]
pub struct Archive {
    pub blocks: Blocks,
    pub chunk_lists: Vec<ChunkList>,
    pub indexes: Vec<Index>,
    /// In the order of their numbers.
    pub snapshots: Vec<Snapshot>,
    pub ids: Ids,
    /// In format 2, the name of each, and whether it is a password.
    pub holders: Vec<(String, bool)>,
    /// The rules for writers that are broken. They do not make the archive damaged.
    pub broken_duties: Vec<&'static str>,
}

/// In format 1, those that an upgrade gives.
#[derive(Default)]
pub struct Ids {
    pub archive: u32,
    /// Those of the snapshots, in their order.
    pub commits: Vec<Id>,
    /// Those that the commits name.
    pub blocks: IdSet,
}

pub struct Snapshot {
    pub number: u64,
    pub time: i64,
    pub flags: u8,
    pub label: String,
    pub series: String,
    pub coverage: Vec<CoverageRecord>,
    pub tree: Tree,
}

impl Archive {
    /// Reads an archive in one file. `volumes::read` reads a folder.
    pub fn read(file: &[u8], password: &[u8]) -> Result<Self> {
        let header = header::read(file)?;
        match header.format {
            Format::One => format_1::finding::read(file, header, password),
            Format::Two => history::read(&pack::find_in_file(file)?, &Storage::File, password),
        }
    }

    /// One "a writer must" of the specification.
    pub fn writer_must(&mut self, holds: bool, duty: &'static str) {
        if !holds {
            self.broken_duties.push(duty);
        }
    }
}
