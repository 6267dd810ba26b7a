//! `create` and `add`: a snapshot of paths on disk.

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::options::{Settings, WriteOptions};
use super::session::{self, Mode, Session};
use super::update::{self, Update};
use crate::archive::intake::{BATCH_CAPACITY, Batch, Intake};
use crate::archive::packer::Packer;
use crate::archive::tree::Tree;
use crate::archive::writer::Writer;
use crate::common::error::{Context, Error, Result, describe};
use crate::common::metadata::{EntryKind, Metadata, Timestamp};
use crate::common::monitor::Task;
use crate::common::name::{self, Escaped};
use crate::common::pattern::Exclusions;
use crate::common::pool::{lock, with_pool};
use crate::common::report::Report;
use crate::disk::inputs::Inputs;
use crate::disk::owners::Owners;
use crate::disk::read::{Dense, InputFile};
use crate::disk::walk::{self, Found, Limits, Listing};
use crate::format::entry::name_fault;

/// Half a batch, so that files that have grown since the walk mostly still fit.
const BATCH_BYTES: u64 = BATCH_CAPACITY as u64 / 2;
const BATCH_FILES: usize = 256;

/// Content that is no file on disk, and the name to store it under.
pub(crate) struct Stream<'a> {
    pub(crate) name: &'a Path,
    pub(crate) content: &'a mut dyn Read,
}

pub(crate) fn back_up(
    archive: &Path,
    mode: Mode,
    paths: &[PathBuf],
    stream: Option<Stream>,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    let task = Task::new(&settings.monitor);
    let inputs = gather(paths, options, &task)?;
    let exclusions = Exclusions::new(&options.exclude)?;
    let figures = session::run(
        archive,
        mode,
        options,
        settings,
        &task,
        |Session { mut output, succession, own_files, stranded }| {
            let limits = Limits {
                exclusions,
                gitignore: options.gitignore,
                one_file_system: options.one_file_system,
                own_files,
            };
            let listing = walk::walk(&inputs, &limits, settings.threads(0), &task)?;
            let stream_name =
                stream.as_ref().map(|stream| name_for_stream(stream.name, &listing)).transpose()?;
            let roots =
                inputs.list.iter().map(|input| &input.name[..]).chain(stream_name.as_deref());
            let roots: BTreeSet<&[u8]> = roots.collect();
            let is_read = |name: &[u8]| {
                name::lineage(name).chain([&[][..]]).any(|above| roots.contains(above))
            };
            stranded.caution_unless(is_read, &task);
            let update = Update::new(&listing, succession.previous, options);
            let expected = stream.is_none().then(|| update.distinct_size());
            task.begin(expected.map_or(0, |_| update.size()));
            let packer = Packer::new(&options.method, expected);
            let backup = Backup {
                inputs: &inputs,
                update,
                owners: Owners::new(options.numeric_owner),
                options,
                task: &task,
                grown: Mutex::default(),
            };
            with_pool(settings.threads(packer.memory_per_thread(expected)), |pool| {
                let mut intake =
                    Intake::new(Writer::new(&mut output, succession, packer, pool, &task));
                backup.remove(succession.previous, stream_name.as_deref(), &mut intake)?;
                backup.store_tree(&mut intake)?;
                if let Some((stream, name)) = stream.zip(stream_name) {
                    backup.store_stream(name, stream.content, &mut intake)?;
                }
                intake.drain()?;
                settings.refuse_cautions(archive, &task)?;
                Ok(intake.commit(options.date().seconds)?.figures)
            })
        },
    )?;
    Ok(task.finish(figures))
}

/// Checks that each path is there, before anything is written.
fn gather(paths: &[PathBuf], options: &WriteOptions, task: &Task) -> Result<Inputs> {
    let mut inputs = Inputs::new(options.directory.as_deref(), options.dereference)?;
    let mut prefixes = BTreeSet::new();
    for path in paths.iter().map(|path| path.as_os_str().as_bytes()) {
        inputs.push(path)?;
        let (_, dropped) = name::normalize(path);
        if !dropped.is_empty() && prefixes.insert(dropped) {
            task.notice(
                path,
                format_args!("names are stored without the leading `{}`", Escaped(dropped)),
            );
        }
    }
    Ok(inputs)
}

fn name_for_stream(path: &Path, listing: &Listing) -> Result<Box<[u8]>> {
    let (name, _) = name::normalize(path.as_os_str().as_bytes());
    let is_in_the_way = |found: &Found| {
        name::is_within(&found.name, &name)
            || (name::is_within(&name, &found.name) && !found.status.is(EntryKind::Directory))
    };
    if name.is_empty() || name_fault(&name).is_some() || listing.found.iter().any(is_in_the_way) {
        return Err(Error::Usage(format!(
            "{}: standard input cannot be stored under this name, which is invalid or taken by another input",
            Escaped::path(path)
        )));
    }
    Ok(name.into())
}

