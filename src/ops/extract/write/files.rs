//! Writes the parts of each block into the files that they belong to.
//!
//! A file that lies in one block is checked, written and named in one go. Any other is assembled
//! under a temporary name by whichever workers get its parts, and the last of them finishes it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::sync::Mutex;

use rustc_hash::FxHashMap;

use super::restorer::{Failure, Restorer};
use crate::archive::frames::bytes::Bytes;
use crate::archive::frames::fault::Fault;
use crate::archive::read::check::ContentCheck;
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::common::threads::pool::lock;
use crate::disk::cleanup::Undo;
use crate::disk::restore::target::{Cursor, TargetFolder, Temporary};
use crate::disk::source::read;
use crate::format::entry::{BlockRef, Extent, FileContent, Span};
use crate::ops::extract::plan::links::ItemId;
use crate::ops::extract::plan::{Action, Item};
use crate::platform::file::{AtOffset, allow_holes, close};

/// One data extent of one item.
pub(super) struct Part {
    item: ItemId,
    /// Its index among the file's extents.
    extent: u32,
    span: Span,
    /// In the file.
    offset: u64,
}

/// A file whose parts lie in several blocks.
#[derive(Default)]
struct Assembly {
    parts_left: usize,
    /// By extent.
    crcs: Vec<Crc>,
    temporary: Option<(Temporary, Undo)>,
    has_failed: bool,
}

pub(crate) struct FileWriter<'a> {
    items: &'a [Item<'a>],
    restorer: &'a Restorer<'a>,
    /// For each block, the parts of one item together.
    pub(super) parts: BTreeMap<BlockRef, Vec<Part>>,
    pub(super) without_data: Vec<ItemId>,
    assemblies: FxHashMap<ItemId, Mutex<Assembly>>,
}

/// Divides a block's parts among jobs, keeping those of one item together.
pub(super) fn jobs(mut parts: &[Part], size: usize) -> impl Iterator<Item = &[Part]> {
    std::iter::from_fn(move || {
        let length: usize = parts
            .chunk_by(|left, right| left.item == right.item)
            .take(size)
            .map(<[Part]>::len)
            .sum();
        parts.split_off(..length).filter(|job| !job.is_empty())
    })
}

impl<'a> FileWriter<'a> {
    pub(crate) fn new(
        items: &'a [Item<'a>],
        is_left_out: impl Fn(ItemId) -> bool,
        restorer: &'a Restorer<'a>,
    ) -> Self {
        let mut files = Self {
            items,
            restorer,
            parts: BTreeMap::new(),
            without_data: Vec::new(),
            assemblies: FxHashMap::default(),
        };
        for (item, id) in items.iter().zip((0..).map(ItemId)).filter(|(_, id)| !is_left_out(*id)) {
            match item.entry.file().and_then(|file| Some((file, file.data().next()?.0))) {
                Some((file, first)) => files.add(id, file, first),
                None => files.without_data.push(id),
            }
        }
        files
    }

    fn add(&mut self, item: ItemId, file: &FileContent, first: BlockRef) {
        let mut offset = 0;
        for (each, extent) in file.extents.iter().zip(0..) {
            if let Extent::Data(block, span) = *each {
                self.parts.entry(block).or_default().push(Part { item, extent, span, offset });
            }
            offset += each.length();
        }
        if file.data().any(|(block, _)| block != first) {
            self.assemblies.insert(
                item,
                Mutex::new(Assembly { parts_left: file.data().count(), ..Assembly::default() }),
            );
        }
    }

    /// Each block that is needed, with the bytes that are written from it.
    pub(super) fn blocks(&self) -> impl Iterator<Item = (BlockRef, u64)> {
        self.parts.iter().map(|(block, parts)| {
            (*block, parts.iter().map(|part| u64::from(part.span.length)).sum())
        })
    }

    pub(super) fn create_without_data(&self, ids: &[ItemId]) -> Result<()> {
        let mut cursor = self.restorer.request.target.cursor();
        ids.iter().try_for_each(|id| {
            self.restorer.request.reporter.check_cancelled()?;
            let item = &self.items[id.0 as usize];
            let outcome = match item.entry.file() {
                Some(file) => self.write_whole(item, file, &[], &[], &mut cursor),
                None => self.restorer.create_special(item, &mut cursor),
            };
            self.restorer.conclude(Some(*id), item, outcome)
        })
    }

    pub(super) fn write(&self, parts: &[Part], block: Result<&Bytes, &Fault>) -> Result<()> {
        let mut cursor = self.restorer.request.target.cursor();
        for parts in parts.chunk_by(|left, right| left.item == right.item) {
            self.restorer.request.reporter.check_cancelled()?;
            let id = parts[0].item;
            let item = &self.items[id.0 as usize];
            let Some(file) = item.entry.file() else {
                continue;
            };
            let block = block.map_err(|fault| Failure::Archive(fault.clone()));
            let outcome = match self.assemblies.get(&id) {
                None => Some(
                    block.and_then(|block| self.write_whole(item, file, parts, block, &mut cursor)),
                ),
                Some(assembly) => self.contribute(item, file, assembly, parts, block, &mut cursor),
            };
            outcome.map_or(Ok(()), |outcome| self.restorer.conclude(Some(id), item, outcome))?;
        }
        Ok(())
    }

    fn write_whole(
        &self,
        item: &Item,
        file: &FileContent,
        parts: &[Part],
        block: &[u8],
        cursor: &mut Cursor,
    ) -> Result<(), Failure> {
        check(file, |_, span| Crc::of(&block[span.range()]))?;
        create_or_compare(item, self.restorer, cursor, |on_disk| match item.action {
            Action::Compare(_) => {
                compare_parts(on_disk, parts, block).and_then(|()| compare_holes(on_disk, file))
            }
            Action::Create(_) => Ok(write_parts(on_disk, parts, block)?),
        })
    }

    /// Returns the outcome for the file if these were its last parts, or the first that failed.
    fn contribute(
        &self,
        item: &Item,
        file: &FileContent,
        assembly: &Mutex<Assembly>,
        parts: &[Part],
        block: Result<&Bytes, Failure>,
        cursor: &mut Cursor,
    ) -> Option<Result<(), Failure>> {
        let crcs = block.and_then(|block| {
            match (self.open_assembly(item, assembly, cursor)?, item.action) {
                (None, _) => {}
                (Some(present), Action::Compare(_)) => compare_parts(&present, parts, block)?,
                (Some(output), Action::Create(_)) => {
                    write_parts(&output, parts, block)?;
                    close(output)?;
                }
            }
            Ok(parts.iter().map(|part| block.crc_of(part.span)).collect::<Vec<_>>())
        });
        let mut state = lock(assembly);
        if state.has_failed {
            return None;
        }
        let crcs = match crcs {
            Ok(crcs) => crcs,
            Err(failure) => {
                *state = Assembly { has_failed: true, ..Assembly::default() };
                return Some(Err(failure));
            }
        };
        state.crcs.resize(file.extents.len(), Crc::default());
        parts.iter().zip(crcs).for_each(|(part, crc)| state.crcs[part.extent as usize] = crc);
        state.parts_left -= parts.len();
        (state.parts_left == 0).then(|| self.finish(item, file, std::mem::take(&mut state), cursor))
    }

    /// The file is opened anew for each block, since any number may be under way at once.
    fn open_assembly(
        &self,
        item: &Item,
        assembly: &Mutex<Assembly>,
        cursor: &mut Cursor,
    ) -> io::Result<Option<File>> {
        let mut state = lock(assembly);
        if state.has_failed {
            return Ok(None);
        }
        if let Action::Compare(_) = item.action {
            return open_present(item, cursor).map(Some);
        }
        let (folder, _) = cursor.parent_of(item.name)?;
        if let Some((temporary, _)) = &state.temporary {
            return folder.open_to_write(temporary.as_bytes()).map(Some);
        }
        let temporary = self.restorer.request.target.temporary();
        state.temporary = Some((
            temporary.clone(),
            self.restorer.request.target.remove_later(item.name, &temporary),
        ));
        create_for(item, &folder, &temporary).map(Some)
    }

    fn finish(
        &self,
        item: &Item,
        file: &FileContent,
        assembly: Assembly,
        cursor: &mut Cursor,
    ) -> Result<(), Failure> {
        check(file, |extent, _| assembly.crcs[extent])?;
        let Some((temporary, undo)) = assembly.temporary else {
            return compare_holes(&open_present(item, cursor)?, file);
        };
        let (folder, part) = cursor.parent_of(item.name)?;
        let output = folder.open_to_write(temporary.as_bytes())?;
        extend_over_last_hole(&output, item)?;
        self.restorer.publish(item, Some(output), &folder, &temporary, part)?;
        undo.dismiss();
        Ok(())
    }
}

