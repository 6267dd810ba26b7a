//! `create` and `add`: a snapshot of paths on disk.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Mutex;

use rustc_hash::FxHashSet;

use super::plan::snapshot::Plan;
use super::plan::survey::Request;
use super::plan::{emptiness, update};
use super::stream::{Sources, Stream};
use crate::archive::dedup::delta::{FileStat, IncomingFile, IncomingId};
use crate::archive::snapshots::reader::Reader;
use crate::archive::write::batch::{BATCH_CAPACITY, Batch};
use crate::archive::write::packer::Packer;
use crate::archive::write::pipeline::WritePipeline;
use crate::archive::write::writer::Writer;
use crate::common::error::{Context, Result, describe};
use crate::common::metadata::{EntryKind, Metadata, Timestamp};
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Remedy, Report};
use crate::common::threads::pool::{lock, with_pool};
use crate::disk::source::inputs::Inputs;
use crate::disk::source::listing::Found;
use crate::disk::source::read::{Dense, InputFile, MAX_SURPLUS, Reading};
use crate::format::entry::Entry;
use crate::format::frame::FrameId;
use crate::ops::destination::privacy::Privacy;
use crate::ops::destination::request::{Mode, WriteContext};
use crate::ops::destination::transaction::{self, Transaction};
use crate::ops::options::{Settings, WriteOptions};
use crate::paged::list::Held;
use crate::platform::file::cache_misses;
use crate::platform::os_str;
use crate::platform::status::Status;

/// Half a batch, so that files that have grown since the walk mostly still fit.
const BATCH_BYTES: u64 = BATCH_CAPACITY as u64 / 2;
const BATCH_FILES: usize = 256;
/// A batch checks for a cold page cache once in this many files.
const FILES_PER_CACHE_CHECK: usize = 8;

pub(crate) fn back_up(
    archive: &Path,
    mode: Mode,
    Sources { paths, stream }: Sources,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    let reporter = Reporter::new(&settings.monitor);
    let name = stream.as_ref().map(|stream| stream.name.as_path());
    let context = WriteContext { archive, options, settings, reporter: &reporter };
    let mut request = Request::new(context, &paths, name)?;
    // A snapshot is dated by the start of its run, however long that takes.
    let date = options.date();
    let write = |Transaction { mut output, starting_point, baseline }: Transaction| {
        let mut survey = request.survey(&baseline)?;
        let plan = &Plan::new(&request, &mut survey, &baseline)?;
        let Plan { survey, update, omissions, sources, .. } = plan;
        output.lineage.sources.clone_from(sources);
        if output.cipher().is_none() {
            let privacy = Privacy::of_survey(survey, &request.inputs, archive);
            let privacy = privacy.with_entries(baseline.previous.entries());
            privacy.impose_on(&mut output, &baseline.own_files, settings)?;
        }
        let expected = survey.streamed().next().is_none().then_some(update.distinct_size);
        reporter.begin(expected.map_or(0, |_| update.size));
        let packer = Packer::new(&options.method, expected);
        let (grown, privacy) = Default::default();
        let (inputs, failed) = (&request.inputs, Mutex::new(survey.unreachable.clone()));
        let backup = Backup { plan, inputs, options, reporter: &reporter, grown, privacy, failed };
        with_pool(settings.threads(packer.memory_per_thread(expected)), |pool| {
            let mut pipeline = WritePipeline::new(Writer::new(
                &mut output,
                starting_point,
                packer,
                pool,
                &reporter,
            ));
            if !options.no_delta {
                let files = || {
                    let streams = survey.streamed().zip(update.files.len()..);
                    let streams = streams.map(|(name, id)| incoming_stream(IncomingId(id), name));
                    update.files.iter().map(|found| incoming(&found)).chain(streams)
                };
                pipeline.expect(files, |name| survey.listing.get(name).is_none())?;
            }
            // Removals wait until the end, or a checkpoint could have a moved file under neither of its
            // names.
            let can_wait =
                |entry: &Held<Entry>| options.checkpoint.is_some() && !survey.is_displaced(entry);
            let writer = pipeline.drain()?;
            plan.gone
                .iter()
                .filter(|it| !can_wait(it))
                .try_for_each(|entry| writer.remove(&entry.name))?;
            if let Some(interval) = options.checkpoint {
                let last_complete = baseline.reader.map_or(Ok(None), Reader::last_complete)?;
                writer.coverage = omissions.while_unfinished(last_complete.map(|it| it.number));
                pipeline.keep_checkpoints(interval);
            }
            plan.ready_entries().try_for_each(|entry| pipeline.put(entry))?;
            backup.store_files(&mut pipeline)?;
            backup.store_streams(stream, date, &mut pipeline)?;
            let writer = pipeline.drain()?;
            lock(&backup.privacy).impose_on(writer.output, &baseline.own_files, settings)?;
            let mut failed = std::mem::take(&mut *lock(&backup.failed));
            failed.append(&mut writer.take_skipped()?);
            for old in
                plan.gone.iter().filter(can_wait).chain(plan.outdated_by(&failed).into_items())
            {
                writer.remove(&old.name)?;
            }
            writer.coverage = omissions.coverage(archive, &failed);
            backup.report_damaged(pipeline.damaged_blocks());
            settings.refuse_cautions(archive, &reporter)?;
            Ok(pipeline.commit(date.seconds, &options.annotation())?.figures)
        })
    };
    let figures = transaction::run(context, mode, write)?;
    Ok(reporter.finish(figures))
}

