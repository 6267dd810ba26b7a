//! Takes the members of a foreign archive in turn: content to the intake, and the rest to the namespace.

use std::io;
use std::path::Path;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::namespace::{Body, Namespace, Refusal};
use crate::archive::intake::Intake;
use crate::common::error::{Context, Result};
use crate::common::metadata::{Attribute, Device, Metadata, Owner};
use crate::common::monitor::Reporter;
use crate::common::name::{self, Escaped};
use crate::disk::read::{Stretch, Stretches};
use crate::foreign::member::{Ending, Kind, Member, MemberSource, Region};
use crate::format::entry::{Content, name_fault};
use crate::ops::options::WriteOptions;

pub(super) struct Importer<'a> {
    /// What messages call the input.
    input: &'a Path,
    reader: Box<dyn MemberSource + 'a>,
    options: &'a WriteOptions,
    reporter: &'a Reporter,
    namespace: Namespace,
    /// How many contents the intake holds.
    held: usize,
    owners: FxHashSet<Arc<Owner>>,
    /// The leading text that a notice has been given for.
    dropped: FxHashSet<Vec<u8>>,
}

impl<'a> Importer<'a> {
    pub(super) fn new(
        input: &'a Path,
        reader: Box<dyn MemberSource + 'a>,
        options: &'a WriteOptions,
        reporter: &'a Reporter,
    ) -> Self {
        Self {
            input,
            reader,
            options,
            reporter,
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
        while let Some((member, losses)) =
            self.reader.next_member().context("import", self.input)?
        {
            self.reporter.check_cancelled()?;
            losses.iter().for_each(|loss| self.reporter.warn(&member.path, loss));
            let outcome = match self.name_for(&member) {
                Ok(name) => self.add(name, &member, intake)?,
                Err(refusal) => Err(refusal),
            };
            if let Err(refusal) = outcome {
                self.reporter.warn(&member.path, format_args!("skipped: {refusal}"));
            }
        }
        let input = self.input.as_os_str().as_encoded_bytes();
        match self.reader.finish().context("import", self.input)? {
            Ending::Marked => {}
            Ending::AnotherArchive => self
                .reporter
                .warn(input, "another tar follows the end of the first, and is not imported"),
            Ending::Unmarked(place) if must_be_whole => {
                let why = format!(
                    "it stops {place} without an end marker, so it may be cut short and replaces no archive; give the new one another name"
                );
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, why))
                    .context("import", self.input);
            }
            Ending::Unmarked(place) => self.reporter.warn(
                input,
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
            self.reporter.notice(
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
                    .read(&mut FileRuns { reader: &mut *self.reader, regions, position: 0, size })?
                    .context("import", self.input)?;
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
struct FileRuns<'a> {
    reader: &'a mut dyn MemberSource,
    /// Those that end after `position`.
    regions: &'a [Region],
    position: u64,
    size: u64,
}

impl Stretches for FileRuns<'_> {
    fn next_stretch(&mut self, buffer: &mut [u8]) -> io::Result<Stretch> {
        let next_data = self.regions.first().map_or(self.size, |region| region.offset);
        if self.position < next_data {
            return Ok(Stretch::Hole(next_data - std::mem::replace(&mut self.position, next_data)));
        }
        let [region, later @ ..] = self.regions else {
            return Ok(Stretch::End);
        };
        let wanted = (region.end() - self.position).min(buffer.len() as u64) as usize;
        let length = self.reader.read_data(&mut buffer[..wanted])?;
        self.position += length as u64;
        if self.position == region.end() {
            self.regions = later;
        }
        Ok(Stretch::Data(length))
    }
}
