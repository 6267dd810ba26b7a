//! `extract` from a pipe: the first snapshot goes to a stage as it arrives, and the usual steps follow once the pipe has ended.
//!
//! A planned file that is in the stage is then renamed. Any other is written or compared as usual, from blocks that are
//! put together again out of the staged files.

mod places;
mod stager;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashSet;

use self::places::Places;
use self::stager::{FileKey, StagedFiles, Stager};
use super::options::ExtractOptions;
use super::plan::delete_extra::ExtraSearch;
use super::plan::links::{Files, ItemId};
use super::plan::{Action, Item};
use super::request::Request;
use super::staging::stage::Stage;
use super::write::restorer::Restorer;
use super::write::{pipeline, steps};
use crate::archive::frames::passed::DecodedBlocks;
use crate::archive::frames::piped::delivery::Delivery;
use crate::archive::frames::piped::receiver::Receiver;
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::{Context, Result};
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::{lock, with_pool};
use crate::disk::cleanup::Undo;
use crate::disk::restore::target::Target;
use crate::format::entry::{BlockRef, Span};
use crate::ops::options::Settings;
use crate::platform::file::AtOffset;

/// The content of the blocks that have gone by. Dropping it removes them.
pub(crate) struct StagedSnapshot {
    stage: Stage,
    places: Places,
    files: StagedFiles,
    /// As it was before it got the stage.
    target: Target,
    pub(crate) folder: PathBuf,
    /// Removes the folders that were made for the stage, unless it comes to an extraction.
    unmaking: Mutex<Option<Undo>>,
}

impl StagedSnapshot {
    /// Takes from `receiver` the blocks before the first commit. None if it takes nothing.
    pub(crate) fn receive(
        receiver: &mut Receiver,
        folder: &Path,
        options: &ExtractOptions,
        settings: &Settings,
        reporter: &Reporter,
    ) -> Result<Option<Arc<Self>>> {
        let options = options.aimed_at(folder)?;
        // A chosen file may use the bytes of any other, so all would need room in the target. And extra files are to
        // make room before anything is written.
        let is_for_all = options.selection.paths.is_empty() && options.selection.exclude.is_empty();
        if !is_for_all || options.delete {
            return Ok(None);
        }
        // Most of what later snapshots add to a long history is no part of the last.
        receiver.stops_at_a_commit = true;
        let Some(memory) = receiver.decoding_memory()? else { return Ok(None) };
        let Ok(mut staged) = Self::new(folder, &options) else { return Ok(None) };
        let stage = &staged.stage;
        (staged.places, staged.files) = with_pool(settings.threads(memory), |pool| {
            let mut stager = Stager::new(stage, pool, reporter);
            let mut jobs = OrderedMap::new(pool, 1, |it: Delivery| (it.decode(), it));
            while let Some((decoded, delivery)) = receiver.next_of(&mut jobs)? {
                match (delivery.block, &decoded) {
                    (Some(block), Some(_)) => receiver.omit(&block)?,
                    (Some(block), None) => receiver.keep(&block)?,
                    (None, _) => {}
                }
                receiver.count(decoded.as_ref().map(|it| it.shape));
                stager.take(decoded, delivery.files)?;
            }
            stager.finish()
        })?;
        let staged = Arc::new(staged);
        receiver.passed.content = Some(staged.clone());
        Ok(Some(staged))
    }

    fn new(folder: &Path, options: &ExtractOptions) -> Result<Self> {
        let missing = folder.ancestors().take_while(|it| it.symlink_metadata().is_err());
        let missing = Vec::from_iter(missing.map(PathBuf::from));
        let target = Target::open(folder)?;
        let stage = Stage::inside(&target, folder, options)?;
        let unmaking = Undo::new(move || missing.iter().for_each(|it| _ = std::fs::remove_dir(it)));
        let ((places, files), unmaking) = (Default::default(), Mutex::new(Some(unmaking)));
        Ok(Self { stage, places, files, target, folder: folder.into(), unmaking })
    }

    /// The target, which stays from now on.
    pub(super) fn take_target(&self) -> Target {
        lock(&self.unmaking).take().into_iter().for_each(Undo::dismiss);
        self.target.clone()
    }

    pub(super) fn extract(
        &self,
        request: &Request,
        extras: Option<ExtraSearch>,
        unpacker: &Unpacker,
    ) -> Result<Report> {
        let restore = |files: &Files, to: &Restorer| self.restore(unpacker, files, to);
        steps::run(request, extras, &restore, Some(&|| self.stage.remove()))
    }

    fn restore(&self, unpacker: &Unpacker, planned: &Files, restorer: &Restorer) -> Result<()> {
        let applier = restorer.request.options.applier(&self.target);
        let mut taken = FxHashSet::default();
        let find = |item: &Item| {
            let (id, content) = self.files.get(&FileKey::of(item.entry)?)?;
            // A later snapshot may have changed the metadata, and what was given cannot always be taken back.
            let is_due = |given| applier.plain(&item.entry.metadata) == Some(given);
            let fits = matches!(item.action, Action::Create(_))
                && item.entry.file() == Some(content)
                && content.data().all(|(block, _)| unpacker.has_passed(block.id))
                && self.stage.metadata_of(*id).is_none_or(is_due);
            (fits && taken.insert(*id)).then_some(*id)
        };
        let staged = Vec::from_iter(planned.items.iter().map(find));
        let place = || {
            let all = (0..).map(ItemId).zip(&planned.items).zip(&staged);
            let found = all.filter_map(|((id, item), staged)| Some((id, item, (*staged)?)));
            self.stage.place(found.collect(), restorer)
        };
        let is_staged = |id: ItemId| staged[id.0 as usize].is_some();
        pipeline::restore_except(unpacker, planned, restorer, &is_staged, &place)
    }

    fn read_block(&self, block: BlockRef, bytes: &mut [u8]) -> io::Result<()> {
        let (mut cursor, mut start) = (self.stage.folder.cursor(), 0);
        while start < block.length {
            let rest = Span { start, length: block.length - start };
            let place = self.places.first_of(block.id, rest).ok_or(io::ErrorKind::NotFound)?;
            let part = &mut bytes[start as usize..][..place.length as usize];
            self.stage.open(place.file, &mut cursor)?.read_exact_at(part, place.offset)?;
            start += place.length;
        }
        Ok(())
    }
}

impl DecodedBlocks for StagedSnapshot {
    fn read(&self, block: BlockRef, bytes: &mut [u8]) -> Result<bool> {
        let read = self.places.has(block).then(|| self.read_block(block, bytes));
        Ok(read.transpose().context("read", &self.stage.shown)?.is_some())
    }
}
