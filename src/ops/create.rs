//! `create` and `add`: a snapshot of paths on disk.

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::cautions::Review;
use super::options::{Settings, WriteOptions};
use super::stream::Stream;
use super::transaction::{self, Mode, Transaction};
use super::update::{self, Update};
use crate::archive::delta::{Arrival, ArrivalId, Seen};
use crate::archive::intake::{BATCH_CAPACITY, Batch, Intake};
use crate::archive::packer::Packer;
use crate::archive::tree::Tree;
use crate::archive::writer::Writer;
use crate::common::error::{Context, Error, Result, describe};
use crate::common::metadata::{EntryKind, Metadata, Timestamp};
use crate::common::monitor::Reporter;
use crate::common::name::{self, Escaped};
use crate::common::pattern::Exclusions;
use crate::common::pool::{lock, with_pool};
use crate::common::report::Report;
use crate::disk::inputs::Inputs;
use crate::disk::listing::{Found, Listing};
use crate::disk::owners::Owners;
use crate::disk::read::{Dense, InputFile, MAX_SURPLUS, Reading};
use crate::disk::walk::{self, Limits};
use crate::format::entry::{Entry, name_fault};
use crate::platform::os_str;
use crate::platform::status::Status;

/// Half a batch, so that files that have grown since the walk mostly still fit.
const BATCH_BYTES: u64 = BATCH_CAPACITY as u64 / 2;
const BATCH_FILES: usize = 256;

pub(crate) fn back_up(
    archive: &Path,
    mode: Mode,
    paths: &[PathBuf],
    stream: Option<Stream>,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    let reporter = Reporter::new(&settings.monitor);
    let inputs = gather(paths, stream.is_some(), options, &reporter)?;
    let exclusions = Exclusions::new(&options.exclude)?;
    let figures = transaction::run(
        archive,
        mode,
        options,
        settings,
        &reporter,
        |Transaction { mut output, starting_point, own_files, stranded }| {
            let limits = Limits {
                exclusions: &exclusions,
                gitignore: options.gitignore,
                one_file_system: options.one_file_system,
                own_files,
            };
            let previous = starting_point.previous;
            let mut listing = walk::walk(&inputs, &limits, settings.threads(0), &reporter)?;
            update::settle_broken_links(&mut listing, previous, &reporter);
            let stream_name = stream
                .as_ref()
                .map(|stream| name_for_stream(&stream.name, &listing))
                .transpose()?;
            let synced = if options.sync { inputs.names() } else { Default::default() };
            let is_synced =
                |name: &[u8]| name::is_within_any(name, &synced) && listing.has_seen(name);
            let is_settled = |name: &[u8]| {
                listing.get(name).is_some()
                    || stream_name.as_deref() == Some(name)
                    || is_synced(name)
            };
            stranded.caution_unless(is_settled, &reporter);
            let gone = removals(&listing, &inputs, previous, stream_name.as_deref(), options.sync);
            let review = Review {
                inputs: &inputs,
                named: paths.len(),
                listing: &listing,
                previous,
                reporter: &reporter,
            };
            review.run(&exclusions, if options.sync { &[] } else { &gone });
            settings.refuse_cautions(archive, &reporter)?;
            let update = Update::new(&listing, &inputs, previous, options);
            let expected = stream.is_none().then(|| update.distinct_size());
            reporter.begin(expected.map_or(0, |_| update.size()));
            let packer = Packer::new(&options.method, expected);
            let backup = Backup {
                inputs: &inputs,
                previous,
                update,
                owners: Owners::new(options.numeric_owner),
                options,
                reporter: &reporter,
                grown: Mutex::default(),
            };
            with_pool(settings.threads(packer.memory_per_thread(expected)), |pool| {
                let mut intake =
                    Intake::new(Writer::new(&mut output, starting_point, packer, pool, &reporter));
                if !options.no_delta {
                    let stream = stream_name.as_deref().map(|name| Arrival { name, seen: None });
                    let files = backup.update.files.iter().map(|found| arrival(found));
                    intake.expect(files.chain(stream), |name| listing.get(name).is_none());
                }
                let writer = intake.drain()?;
                gone.iter().try_for_each(|entry| writer.remove(&entry.name))?;
                backup.store_tree(&mut intake)?;
                if let Some((stream, name)) = stream.zip(stream_name.clone()) {
                    backup.store_stream(name, stream.content, &mut intake)?;
                }
                intake.drain()?;
                settings.refuse_cautions(archive, &reporter)?;
                Ok(intake.commit(options.date().seconds)?.figures)
            })
        },
    )?;
    Ok(reporter.finish(figures))
}

