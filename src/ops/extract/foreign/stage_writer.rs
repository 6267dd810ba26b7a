//! Writes the content of a foreign archive's files into a stage, as it comes.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::common::error::{Context, Result};
use crate::common::monitor::Reporter;
use crate::common::threads::pool::{JobHandle, Pool};
use crate::disk::restore::apply::PlainMetadata;
use crate::disk::source::read::{Stretch, Stretches};
use crate::foreign::member::MemberId;
use crate::ops::convert::foreign::index::{ContentSink, MemberContent};
use crate::ops::extract::staging::stage::{FILES_PER_FOLDER, Stage, StagedId};
use crate::platform::file::{AtOffset, allow_holes, close};

const BATCH_BYTES: usize = 1 << 20;

pub(super) fn staged_id(MemberId(index): MemberId) -> StagedId {
    StagedId(index)
}

/// Some bytes of a batch, and where they go.
enum StageWrite {
    Whole(MemberId, Range<usize>, Option<PlainMetadata>),
    Part(Arc<File>, u64, Range<usize>),
}

#[derive(Default)]
struct StageBatch {
    buffer: Vec<u8>,
    filled: usize,
    writes: Vec<StageWrite>,
}

type MemberFilter<'a> = dyn Fn(MemberId, &[u8]) -> bool + 'a;

/// The calling thread decodes into batches, and the workers write them.
pub(super) struct StageWriter<'a, 'env> {
    stage: &'env Stage,
    pool: &'a Pool<'env>,
    reporter: &'a Reporter,
    pub(super) is_wanted: Box<MemberFilter<'a>>,
    /// The members that have been read whole.
    pub(super) staged: FxHashSet<MemberId>,
    subfolders: FxHashSet<usize>,
    open: StageBatch,
    /// Each gives its buffer back.
    writing: VecDeque<JobHandle<io::Result<Vec<u8>>>>,
}

impl<'a, 'env> StageWriter<'a, 'env> {
    pub(super) fn new(
        stage: &'env Stage,
        pool: &'a Pool<'env>,
        reporter: &'a Reporter,
        is_wanted: impl Fn(MemberId, &[u8]) -> bool + 'a,
    ) -> Self {
        let (staged, subfolders, writing) = Default::default();
        let open = StageBatch { buffer: vec![0; BATCH_BYTES], ..StageBatch::default() };
        Self {
            stage,
            pool,
            reporter,
            is_wanted: Box::new(is_wanted),
            staged,
            subfolders,
            open,
            writing,
        }
    }

    fn send(&mut self) -> Result<()> {
        self.reporter.check_cancelled()?;
        let (batch, stage) = (std::mem::take(&mut self.open), self.stage);
        self.writing.push_back(self.pool.submit(move || write_batch(batch, stage)));
        let is_full = self.writing.len() >= self.pool.depth(4);
        let oldest = self.writing.pop_front_if(|ticket| is_full || ticket.is_ready());
        self.open.buffer = oldest
            .map_or_else(|| Ok(vec![0; BATCH_BYTES]), JobHandle::wait)
            .context("write", &self.stage.shown)?;
        Ok(())
    }

    /// Waits until all that was taken is in its files.
    pub(super) fn flush(&mut self) -> Result<()> {
        self.send()?;
        self.writing
            .drain(..)
            .try_for_each(|ticket| ticket.wait().map(drop))
            .context("write", &self.stage.shown)
    }

    fn take_whole(&mut self, id: MemberId, content: &mut MemberContent) -> Result<io::Result<()>> {
        if content.size as usize > BATCH_BYTES - self.open.filled
            || self.open.writes.len() >= FILES_PER_FOLDER
        {
            self.send()?;
        }
        let StageBatch { buffer, filled, writes } = &mut self.open;
        let (start, metadata) = (*filled, self.stage.applier.plain(content.metadata));
        loop {
            match content.next_stretch(&mut buffer[*filled..]) {
                Ok(Stretch::Data(length)) => *filled += length,
                end => {
                    return Ok(
                        end.map(|_| writes.push(StageWrite::Whole(id, start..*filled, metadata)))
                    );
                }
            }
        }
    }

    fn take_in_parts(
        &mut self,
        id: MemberId,
        content: &mut MemberContent,
    ) -> Result<io::Result<()>> {
        let create = || {
            let file = self.stage.create(staged_id(id), &mut self.stage.folder.cursor())?;
            if content.has_holes() {
                allow_holes(&file);
                file.set_len(content.size)?;
            }
            io::Result::Ok(Arc::new(file))
        };
        let (file, mut offset) = (create().context("write", &self.stage.shown)?, 0);
        loop {
            if self.open.filled == BATCH_BYTES {
                self.send()?;
            }
            let StageBatch { buffer, filled, writes } = &mut self.open;
            match content.next_stretch(&mut buffer[*filled..]) {
                Ok(Stretch::Data(length)) => {
                    match writes.last_mut() {
                        Some(StageWrite::Part(last, at, range))
                            if Arc::ptr_eq(last, &file) && *at + range.len() as u64 == offset =>
                        {
                            range.end += length
                        }
                        _ => writes.push(StageWrite::Part(
                            file.clone(),
                            offset,
                            *filled..*filled + length,
                        )),
                    }
                    (*filled, offset) = (*filled + length, offset + length as u64);
                }
                Ok(Stretch::Hole(length)) => offset += length,
                end => {
                    close_if_last(file).context("write", &self.stage.shown)?;
                    // Each such file holds a descriptor until its batch is written.
                    return self.send().map(|()| end.map(drop));
                }
            }
        }
    }
}

impl ContentSink for StageWriter<'_, '_> {
    fn wants(&self, id: MemberId, name: &[u8]) -> bool {
        (self.is_wanted)(id, name)
    }

    fn take(&mut self, id: MemberId, content: &mut MemberContent) -> Result<io::Result<()>> {
        if content.size == 0 {
            return Ok(Ok(()));
        }
        if self.subfolders.insert(staged_id(id).subfolder()) {
            self.stage.create_subfolder(staged_id(id))?;
        }
        let is_small = content.size <= BATCH_BYTES as u64 / 2 && !content.has_holes();
        let taken =
            if is_small { self.take_whole(id, content)? } else { self.take_in_parts(id, content)? };
        Ok(taken.map(|()| _ = self.staged.insert(id)))
    }
}

fn close_if_last(file: Arc<File>) -> io::Result<()> {
    Arc::into_inner(file).map_or(Ok(()), close)
}

fn write_batch(
    StageBatch { buffer, writes, .. }: StageBatch,
    stage: &Stage,
) -> io::Result<Vec<u8>> {
    let mut cursor = stage.folder.cursor();
    for write in writes {
        match write {
            StageWrite::Whole(id, range, metadata) => {
                stage.write_whole(staged_id(id), &buffer[range], metadata, &mut cursor)?
            }
            StageWrite::Part(file, offset, range) => {
                file.write_all_at(&buffer[range], offset).and_then(|()| close_if_last(file))?
            }
        }
    }
    Ok(buffer)
}