fn check(file: &FileContent, crc_of: impl Fn(usize, Span) -> Crc) -> Result<(), Fault> {
    ContentCheck::of_extents(file, |extent, _, span| Ok(crc_of(extent, span)))
}

/// Opens or makes the item's file, and has `fill` compare or write its content.
pub(super) fn create_or_compare(
    item: &Item,
    restorer: &Restorer,
    cursor: &mut Cursor,
    fill: impl FnOnce(&File) -> Result<(), Failure>,
) -> Result<(), Failure> {
    if let Action::Compare(_) = item.action {
        return fill(&open_present(item, cursor)?);
    }
    restorer.create(item, cursor, |folder, temporary| {
        let output = create_for(item, folder, temporary)?;
        fill(&output)?;
        extend_over_last_hole(&output, item)?;
        Ok(Some(output))
    })
}

/// An empty file for the content of `item`.
fn create_for(item: &Item, folder: &TargetFolder, temporary: &Temporary) -> io::Result<File> {
    let has_holes = item.entry.extents().iter().any(|extent| matches!(extent, Extent::Hole(_)));
    folder
        .create_file(temporary.as_bytes())
        .inspect(|output| _ = has_holes.then(|| allow_holes(output)))
}

fn write_parts(output: &File, parts: &[Part], block: &[u8]) -> io::Result<()> {
    parts.iter().try_for_each(|part| output.write_all_at(&block[part.span.range()], part.offset))
}

fn extend_over_last_hole(output: &File, item: &Item) -> io::Result<()> {
    match item.entry.extents().last() {
        Some(Extent::Hole(_)) => output.set_len(item.entry.size()),
        _ => Ok(()),
    }
}

fn open_present(item: &Item, cursor: &mut Cursor) -> io::Result<File> {
    let (folder, part) = cursor.parent_of(item.name)?;
    folder.open(part)
}

fn compare_parts(present: &File, parts: &[Part], block: &[u8]) -> Result<(), Failure> {
    parts.iter().try_for_each(|part| {
        read::holds(present, part.offset, &block[part.span.range()])?
            .then_some(())
            .ok_or(Failure::Differs)
    })
}

fn compare_holes(present: &File, file: &FileContent) -> Result<(), Failure> {
    let mut offset = 0;
    for extent in &file.extents {
        if matches!(extent, Extent::Hole(_))
            && !read::holds_zeros(present, offset, extent.length())?
        {
            return Err(Failure::Differs);
        }
        offset += extent.length();
    }
    Ok(())
}