struct Backup<'a> {
    inputs: &'a Inputs,
    update: Update<'a>,
    owners: Owners,
    options: &'a WriteOptions,
    task: &'a Task,
    /// Files that no longer fit the batch that was planned for them.
    grown: Mutex<Vec<&'a Found>>,
}

impl<'a> Backup<'a> {
    fn remove(
        &self,
        previous: &Tree,
        stream_name: Option<&[u8]>,
        intake: &mut Intake,
    ) -> Result<()> {
        let listing = self.update.listing;
        let mut gone = update::removals(listing, self.inputs, previous, self.options.sync);
        gone.retain(|entry| Some(&*entry.name) != stream_name);
        gone.extend(
            stream_name
                .into_iter()
                .flat_map(|name| update::obstacles(previous, name))
                .filter(|entry| listing.get(&entry.name).is_none()),
        );
        gone.sort_by(|left, right| name::compare(&left.name, &right.name));
        gone.dedup_by(|left, right| left.name == right.name);
        let writer = intake.drain()?;
        gone.into_iter().try_for_each(|entry| writer.remove(&entry.name))
    }

    fn store_tree<'env>(&'env self, intake: &mut Intake<'_, 'env, '_>) -> Result<()> {
        for found in &self.update.listing.found {
            if let Some(mut entry) = update::entry(found, &self.owners) {
                entry.metadata.link_group = self.update.links(found).and_then(|links| links.group);
                entry.metadata.modified = self.options.clamp(entry.metadata.modified);
                intake.put(entry)?;
            }
        }
        let mut files = &self.update.files[..];
        while let Some(first) = files.first() {
            let mut bytes = 0;
            let fits = |found: &&&Found| {
                bytes = found.status.size.saturating_add(bytes);
                bytes <= BATCH_BYTES
            };
            let (small, rest) =
                files.split_at(files.iter().take(BATCH_FILES).take_while(fits).count());
            if small.is_empty() {
                self.store_large(first, intake)?;
                files = &files[1..];
            } else {
                intake.delegate(move |batch| {
                    small.iter().for_each(|found| self.store_small(found, batch))
                })?;
                files = rest;
            }
        }
        intake.drain()?;
        let grown = std::mem::take(&mut *lock(&self.grown));
        grown.into_iter().try_for_each(|found| self.store_large(found, intake))
    }

    fn store_small(&self, found: &'a Found, batch: &mut Batch) {
        let now = Timestamp::now();
        let result = InputFile::open(self.inputs, found).and_then(|mut file| {
            if file.status.size > batch.room() {
                lock(&self.grown).push(found);
            } else {
                batch.read_whole(&mut file)?;
                batch.end_file(self.names(found, &file, now));
            }
            Ok(())
        });
        self.report_unreadable(found, result);
    }

    fn store_large(&self, found: &Found, intake: &mut Intake) -> Result<()> {
        let now = Timestamp::now();
        let result = match InputFile::open(self.inputs, found) {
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
        for found in self.update.links(found).map_or(&[found][..], |links| &links.names) {
            self.task.warn(&found.name, format_args!("cannot read: {}", describe(&error)));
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
            self.task.warn(
                &found.name,
                format_args!("cannot read the extended attributes: {}", describe(error)),
            );
        }
        let is_steady = file.was_steady();
        if !is_steady {
            self.task.warn(&found.name, "changed while it was read; what was read is stored");
        }
        // Without a stamp, the next `add` reads the file again.
        let stamp = file
            .status
            .stamp(opened)
            .filter(|_| is_steady && attributes.is_ok() && !self.options.reproducible);
        let metadata = update::metadata(&file.status, attributes.unwrap_or_default(), &self.owners);
        let metadata =
            Metadata { stamp, modified: self.options.clamp(metadata.modified), ..metadata };
        let Some(links) = self.update.links(found) else {
            return vec![(found.name.clone(), metadata)];
        };
        if file.status.id != found.status.id {
            // The other names may still be the old inode, whose content was not read.
            links.names[1..].iter().for_each(|other| {
                self.task.warn(&other.name, "skipped: its other name was replaced during the run")
            });
            return vec![(found.name.clone(), metadata)];
        }
        let metadata = Metadata { link_group: links.group, ..metadata };
        links.names.iter().map(|found| (found.name.clone(), metadata.clone())).collect()
    }

    fn store_stream(
        &self,
        name: Box<[u8]>,
        content: &mut dyn Read,
        intake: &mut Intake,
    ) -> Result<()> {
        intake.read(&mut Dense(content))?.context("read", "standard input")?;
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