fn arrival(found: &Found) -> Arrival<'_> {
    let Status { size, modified, id, .. } = found.status;
    Arrival { name: &found.name, seen: Some(Seen { size, modified, inode: id.inode }) }
}

/// Checks that each path is there, before anything is written.
fn gather(
    paths: &[PathBuf],
    has_stream: bool,
    options: &WriteOptions,
    reporter: &Reporter,
) -> Result<Inputs> {
    let mut inputs = Inputs::new(options.directory.as_deref(), options.dereference)?;
    paths.iter().try_for_each(|path| inputs.push(path.as_os_str().as_encoded_bytes()))?;
    let listed = options.listed_paths.iter();
    let mut failures: Vec<Error> =
        listed.filter_map(|path| inputs.push(path.as_os_str().as_encoded_bytes()).err()).collect();
    if inputs.list.is_empty() && !has_stream && !failures.is_empty() {
        return Err(failures.swap_remove(0));
    }
    for failure in failures {
        let Error::Io { path, cause, .. } = failure else { return Err(failure) };
        reporter.warn(
            path.as_os_str().as_encoded_bytes(),
            format_args!("cannot read: {}", describe(&cause)),
        );
    }
    let mut prefixes = BTreeSet::new();
    for path in inputs.list.iter().map(|input| &input.path) {
        let (_, dropped) = name::normalize(path);
        if !dropped.is_empty() && prefixes.insert(dropped) {
            reporter.notice(
                path,
                format_args!("names are stored without the leading `{}`", Escaped(dropped)),
            );
        }
    }
    Ok(inputs)
}

fn name_for_stream(path: &Path, listing: &Listing) -> Result<Box<[u8]>> {
    let (name, _) = name::normalize(path.as_os_str().as_encoded_bytes());
    let is_in_the_way = |found: &Found| {
        name::is_within(&found.name, &name)
            || (name::is_within(&name, &found.name) && !found.status.is(EntryKind::Directory))
    };
    if name.is_empty() || name_fault(&name).is_some() || listing.found.iter().any(is_in_the_way) {
        return Err(Error::Usage(format!(
            "{}: a stream cannot be stored under this name, which is invalid or taken by another input",
            Escaped::path(path)
        )));
    }
    Ok(name.into())
}

/// The previous entries that have no place beside what was found and the stream, in order.
fn removals<'a>(
    listing: &Listing,
    inputs: &Inputs,
    previous: &'a Tree,
    stream_name: Option<&[u8]>,
    sync: bool,
) -> Vec<&'a Entry> {
    let mut gone = update::removals(listing, inputs, previous, sync);
    gone.retain(|entry| Some(&*entry.name) != stream_name);
    gone.extend(
        stream_name
            .into_iter()
            .flat_map(|name| update::obstacles(previous, name))
            .filter(|entry| listing.get(&entry.name).is_none()),
    );
    gone.sort_by(|left, right| name::compare(&left.name, &right.name));
    gone.dedup_by(|left, right| left.name == right.name);
    gone
}

struct Backup<'a> {
    inputs: &'a Inputs,
    previous: &'a Tree,
    update: Update<'a>,
    owners: Owners,
    options: &'a WriteOptions,
    reporter: &'a Reporter,
    /// Files that no longer fit the batch that was planned for them.
    grown: Mutex<Vec<(ArrivalId, &'a Found)>>,
}

