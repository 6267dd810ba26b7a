//! Writes blocks into a stage as they arrive, as the files that the catalogs after them describe.
//!
//! Every byte of a block gets a place, since a later file may use any. Those that no file has used yet go to the end of
//! a *loose* file. They are mostly the start of a long file, whose entry follows its last block, and the loose file then
//! simply becomes that one. If the long file has holes or repeats itself, the bytes are moved instead.

use std::fs::File;
use std::io;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::places::{Place, Places};
use crate::archive::frames::bytes::Bytes;
use crate::archive::frames::piped::delivery::DecodedBlock;
use crate::archive::read::check::ContentCheck;
use crate::common::checksum::Crc;
use crate::common::error::{Context, Result};
use crate::common::metadata::LinkGroup;
use crate::common::monitor::Reporter;
use crate::common::threads::pool::{JobHandle, Pool};
use crate::disk::restore::target::Cursor;
use crate::format::entry::{Content, Entry, Extent, FileContent, Span};
use crate::format::frame::FrameId;
use crate::ops::extract::staging::stage::{FILES_PER_FOLDER, Stage, StagedId};
use crate::platform::file::{AtOffset, allow_holes, close, discard_start};

/// So much is copied at a time.
const PIECE: u32 = 1 << 20;

/// Finds the staged file for an entry. Two entries may have the same, so the content must be compared too.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum FileKey {
    Linked(LinkGroup),
    /// The CRCs of its name and of its content.
    Single(Crc, Crc),
}

impl FileKey {
    pub(super) fn of(entry: &Entry) -> Option<Self> {
        let single = Self::Single(Crc::of(&entry.name), entry.file()?.crc);
        Some(entry.metadata.link_group.map_or(single, Self::Linked))
    }
}

/// The files that are complete and have their CRCs.
pub(super) type StagedFiles = FxHashMap<FileKey, (StagedId, FileContent)>;

/// The bytes that no file has used when their block went by, end to end.
struct Loose {
    id: StagedId,
    file: Arc<File>,
    spans: Vec<(FrameId, Span)>,
    check: ContentCheck,
    length: u64,
    /// Whether any file has taken bytes from it, and how many at its start have been taken.
    is_drawn_on: bool,
    moved: u64,
}

impl Loose {
    fn is_start_of(&self, file: &FileContent) -> bool {
        let is_same = |((id, own), extent): (&(FrameId, Span), &Extent)| match extent {
            Extent::Data(block, span) => (block.id, span) == (*id, own),
            Extent::Hole(_) => false,
        };
        !self.is_drawn_on
            && self.spans.len() <= file.extents.len()
            && self.spans.iter().zip(&file.extents).all(is_same)
    }

    /// Frees the space of bytes that now lie elsewhere, so that a long file never takes its size twice.
    fn give_up(&mut self, Place { offset, length, .. }: Place) {
        self.is_drawn_on = true;
        if offset == self.moved {
            self.moved += u64::from(length);
            if offset / u64::from(PIECE) < self.moved / u64::from(PIECE) {
                discard_start(&self.file, self.moved);
            }
        }
    }
}

pub(super) struct Stager<'a, 'env> {
    stage: &'env Stage,
    pool: &'a Pool<'env>,
    reporter: &'a Reporter,
    cursor: Cursor<'env>,
    places: Places,
    files: StagedFiles,
    link_groups: FxHashSet<LinkGroup>,
    created: usize,
    loose: Option<Loose>,
    /// The jobs that write from the last block.
    writing: Vec<JobHandle<io::Result<StagedFiles>>>,
    buffer: Vec<u8>,
}

impl<'a, 'env> Stager<'a, 'env> {
    pub(super) fn new(stage: &'env Stage, pool: &'a Pool<'env>, reporter: &'a Reporter) -> Self {
        let (places, files, link_groups, writing, buffer) = Default::default();
        let (cursor, created, loose) = (stage.folder.cursor(), 0, None);
        Self {
            stage,
            pool,
            reporter,
            cursor,
            places,
            files,
            link_groups,
            created,
            loose,
            writing,
            buffer,
        }
    }

