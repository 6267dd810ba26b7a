//! Reading tar, zip and 7z files as they are.

use std::fmt;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use super::archive::Archive;
use crate::archive::frames::piped::receiver::Receiver;
use crate::archive::frames::raw::RawArchive;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::selection::Selection;
use crate::common::error::{Error, Result};
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::foreign::peeking::PeekReader;
use crate::format::entry::Entry;
use crate::ops::convert::foreign::input::{ForeignFormat, ForeignInput};
use crate::ops::convert::foreign::{cat, reading};
use crate::ops::extract::{ExtractOptions, StagedSnapshot, extract_foreign};
use crate::ops::inspect::piped_check;
use crate::ops::options::Settings;
use crate::store::{self, FileBytes};

/// An archive in whichever format it has turned out to be.
#[derive(Debug)]
pub enum AnyArchive {
    /// In lzar's own.
    Native(Box<Archive>),
    /// In another.
    Foreign(Box<ForeignArchive>),
}

/// What an archive is opened for. One that comes through a pipe can then be read as it arrives.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Task<'a> {
    /// Anything. All of a pipe is first copied to a temporary file.
    Any,
    /// Listing its snapshots and their entries.
    List,
    /// [`Archive::verify`] or [`Snapshot::verify`](crate::Snapshot::verify).
    Verify,
    /// One call of [`Snapshot::extract`](crate::Snapshot::extract) with this target and these options.
    /// Until then, or until the archive is dropped, the content waits in a private folder in the target.
    Extract(&'a Path, &'a ExtractOptions),
}

impl Task<'_> {
    /// Does what needs the blocks, as they arrive.
    fn begin(
        self,
        receiver: &mut Receiver,
        settings: &Settings,
        reporter: &Reporter,
    ) -> Result<Option<Arc<StagedSnapshot>>> {
        match self {
            Self::Any => Ok(None),
            Self::List => receiver.pass_over_blocks().map(|()| None),
            Self::Verify => piped_check::check_blocks(receiver, settings).map(|()| None),
            Self::Extract(target, options) => {
                StagedSnapshot::receive(receiver, target, options, settings, reporter)
            }
        }
    }
}

impl AnyArchive {
    /// As [`Archive::open`], but a tar, zip or 7z file opens too. The content tells the format.
    pub fn open(path: impl AsRef<Path>, settings: &Settings) -> Result<Self> {
        Self::open_for(path, Task::Any, settings)
    }

    /// The same for one task. If an lzar archive comes through a pipe, this does most of that task's work, and the
    /// result is good for nothing else, since the content is not kept.
    pub fn open_for(path: impl AsRef<Path>, task: Task, settings: &Settings) -> Result<Self> {
        // A pipe is unlocked twice: by its first key frames, and in the end by all.
        let (path, password) = (path.as_ref(), &settings.password.remembering());
        let foreign = |input| {
            Ok(Self::Foreign(Box::new(ForeignArchive { input, settings: settings.clone() })))
        };
        let whole = |bytes| (RawArchive::new(path, bytes), None);
        let (raw, staged) = match store::open_pipe(path)?.map(PeekReader::new) {
            None => whole(store::locate(path, None)?.open()?),
            Some(mut stream) => match (ForeignFormat::of_stream(&mut stream, path)?, task) {
                (Some(format), _) => {
                    return foreign(ForeignInput::stream(path.into(), stream, format, password));
                }
                (None, Task::Any) => whole(FileBytes::of_stream(&mut stream)?),
                (None, task) => {
                    let reporter = &Reporter::new(&settings.monitor);
                    let mut receiver =
                        Receiver::new(stream, path, password, settings.max_size, reporter);
                    let staged = task.begin(&mut receiver, settings, reporter)?;
                    (receiver.finish()?, staged)
                }
            },
        };
        // Damage can make an lzar archive start like anything else, so that is tried first.
        match Reader::for_reading(raw.reopen(), password) {
            Err(error @ Error::NotAnArchive { .. }) => {
                let format = ForeignFormat::of_stored(&raw)?.ok_or(error)?;
                foreign(ForeignInput::stored(raw, format, password))
            }
            reader => {
                let archive = Archive::of_reader(reader?, settings)?;
                Ok(Self::Native(Box::new(Archive { staged, ..archive })))
            }
        }
    }
}

/// A tar, zip or 7z file. Each operation goes through it once and uses it up, since it may be a pipe.
///
/// It holds the tree that extracting all its members in turn would leave. Members whose names lead out
/// of that tree are skipped, and so are those with a method that lzar lacks; the report names each.
pub struct ForeignArchive {
    input: ForeignInput<'static>,
    settings: Settings,
}

/// The entries of a [`ForeignArchive`].
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report says if entries may be missing"]
pub struct ForeignListing {
    /// Each folder is followed by what it holds. They have no CRC32 and no codecs.
    pub entries: Vec<Entry>,
    /// What was met on the way.
    pub report: Report,
}

impl ForeignArchive {
    /// Lists some of its entries. All of a tar must be read for that.
    pub fn list(mut self, selection: &Selection) -> Result<ForeignListing> {
        let reporter = Reporter::new(&self.settings.monitor);
        let entries = reading::list(&mut self.input, selection, &self.settings, &reporter)?;
        let report = reporter.finish(Report { entries: entries.len() as u64, ..Report::default() });
        Ok(ForeignListing { entries, report })
    }

    /// As [`Snapshot::extract`](crate::Snapshot::extract), except that `delete` is refused.
    ///
    /// No file gets its name before the whole archive has been read. If a checksum over the whole fails, none does.
    pub fn extract(self, target: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        let options = &options.aimed_at(target.as_ref())?;
        self.run(|input, settings, reporter| {
            extract_foreign(input, target.as_ref(), options, settings, reporter)
        })
    }

    /// As [`Snapshot::cat`](crate::Snapshot::cat), except that the files of one path come in the archive's order, and
    /// that content is written before its checksum is known. So use the output only if the report is complete.
    pub fn cat(self, selection: &Selection, mut output: impl Write) -> Result<Report> {
        self.run(|input, settings, reporter| {
            cat::cat(input, selection, &mut output, settings, reporter)
        })
    }

    /// Decodes all of it, and checks the checksums that its format has. A plain tar has none for content.
    pub fn verify(self) -> Result<Report> {
        self.run(reading::verify)
    }

    fn run(
        mut self,
        operation: impl FnOnce(&mut ForeignInput, &Settings, &Reporter) -> Result<Report>,
    ) -> Result<Report> {
        let reporter = Reporter::new(&self.settings.monitor);
        operation(&mut self.input, &self.settings, &reporter)
            .map(|figures| reporter.finish(figures))
    }
}

impl fmt::Debug for ForeignArchive {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("ForeignArchive").field(&self.input.name).finish()
    }
}