/// `found` must be one of the files to read.
fn incoming(found: &Held<Found>) -> IncomingFile {
    let Status { size, modified, id, .. } = found.status;
    let stat = Some(FileStat { size, modified, inode: id.inode });
    IncomingFile { id: IncomingId(found.position), name: found.name.clone(), stat }
}

fn incoming_stream(id: IncomingId, name: &[u8]) -> IncomingFile {
    IncomingFile { id, name: name.into(), stat: None }
}

struct Backup<'a> {
    inputs: &'a Inputs,
    plan: &'a Plan<'a>,
    options: &'a WriteOptions,
    reporter: &'a Reporter,
    /// Files that no longer fit the batch that was planned for them.
    grown: Mutex<Vec<Held<Found>>>,
    /// Who may read the files that have turned out to have an ACL or a new mode.
    privacy: Mutex<Privacy>,
    /// The names that could not be stored.
    failed: Mutex<Vec<Box<[u8]>>>,
}

impl<'a> Backup<'a> {
    fn store_files<'env>(&'env self, pipeline: &mut WritePipeline<'_, 'env, '_>) -> Result<()> {
        let mut files = self.plan.update.files.iter().peekable();
        loop {
            let mut bytes = 0;
            let mut fits = |found: &Held<Found>| {
                bytes = found.status.size.saturating_add(bytes);
                bytes <= BATCH_BYTES
            };
            let small = std::iter::from_fn(|| files.next_if(&mut fits)).take(BATCH_FILES);
            let small = Vec::from_iter(small);
            if !small.is_empty() {
                pipeline.delegate(move |batch| self.fill(batch, &small))?;
            } else if let Some(large) = files.next() {
                self.store_large(&large, pipeline)?;
            } else {
                break;
            }
        }
        pipeline.drain()?;
        let mut grown = std::mem::take(&mut *lock(&self.grown));
        // The workers have listed them in no fixed order.
        grown.sort_by_key(|found| found.position);
        grown.iter().try_for_each(|found| self.store_large(found, pipeline))
    }

    /// Once a file has had to come from the disk, all that follow are asked for together. The disk then works
    /// on many at once, and not on one for each thread. That costs a second opening, so it is not done while
    /// the cache is warm.
    fn fill(&self, batch: &mut Batch, files: &[Held<Found>]) {
        let mut misses_while_warm = Some(cache_misses());
        for (index, found) in files.iter().enumerate() {
            if index % FILES_PER_CACHE_CHECK == 1
                && misses_while_warm.take_if(|before| *before != cache_misses()).is_some()
            {
                let opened = files[index..]
                    .iter()
                    .map(|found| InputFile::open(self.inputs, found, self.reporter));
                opened.flatten().for_each(|file| file.announce());
            }
            self.store_small(found, batch);
        }
    }

    fn store_small(&self, found: &Held<Found>, batch: &mut Batch) {
        let now = Timestamp::now();
        let result = InputFile::open(self.inputs, found, self.reporter).and_then(|mut file| {
            if file.status.size > batch.room() || !batch.read_whole(incoming(found), &mut file)? {
                lock(&self.grown).push(found.clone().detached());
            } else {
                batch.end_file(self.names(found, &file, now));
            }
            Ok(())
        });
        self.report_unreadable(found, result);
    }

    fn store_large(&self, found: &Held<Found>, pipeline: &mut WritePipeline) -> Result<()> {
        pipeline.begin_file(incoming(found))?;
        let now = Timestamp::now();
        let result = match InputFile::open(self.inputs, found, self.reporter) {
            Ok(mut file) => match pipeline.read_file(&mut file)? {
                Ok(()) => return pipeline.end_file(self.names(found, &file, now)),
                failure => failure,
            },
            Err(error) => Err(error),
        };
        self.report_unreadable(found, result);
        Ok(())
    }

    fn report_unreadable(&self, found: &Found, result: io::Result<()>) {
        let Err(error) = result else { return };
        let others = self.plan.update.other_names(found);
        let others =
            Vec::from_iter(others.iter().filter_map(|it| self.plan.survey.listing.get(it)));
        for found in [found].into_iter().chain(others.iter().map(|other| &**other)) {
            let message = format!("cannot read: {}", describe(&error));
            // A new file that is deleted during the run, such as a temporary one, does not make the snapshot
            // incomplete.
            if self.plan.baseline.previous.get(&found.name).is_none()
                && self.inputs.has_been_deleted(found, &error)
            {
                self.reporter.warn(ProblemKind::Unreadable, &found.name, message);
            } else {
                self.fail(&found.name, message);
            }
        }
    }

    fn fail(&self, name: &[u8], message: impl std::fmt::Display) {
        self.reporter.warn(ProblemKind::Unreadable, name, message);
        lock(&self.failed).push(name.into());
    }

    /// Names the files that were not read anew, and whose content lies in one of the damaged `blocks`.
    fn report_damaged(&self, blocks: &[FrameId]) {
        if blocks.is_empty() {
            return;
        }
        let Plan { survey, update, .. } = self.plan;
        let read =
            FxHashSet::from_iter(update.names_to_read().chain(survey.streamed().map(Box::from)));
        for old in self.plan.baseline.previous.entries() {
            let is_replaced = || {
                read.contains(&*old.name)
                    || self.plan.gone.contains(old.position)
                    || survey.listing.get(&old.name).is_some_and(|now| !now.status.is(old.kind()))
            };
            if old.data().any(|(block, _)| blocks.contains(&block.id)) && !is_replaced() {
                let message = "it was not read again, and its stored content is damaged";
                self.reporter.problem(
                    Problem::new(ProblemKind::Damage, &old.name, message)
                        .with_remedy(Remedy::Rescan),
                );
            }
        }
    }

    /// The names and metadata of a file that has been read since `opened`.
    fn names(
        &self,
        found: &Found,
        file: &InputFile,
        opened: Timestamp,
    ) -> Vec<(Box<[u8]>, Metadata)> {
        let attributes = file.attributes();
        if let Err(error) = &attributes {
            let message = format!("cannot read the extended attributes: {}", describe(error));
            self.reporter.warn(ProblemKind::Unreadable, &found.name, message);
        }
        let reading = file.reading();
        let warn =
            |message: &str| self.reporter.warn(ProblemKind::ChangedWhileRead, &found.name, message);
        match reading {
            Reading::Exact | Reading::Unsized => {}
            Reading::Changed => warn("changed while it was read; what was read is stored"),
            Reading::Short => warn("ends before its size; what was read is stored"),
            Reading::Endless => {
                let stored = MAX_SURPLUS >> 20;
                warn(&format!("goes on past its size; only {stored} MiB of that are stored"));
            }
        }
        // Without a stamp, the next `add` reads the file again.
        let stamp = file.status.stamp(opened).filter(|_| {
            reading == Reading::Exact && attributes.is_ok() && !self.options.reproducible
        });
        let attributes = attributes
            .unwrap_or_else(|_| update::stored_attributes(self.plan.baseline.previous, found));
        let metadata = update::metadata(&file.status, attributes, &self.plan.owners);
        let mut metadata =
            Metadata { stamp, modified: self.options.clamp(metadata.modified), ..metadata };
        if !metadata.attributes.is_empty() || metadata.mode != found.status.mode {
            lock(&self.privacy).add_entry(EntryKind::File, &metadata);
        }
        let others = self.plan.update.other_names(found);
        if file.status.id != found.status.id {
            // The other names may still be the old inode, whose content was not read.
            others.iter().for_each(|other| {
                self.fail(other, "skipped: its other name was replaced during the run")
            });
            return vec![(found.name.clone(), metadata)];
        }
        metadata.link_group = self.plan.update.link_group(found);
        let copies = std::iter::repeat_n(metadata, 1 + others.len());
        [found.name.clone()].into_iter().chain(others.iter().cloned()).zip(copies).collect()
    }

    /// A special file that cannot be read is skipped with a warning. If the stream fails, the backup fails.
    fn store_streams(
        &self,
        stream: Option<Stream>,
        modified: Timestamp,
        pipeline: &mut WritePipeline,
    ) -> Result<()> {
        let (survey, first) = (self.plan.survey, self.plan.update.files.len());
        for (special, id) in survey.special_files.iter().zip(first..) {
            let stored = match special.open() {
                Ok((file, status)) => {
                    let metadata = Metadata {
                        modified,
                        ..update::metadata(&status, Box::default(), &self.plan.owners)
                    };
                    self.store_stream(IncomingId(id), &special.name, file, metadata, pipeline)?
                }
                Err(error) => Err(error),
            };
            if let Err(error) = stored {
                self.fail(&special.name, format_args!("cannot read: {}", describe(&error)));
            }
        }
        let Some((stream, name)) = stream.zip(survey.stream_name.as_ref()) else { return Ok(()) };
        // Private, since what comes through a pipe is often a database.
        let metadata = Metadata {
            mode: 0o600,
            owner: self.plan.owners.current(),
            modified,
            ..Metadata::default()
        };
        let id = IncomingId(first + survey.special_files.len());
        let stored = self.store_stream(id, name, stream.content, metadata, pipeline);
        // The signal that stops this process may have reached the stream's producer first.
        #[cfg(feature = "signals")]
        crate::platform::signals::let_arrive();
        self.reporter.check_cancelled()?;
        stored?.context("read the input for it", os_str(name))
    }

    /// The inner error is a failure to read `content`.
    fn store_stream(
        &self,
        id: IncomingId,
        name: &[u8],
        content: impl Read,
        metadata: Metadata,
        pipeline: &mut WritePipeline,
    ) -> Result<io::Result<()>> {
        pipeline.begin_file(incoming_stream(id, name))?;
        let mut counted = content.take(u64::MAX);
        if let Err(error) = pipeline.read(&mut Dense(&mut counted))? {
            return Ok(Err(error));
        }
        if counted.limit() == u64::MAX
            && !self.options.allow_empty
            && emptiness::had_content(self.plan.baseline.last_backup(), name)
        {
            let why = "no bytes were read for it, though it had content in the last backup";
            return Err(emptiness::no_content(name, why));
        }
        pipeline.end_file(vec![(name.into(), metadata)]).map(Ok)
    }
}