    /// A file is passed over if it needs a block that has not come this way.
    pub(super) fn take(&mut self, block: Option<DecodedBlock>, files: Vec<Entry>) -> Result<()> {
        self.wait()?;
        let block = block.map(|DecodedBlock { id, shape, bytes }| {
            self.places.add_block(id, shape);
            (id, Arc::new(bytes))
        });
        let (mut whole, mut spread) = (Vec::new(), Vec::new());
        for entry in files {
            // A catalog into which others were merged has their files again.
            let staged = FileKey::of(&entry).and_then(|key| self.files.get(&key));
            if staged.is_some_and(|(_, content)| Some(content) == entry.file())
                || !entry.data().all(|(block, _)| self.places.has(block))
                || entry.metadata.link_group.is_some_and(|it| !self.link_groups.insert(it))
            {
                continue;
            }
            match (entry.extents(), &block) {
                (&[Extent::Data(own, span)], Some((id, _))) if own.id == *id => {
                    let file = self.next_id()?;
                    self.places.set(
                        *id,
                        span.start,
                        Place { file, offset: 0, length: span.length },
                    );
                    whole.push((file, span, entry));
                }
                _ => spread.push(entry),
            }
        }
        let (stage, mut whole) = (self.stage, whole.into_iter());
        while let Some((_, bytes)) = block.clone().filter(|_| whole.len() > 0) {
            let files = Vec::from_iter(whole.by_ref().take(FILES_PER_FOLDER));
            self.writing.push(self.pool.submit(move || write_whole(stage, files, &bytes)));
        }
        for entry in spread {
            self.assemble(entry, block.as_ref().map(|(id, bytes)| (*id, &**bytes)))?;
        }
        block.map_or(Ok(()), |(id, bytes)| self.put_aside(id, bytes))
    }

    pub(super) fn finish(mut self) -> Result<(Places, StagedFiles)> {
        self.wait()?;
        self.close_loose().map(|()| (self.places, self.files))
    }

    fn wait(&mut self) -> Result<()> {
        for job in std::mem::take(&mut self.writing) {
            self.files.extend(job.wait().context("write", &self.stage.shown)?);
        }
        Ok(())
    }

    fn next_id(&mut self) -> Result<StagedId> {
        let id = StagedId(self.created);
        self.created += 1;
        if id.0.is_multiple_of(FILES_PER_FOLDER) {
            self.stage.create_subfolder(id)?;
        }
        Ok(id)
    }

    fn create(&mut self) -> Result<(StagedId, Arc<File>)> {
        let id = self.next_id()?;
        let file = self.stage.create(id, &mut self.cursor).context("write", &self.stage.shown)?;
        Ok((id, file.into()))
    }

    /// No job may still be writing to it.
    fn close(&self, file: Arc<File>) -> Result<()> {
        Arc::into_inner(file).map_or(Ok(()), close).context("write", &self.stage.shown)
    }

    fn close_loose(&mut self) -> Result<()> {
        self.loose.take().map_or(Ok(()), |loose| self.close(loose.file))
    }

