//! Takes the members of a tar in turn: content to the intake, and the rest to the namespace.

use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::namespace::{Body, Namespace, Refusal};
use crate::archive::intake::Intake;
use crate::common::error::{Context, Result};
use crate::common::metadata::{Attribute, Device, Metadata, Owner};
use crate::common::monitor::Task;
use crate::common::name::{self, Escaped};
use crate::disk::owners;
use crate::disk::read::{Run, Runs};
use crate::format::entry::{Content, name_fault};
use crate::ops::options::WriteOptions;
use crate::ops::tar::{Accounts, Ending, Kind, Member, Region, TarReader};

pub(super) struct Importer<'a, R> {
    tar: &'a Path,
    reader: TarReader<R, LocalAccounts>,
    options: &'a WriteOptions,
    task: &'a Task,
    namespace: Namespace,
    /// How many contents the intake holds.
    held: usize,
    owners: FxHashSet<Arc<Owner>>,
    /// The leading text that a notice has been given for.
    dropped: FxHashSet<Vec<u8>>,
}

impl<'a, R: Read> Importer<'a, R> {
    pub(super) fn new(tar: &'a Path, input: R, options: &'a WriteOptions, task: &'a Task) -> Self {
        let reader = TarReader::new(input, LocalAccounts::default());
        Self {
            tar,
            reader,
            options,
            task,
            namespace: Namespace::default(),
            held: 0,
            owners: FxHashSet::default(),
            dropped: FxHashSet::default(),
        }
    }

    /// A tar that may have been cut short is refused if it `must_be_whole`.
    pub(super) fn read_all(
        mut self,
        intake: &mut Intake,
        must_be_whole: bool,
    ) -> Result<Namespace> {
        while let Some((member, losses)) = self.reader.next_member().context("import", self.tar)? {
            self.task.check_cancelled()?;
            losses.iter().for_each(|loss| self.task.warn(&member.path, loss));
            let outcome = match self.name_for(&member) {
                Ok(name) => self.add(name, &member, intake)?,
                Err(refusal) => Err(refusal),
            };
            if let Err(refusal) = outcome {
                self.task.warn(&member.path, format_args!("skipped: {refusal}"));
            }
        }
        let tar = self.tar.as_os_str().as_bytes();
        match self.reader.finish().context("import", self.tar)? {
            Ending::Marked => {}
            Ending::AnotherTar => {
                self.task.warn(tar, "another tar follows the end of the first, and is not imported")
            }
            Ending::Unmarked(place) if must_be_whole => {
                let why = format!(
                    "it stops {place} without an end marker, so it may be cut short and replaces no archive; give the new one another name"
                );
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, why))
                    .context("import", self.tar);
            }
            Ending::Unmarked(place) => self.task.warn(
                tar,
                format_args!(
                    "it stops {place} without an end marker, so later members may be missing"
                ),
            ),
        }
        Ok(self.namespace)
    }

    fn name_for(&mut self, member: &Member) -> Result<Box<[u8]>, Refusal> {
        let (name, dropped) = name::normalize(&member.path);
        if dropped.split(|&byte| byte == b'/').any(|part| !matches!(part, b"" | b"." | b"..")) {
            return Err(Refusal::Climbs);
        }
        name_fault(&name).map_or(Ok(()), |why| Err(Refusal::Name(why)))?;
        self.namespace.check_place(&name, member.kind == Kind::Folder)?;
        if !dropped.is_empty() && self.dropped.insert(dropped.to_vec()) {
            self.task.notice(
                &member.path,
                format_args!("names are stored without the leading `{}`", Escaped(dropped)),
            );
        }
        Ok(name.into())
    }

    fn add(
        &mut self,
        name: Box<[u8]>,
        member: &Member,
        intake: &mut Intake,
    ) -> Result<Result<(), Refusal>> {
        let body = match member.kind {
            Kind::File { size, ref regions } => {
                intake
                    .read(&mut FileRuns { reader: &mut self.reader, regions, position: 0, size })?
                    .context("import", self.tar)?;
                intake.hold()?;
                self.held += 1;
                Body::Held(self.held - 1)
            }
            Kind::Folder => Body::Other(Content::Directory),
            Kind::Symlink { ref target } => Body::Other(Content::Symlink(target[..].into())),
            Kind::Fifo => Body::Other(Content::Fifo),
            Kind::CharacterDevice { major, minor } => {
                Body::Other(Content::CharacterDevice(Device { major, minor }))
            }
            Kind::BlockDevice { major, minor } => {
                Body::Other(Content::BlockDevice(Device { major, minor }))
            }
            Kind::HardLink { ref target } => return Ok(self.namespace.link(name, target)),
            Kind::Unsupported { flag } => return Ok(Err(Refusal::Type(flag))),
        };
        let metadata = self.metadata(member);
        self.namespace.create(name, metadata, body);
        Ok(Ok(()))
    }

    fn metadata(&mut self, member: &Member) -> Metadata {
        let label = |name: &[u8]| {
            if self.options.numeric_owner { Box::default() } else { name.into() }
        };
        let owner = Owner {
            uid: member.uid,
            gid: member.gid,
            user: label(&member.user),
            group: label(&member.group),
        };
        let owner = self.owners.get(&owner).cloned().unwrap_or_else(|| Arc::new(owner));
        self.owners.insert(owner.clone());
        let attributes = member
            .attributes
            .iter()
            .map(|(name, value)| Attribute { name: name[..].into(), value: value[..].into() });
        Metadata {
            mode: member.mode as u16,
            owner,
            modified: self.options.clamp(member.mtime),
            attributes: attributes.collect(),
            ..Metadata::default()
        }
    }
}

/// The content of the reader's current file.
struct FileRuns<'a, R> {
    reader: &'a mut TarReader<R, LocalAccounts>,
    /// Those that end after `position`.
    regions: &'a [Region],
    position: u64,
    size: u64,
}

impl<R: Read> Runs for FileRuns<'_, R> {
    fn next_run(&mut self, buffer: &mut [u8]) -> io::Result<Run> {
        let next_data = self.regions.first().map_or(self.size, |region| region.offset);
        if self.position < next_data {
            return Ok(Run::Hole(next_data - std::mem::replace(&mut self.position, next_data)));
        }
        let [region, later @ ..] = self.regions else {
            return Ok(Run::End);
        };
        let wanted = (region.end() - self.position).min(buffer.len() as u64) as usize;
        let length = self.reader.read_data(&mut buffer[..wanted])?;
        self.position += length as u64;
        if self.position == region.end() {
            self.regions = later;
        }
        Ok(Run::Data(length))
    }
}

/// Remembers look-ups, since each may go over the network.
#[derive(Default)]
struct LocalAccounts {
    users: FxHashMap<Vec<u8>, Option<u32>>,
    groups: FxHashMap<Vec<u8>, Option<u32>>,
}

impl Accounts for LocalAccounts {
    fn user_id(&mut self, name: &[u8]) -> Option<u32> {
        *self.users.entry(name.to_vec()).or_insert_with(|| owners::user_id(name))
    }

    fn group_id(&mut self, name: &[u8]) -> Option<u32> {
        *self.groups.entry(name.to_vec()).or_insert_with(|| owners::group_id(name))
    }
}
