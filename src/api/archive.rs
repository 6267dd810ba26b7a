//! An open archive as a whole.

use std::fmt;
use std::path::Path;

use crate::archive::read::block_cache::BlockCache;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::selection::Selection;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, Report};
use crate::ops::inspect::info::{self, Info};
use crate::ops::inspect::verify;
use crate::ops::options::Settings;

/// An archive, open for reading. It shows what was there when it was opened, whatever is added later.
pub struct Archive {
    pub(crate) reader: Reader,
    pub(crate) settings: Settings,
    /// All that will be read of its snapshots, if that is known.
    pub(super) focus: Option<Selection>,
    /// For the files that are opened.
    pub(super) cache: BlockCache,
    /// What has been unpacked from a pipe.
    #[cfg(feature = "foreign")]
    pub(super) staged: Option<std::sync::Arc<crate::ops::extract::StagedSnapshot>>,
}

impl Archive {
    /// Opens the archive at `path`: a file, a folder of volumes, a URL, or `-` for standard input.
    ///
    /// If a server fails for good, or a volume that is needed is pruned or replaced, all further calls fail too, and it
    /// must be opened anew. A damaged archive opens; [`Snapshot::problems`](crate::Snapshot::problems) and each [`Report`] then say so.
    pub fn open(path: impl AsRef<Path>, settings: &Settings) -> Result<Self> {
        Self::of_reader(Reader::open(path.as_ref(), &settings.password)?, settings)
    }

    pub(crate) fn of_reader(mut reader: Reader, settings: &Settings) -> Result<Self> {
        reader.series = settings.series()?;
        reader.check_series()?;
        let reporter = Reporter::new(&settings.monitor);
        reporter.problems(settings.cautions_about(&reader).as_slice());
        settings.refuse_cautions(&reader.unpacker.raw.path, &reporter)?;
        if !settings.no_cache {
            reader.unpacker.start_caching();
        }
        Ok(Self {
            reader,
            settings: settings.clone(),
            focus: None,
            cache: BlockCache::new(),
            #[cfg(feature = "foreign")]
            staged: None,
        })
    }

    /// Says that only `selection` will be read of its snapshots. Listing one then takes time by the size of that
    /// part, and not of the whole tree.
    ///
    /// Such a snapshot may lack all other entries, and so refuses to work on any other selection.
    pub fn focus_on(&mut self, selection: &Selection) {
        self.focus = Some(selection.clone());
    }

    /// A reporter whose report starts out with the cautions of opening.
    pub(crate) fn reporter(&self) -> Reporter {
        let reporter = Reporter::new(&self.settings.monitor);
        self.settings
            .cautions_about(&self.reader)
            .into_iter()
            .for_each(|caution| reporter.recall(caution));
        reporter
    }

    /// The numbers of the snapshots, oldest first. The last may be unfinished. An unfinished one that
    /// a later snapshot has followed is not listed, though [`Self::snapshot`] opens it by its number.
    pub fn snapshots(&self) -> Result<Vec<u64>> {
        Ok(self.reader.snapshots(&mut Vec::new())?.iter().map(|each| each.number.0).collect())
    }

    /// Its snapshots with their dates and sizes, and where its space goes. No file content is read.
    pub fn info(&self) -> Result<Info> {
        info::info(&self.reader, &self.reporter())
    }

    /// Checks every byte of the archive and the CRC32 of every entry, in all snapshots.
    pub fn verify(&self) -> Result<Report> {
        let reporter = self.reporter();
        let (unpacker, figures) =
            (&self.reader.unpacker, verify::verify(&self.reader, &self.settings, &reporter)?);
        if self
            .reader
            .last_of_any_series(|it| Ok(self.reader.is_chosen(it)))?
            .map_or(Ok(false), |it| it.is_checkpoint(unpacker))?
        {
            let message = "its last snapshot is a checkpoint, so the last backup has not finished";
            reporter.problem(Problem::caution_about(&unpacker.raw.path, message));
            self.settings.refuse_cautions(&unpacker.raw.path, &reporter)?;
        }
        Ok(reporter.finish(figures))
    }
}

impl fmt::Debug for Archive {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Archive").field(&self.reader.unpacker.raw.path).finish()
    }
}