    /// Writes a file from the `current` block and from the places of earlier ones.
    fn assemble(&mut self, entry: Entry, current: Option<(FrameId, &Bytes)>) -> Result<()> {
        let (Some(key), Content::File(content)) = (FileKey::of(&entry), entry.content) else {
            return Ok(());
        };
        let ((id, output), mut check, done) =
            match self.loose.take_if(|loose| loose.is_start_of(&content)) {
                Some(loose) => ((loose.id, loose.file), loose.check, loose.spans.len()),
                None => (self.create()?, ContentCheck::default(), 0),
            };
        if content.data_size() < content.size() {
            allow_holes(&output);
            // If it is too long for the file system, the extraction will say so and go on.
            if output.set_len(content.size()).is_err() {
                return self.close(output);
            }
        }
        let shown = &self.stage.shown;
        for (extent, end) in content.extents.iter().zip(content.extent_ends()).skip(done) {
            let Extent::Data(block, mut span) = *extent else {
                check.add_hole(extent.length());
                continue;
            };
            while span.length > 0 {
                self.reporter.check_cancelled()?;
                let offset = end - u64::from(span.length);
                let bytes = match current.filter(|(id, _)| *id == block.id) {
                    Some((_, bytes)) => &bytes[span.range()],
                    None => self.fetch(block.id, span).context("read", shown)?,
                };
                check.add(bytes);
                let length = bytes.len() as u32;
                output.write_all_at(bytes, offset).context("write", shown)?;
                self.places.set(block.id, span.start, Place { file: id, offset, length });
                span = Span { start: span.start + length, length: span.length - length };
            }
        }
        if check.finish(&content).is_ok() {
            self.files.insert(key, (id, content));
        }
        self.close(output)
    }

    /// The start of a span of an earlier block. The caller must give those bytes a new place.
    fn fetch(&mut self, block: FrameId, span: Span) -> io::Result<&[u8]> {
        let span = Span { length: span.length.min(PIECE), ..span };
        let place = self.places.first_of(block, span).ok_or(io::ErrorKind::NotFound)?;
        self.buffer.resize(PIECE as usize, 0);
        let bytes = &mut self.buffer[..place.length as usize];
        self.stage.open(place.file, &mut self.cursor)?.read_exact_at(bytes, place.offset)?;
        if let Some(loose) = self.loose.as_mut().filter(|loose| loose.id == place.file) {
            loose.give_up(place);
        }
        Ok(bytes)
    }

    /// Appends to the loose file what no file has used of a block.
    fn put_aside(&mut self, block: FrameId, bytes: Arc<Bytes>) -> Result<()> {
        let gaps = self.places.gaps(block);
        if gaps.is_empty() {
            return Ok(());
        }
        let mut loose = match self.loose.take_if(|loose| !loose.is_drawn_on) {
            Some(loose) => loose,
            None => {
                let (id, file) = self.close_loose().and_then(|()| self.create())?;
                let (spans, check, length, is_drawn_on, moved) = Default::default();
                Loose { id, file, spans, check, length, is_drawn_on, moved }
            }
        };
        let (file, mut writes) = (loose.file.clone(), Vec::new());
        for span in gaps {
            let (offset, length) = (loose.length, span.length);
            self.places.set(block, span.start, Place { file: loose.id, offset, length });
            loose.spans.push((block, span));
            loose.check.add_crc(bytes.crc_of(span), length.into());
            loose.length += u64::from(length);
            writes.push((span, offset));
        }
        self.loose = Some(loose);
        self.writing.push(self.pool.submit(move || {
            let write = |(span, offset): (Span, _)| file.write_all_at(&bytes[span.range()], offset);
            writes.into_iter().try_for_each(write).map(|()| StagedFiles::default())
        }));
        Ok(())
    }
}

/// Writes files that are one span of `block` each, and returns those that have their CRCs.
fn write_whole(
    stage: &Stage,
    files: Vec<(StagedId, Span, Entry)>,
    block: &Bytes,
) -> io::Result<StagedFiles> {
    let (mut cursor, mut sound) = (stage.folder.cursor(), StagedFiles::default());
    for (id, span, entry) in files {
        let metadata = stage.applier.plain(&entry.metadata);
        stage.write_whole(id, &block[span.range()], metadata, &mut cursor)?;
        if let (Some(key), Content::File(content)) = (FileKey::of(&entry), entry.content)
            && block.crc_of(span).verifies(content.crc)
        {
            sound.insert(key, (id, content));
        }
    }
    Ok(sound)
}
