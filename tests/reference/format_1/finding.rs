//! Finding the snapshots, and checking every byte from the header to the end of the newest.

use std::collections::BTreeSet;

use super::commit::{Commit, Item, Link};
use super::{label, upgrading};
use crate::archive::{Archive, Snapshot};
use crate::container::block::Block;
use crate::container::frame::{self, Head};
use crate::container::header::{self, Format, Header};
use crate::container::packed_body::{self, Unpacked};
use crate::container::scalars::{Id, crc};
use crate::encryption::ArchiveKey;
use crate::parity;
use crate::refusal::{Refusal, Result, must};
use crate::snapshots::tree::{self, Tree};
use crate::snapshots::{catalog, chunk_list, coverage_list};

pub fn read(file: &[u8], header: Header, password: &[u8]) -> Result<Archive> {
    let (mut key, mut key_payload) = (ArchiveKey::PLAIN, None);
    if header.encrypted {
        let head = Head::read(file, header::LENGTH)?;
        must(head.kind == frame::KEY, "the first frame is a key frame")?;
        key = ArchiveKey::open_for_one_password(key_payload.insert(head.payload(file)?), password)?;
    }
    let mut reader =
        Reader { file, key, key_payload, links: Vec::new(), archive: Archive::default() };
    let mut commits = reader.commits()?.into_iter().rev().peekable();
    let mut end = header::LENGTH;
    while let Some((head, commit)) = commits.next() {
        must(commit.begin() == end, "a snapshot begins where its parent ends")?;
        end = head.end();
        let runs_are_void =
            commits.peek().is_some_and(|(_, next)| next.gap.is_some() && next.begin() == end);
        if let Some(begin) = commit.last_range.filter(|_| !runs_are_void) {
            end = parity::check_runs(file, begin..end, commit.percent)?;
        }
        reader.read_snapshot(head, commit)?;
    }
    must(end == file.len() as u64, "the file ends where the newest snapshot does")?;
    Ok(reader.archive)
}

struct Reader<'a> {
    file: &'a [u8],
    key: ArchiveKey,
    /// Of the first key frame.
    key_payload: Option<&'a [u8]>,
    /// To each of the snapshots that have been read.
    links: Vec<Link>,
    archive: Archive,
}

impl Reader<'_> {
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
        let items = self.frames(&commit, head.offset)?;
        let blocks = items.iter().filter(|item| item.kind == frame::BLOCK).count() as u64;
        upgrading::add_ids(&mut self.archive.ids, &self.file[..head.end() as usize], blocks)?;
        for item in items {
            match item.kind {
                frame::BLOCK => {
                    let id = Id { serial: item.offset, tag: item.crc };
                    self.archive.blocks.insert(id, Block::Whole(self.unpack(item)?));
                }
                frame::CATALOG => {
                    let catalog = catalog::read(&self.unpack(item)?.bytes, Format::One)?;
                    must(
                        (catalog.snapshot, catalog.parent) == (commit.number, commit.base_number()),
                        "a catalog has the numbers of its commit",
                    )?;
                    records.extend(catalog.records);
                }
                frame::CHUNKS => {
                    let list = chunk_list::read(&self.unpack(item)?.bytes, Format::One)?;
                    self.archive.chunk_lists.push(list);
                }
                label::KIND => label = label.or(Some(label::read(&self.body(item)?)?)),
                frame::KEY => must(
                    self.key_payload == Some(item.payload(self.file)?),
                    "a key frame is a copy of the first",
                )?,
                _ => {
                    item.payload(self.file)?;
                }
            }
        }
        let mut tree = self.tree_of(commit.base)?;
        let outdated = records.iter().filter(|record| tree.contains_key(&record.name));
        let outdated: BTreeSet<u32> = outdated.map(|record| crc(&record.name)).collect();
        self.archive.writer_must(
            commit.outdated_names.iter().eq(&outdated),
            "a commit has the outdated names",
        );
        tree::apply(&mut tree, &records)?;
        tree::check(&tree, &self.archive.blocks)?;

        let (label, mut coverage) = (label.unwrap_or_default(), Vec::new());
        for (offset, crc) in label.coverage {
            let part = self.unpack(Head::find(self.file, frame::COVERAGE, offset, crc)?)?;
            coverage_list::read(&part.bytes, &mut coverage)?;
        }
        self.links.push(Link { number: commit.number, offset: head.offset, crc: head.crc });
        self.archive.snapshots.push(Snapshot {
            number: commit.number,
            time: commit.time,
            flags: label.flags,
            label: label.text,
            series: String::new(),
            coverage,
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

    fn tree_of(&self, link: Option<Link>) -> Result<Tree> {
        let Some(link) = link else { return Ok(Tree::new()) };
        let index = self.links.iter().position(|&other| other == link);
        let index = index.ok_or(Refusal::Damage("a base is an earlier snapshot"))?;
        Ok(self.archive.snapshots[index].tree.clone())
    }

    fn unpack(&self, head: Head) -> Result<Unpacked> {
        packed_body::unpack(&self.body(head)?)
    }

    fn body(&self, head: Head) -> Result<Vec<u8>> {
        self.key.unseal(head.kind, &head.offset.to_le_bytes(), head.payload(self.file)?)
    }
}