impl<'a> Backup<'a> {
    fn store_tree<'env>(&'env self, intake: &mut Intake<'_, 'env, '_>) -> Result<()> {
        for found in &self.update.listing.found {
            if let Some(mut entry) = update::entry(found, self.previous, &self.owners) {
                entry.metadata.link_group = self.update.link_group(found);
                entry.metadata.modified = self.options.clamp(entry.metadata.modified);
                intake.put(entry)?;
            }
        }
        let mut files = &self.update.files[..];
        while let Some(first) = files.first() {
            let (mut bytes, done) = (0, self.update.files.len() - files.len());
            let fits = |found: &&&Found| {
                bytes = found.status.size.saturating_add(bytes);
                bytes <= BATCH_BYTES
            };
            let (small, rest) =
                files.split_at(files.iter().take(BATCH_FILES).take_while(fits).count());
            if small.is_empty() {
                self.store_large(ArrivalId(done), first, intake)?;
                files = &files[1..];
            } else {
                intake.delegate(move |batch| {
                    let ids = (done..).map(ArrivalId);
                    ids.zip(small).for_each(|(id, found)| self.store_small(id, found, batch))
                })?;
                files = rest;
            }
        }
        intake.drain()?;
        let mut grown = std::mem::take(&mut *lock(&self.grown));
        // The workers have listed them in no fixed order.
        grown.sort_by_key(|(id, _)| id.0);
        grown.into_iter().try_for_each(|(id, found)| self.store_large(id, found, intake))
    }

    fn store_small(&self, id: ArrivalId, found: &'a Found, batch: &mut Batch) {
        let now = Timestamp::now();
        let result = InputFile::open(self.inputs, found, self.reporter).and_then(|mut file| {
            if file.status.size > batch.room() || !batch.read_whole(id, &mut file)? {
                lock(&self.grown).push((id, found));
            } else {
                batch.end_file(self.names(found, &file, now));
            }
            Ok(())
        });
        self.report_unreadable(found, result);
    }

    fn store_large(&self, id: ArrivalId, found: &Found, intake: &mut Intake) -> Result<()> {
        intake.begin_file(id)?;
        let now = Timestamp::now();
        let result = match InputFile::open(self.inputs, found, self.reporter) {
            Ok(mut file) => match intake.read(&mut file)? {
                Ok(()) => return intake.end_file(self.names(found, &file, now)),
                failure => failure,
            },
            Err(error) => Err(error),
        };
        self.report_unreadable(found, result);
        Ok(())
    }

    fn report_unreadable(&self, found: &Found, result: io::Result<()>) {
        let Err(error) = result else { return };
        for found in [found].iter().chain(self.update.other_names(found)) {
            self.reporter.warn(&found.name, format_args!("cannot read: {}", describe(&error)));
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
            self.reporter.warn(
                &found.name,
                format_args!("cannot read the extended attributes: {}", describe(error)),
            );
        }
        let reading = file.reading();
        match reading {
            Reading::Exact | Reading::Unsized => {}
            Reading::Changed => self
                .reporter
                .warn(&found.name, "changed while it was read; what was read is stored"),
            Reading::Short => {
                self.reporter.warn(&found.name, "ends before its size; what was read is stored")
            }
            Reading::Endless => self.reporter.warn(
                &found.name,
                format_args!(
                    "goes on past its size; only {} MiB of that are stored",
                    MAX_SURPLUS >> 20
                ),
            ),
        }
        // Without a stamp, the next `add` reads the file again.
        let stamp = file.status.stamp(opened).filter(|_| {
            reading == Reading::Exact && attributes.is_ok() && !self.options.reproducible
        });
        let attributes =
            attributes.unwrap_or_else(|_| update::stored_attributes(self.previous, found));
        let metadata = update::metadata(&file.status, attributes, &self.owners);
        let mut metadata =
            Metadata { stamp, modified: self.options.clamp(metadata.modified), ..metadata };
        let others = self.update.other_names(found);
        if file.status.id != found.status.id {
            // The other names may still be the old inode, whose content was not read.
            others.iter().for_each(|other| {
                self.reporter
                    .warn(&other.name, "skipped: its other name was replaced during the run")
            });
            return vec![(found.name.clone(), metadata)];
        }
        metadata.link_group = self.update.link_group(found);
        let names = [&found].into_iter().chain(others).map(|found| found.name.clone());
        names.zip(std::iter::repeat_n(metadata, 1 + others.len())).collect()
    }

    fn store_stream(&self, name: Box<[u8]>, content: impl Read, intake: &mut Intake) -> Result<()> {
        intake.begin_file(ArrivalId(self.update.files.len()))?;
        let mut counted = content.take(u64::MAX);
        intake.read(&mut Dense(&mut counted))?.context("read the input for it", os_str(&name))?;
        if counted.limit() == u64::MAX && self.previous.get(&name).is_some_and(|old| old.size() > 0)
        {
            self.reporter
                .caution(&name, "no bytes were read for it, so it replaces a file that had content with an empty one");
        }
        // Private, since what comes through a pipe is often a database.
        let metadata = Metadata {
            mode: 0o600,
            owner: self.owners.current(),
            modified: self.options.date(),
            ..Metadata::default()
        };
        intake.end_file(vec![(name, metadata)])
    }
}
