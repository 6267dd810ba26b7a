//! Finding the snapshots, and checking every byte from the header to the end of the newest.

use super::block_reference::Blocks;
use super::catalog::{self, Record};
use super::chunk_list::{self, ChunkList};
use super::commit::{Commit, Item, Link};
use super::coverage_list::{self, CoverageRecord};
use super::entry::Kind;
use super::frame::{self, Head};
use super::packed_body::{self, Unpacked};
use super::scalars::crc;
use super::tree::{self, Tree};
use super::{header, label};
use crate::encryption::ArchiveKey;
use crate::parity;
use crate::refusal::{Refusal, Result, must};

pub struct Archive<'a> {
    file: &'a [u8],
    key: Option<ArchiveKey<'a>>,
    pub blocks: Blocks,
    pub chunk_lists: Vec<ChunkList>,
    /// The oldest first.
    pub snapshots: Vec<Snapshot>,
}

pub struct Snapshot {
    link: Link,
    pub commit: Commit,
    pub label: Option<String>,
    pub coverage: Vec<CoverageRecord>,
    pub records: Vec<Record>,
    pub tree: Tree,
}

impl<'a> Archive<'a> {
    /// Accepts only an archive that is sound throughout.
    pub fn read(file: &'a [u8], password: &[u8]) -> Result<Self> {
        let key =
            header::read(file)?.encrypted.then(|| ArchiveKey::open(file, password)).transpose()?;
        let mut archive = Self {
            file,
            key,
            blocks: Blocks::new(),
            chunk_lists: Vec::new(),
            snapshots: Vec::new(),
        };
        let mut commits = archive.commits()?.into_iter().rev().peekable();
        let mut end = header::LENGTH;
        while let Some((head, commit)) = commits.next() {
            must(commit.begin() == end, "a snapshot begins where its parent ends")?;
            end = head.end();
            let runs_are_void =
                commits.peek().is_some_and(|(_, next)| next.gap.is_some() && next.begin() == end);
            if let Some(begin) = commit.last_range.filter(|_| !runs_are_void) {
                end = parity::check_runs(file, begin..end, commit.percent)?;
            }
            archive.read_snapshot(head, commit)?;
        }
        must(end == file.len() as u64, "the file ends where the newest snapshot does")?;
        Ok(archive)
    }

    /// The newest first.
    fn commits(&self) -> Result<Vec<(Head, Commit)>> {
        let mut head = self.head_that_ends_at(self.file.len() as u64)?;
        if head.kind == frame::PARITY {
            head = self.head_that_ends_at(parity::group_end(head.payload(self.file)?)?)?;
        }
        must(head.kind == frame::COMMIT, "the last snapshot has a commit")?;
        let mut commits = vec![(head, Commit::read(&self.body(head)?, head.offset)?)];
        while let Some(link) = commits[commits.len() - 1].1.parent {
            let head = Head::find(self.file, frame::COMMIT, link.offset, link.crc)?;
            let commit = Commit::read(&self.body(head)?, head.offset)?;
            must(commit.number == link.number, "a commit has the number in the link to it")?;
            commits.push((head, commit));
        }
        Ok(commits)
    }

    fn head_that_ends_at(&self, end: u64) -> Result<Head> {
        let offsets = header::LENGTH..end.min(self.file.len() as u64);
        let mut heads = offsets.rev().filter_map(|offset| Head::read(self.file, offset).ok());
        heads.find(|head| head.end() == end).ok_or(Refusal::Damage("the file ends with a frame"))
    }

    fn read_snapshot(&mut self, head: Head, commit: Commit) -> Result<()> {
        if let Some(gap) = commit.gap {
            must(
                crc(frame::span(self.file, commit.begin(), gap.length)?) == gap.crc,
                "a gap has its CRC",
            )?;
        }
        let (mut records, mut label) = (Vec::new(), None);
        for item in self.frames(&commit, head.offset)? {
            match item.kind {
                frame::BLOCK => {
                    self.blocks.insert((item.offset, item.crc), self.unpack(item)?);
                }
                frame::CATALOG => {
                    let catalog = catalog::read(&self.unpack(item)?.bytes)?;
                    must(
                        (catalog.snapshot, catalog.base) == (commit.number, commit.base_number()),
                        "a catalog has the numbers of its commit",
                    )?;
                    records.extend(catalog.records);
                }
                frame::CHUNKS => {
                    let list = chunk_list::read(&self.unpack(item)?.bytes)?;
                    self.chunk_lists.push(list);
                }
                frame::LABEL => label = label.or(Some(label::read(&self.body(item)?)?)),
                frame::KEY => {
                    let payload = item.payload(self.file)?;
                    must(
                        self.key.as_ref().is_some_and(|key| key.payload == payload),
                        "a key frame is a copy of the first",
                    )?;
                }
                _ => {
                    item.payload(self.file)?;
                }
            }
        }
        for entry in records.iter().filter_map(|record| record.entry.as_ref()) {
            if let Kind::File(content) = &entry.kind {
                content.bytes(&self.blocks)?;
            }
        }
        let tree = tree::build(self.tree_of(commit.base)?, &records)?;
        let (label, mut coverage) = (label.unwrap_or_default(), Vec::new());
        for (offset, crc) in label.coverage {
            let part = self.unpack(Head::find(self.file, frame::COVERAGE, offset, crc)?)?;
            coverage_list::read(&part.bytes, &mut coverage)?;
        }
        let link = Link { number: commit.number, offset: head.offset, crc: head.crc };
        self.snapshots.push(Snapshot {
            link,
            commit,
            label: Some(label.text).filter(|text| !text.is_empty()),
            coverage,
            records,
            tree,
        });
        Ok(())
    }

    /// Follows the items, checks those that are runs, and returns the heads of the others.
    fn frames(&self, commit: &Commit, commit_offset: u64) -> Result<Vec<Head>> {
        let (mut heads, mut offset) = (Vec::new(), commit.start);
        for item in &commit.items {
            offset = match *item {
                Item::Runs { range_begin } => {
                    parity::check_runs(self.file, range_begin..offset, commit.percent)?
                }
                Item::Frame { kind, length, crc } => {
                    let head = Head::find(self.file, kind, offset, crc)?;
                    must(head.length == length, "a frame has the length in its item")?;
                    heads.push(head);
                    head.end()
                }
            };
        }
        must(offset == commit_offset, "the items tile the snapshot")?;
        Ok(heads)
    }

    pub fn tree_of(&self, link: Option<Link>) -> Result<&Tree> {
        static EMPTY: Tree = Tree::new();
        let Some(link) = link else { return Ok(&EMPTY) };
        let snapshot = self.snapshots.iter().find(|snapshot| snapshot.link == link);
        snapshot
            .map(|snapshot| &snapshot.tree)
            .ok_or(Refusal::Damage("a base is an earlier snapshot"))
    }

    fn unpack(&self, head: Head) -> Result<Unpacked> {
        packed_body::unpack(&self.body(head)?)
    }

    fn body(&self, head: Head) -> Result<Vec<u8>> {
        let payload = head.payload(self.file)?;
        self.key.as_ref().map_or_else(|| Ok(payload.to_vec()), |key| key.unseal(head, payload))
    }
}
