//! Goes through the members of a foreign archive, giving their content to a sink and their names and metadata
//! to the namespace.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashSet;

use super::input::{ForeignInput, ReadFailure};
use super::namespace::{Body, Namespace, Refusal};
use crate::common::error::{Context, Error, Result};
use crate::common::metadata::{Attribute, Device, Metadata, Owner};
use crate::common::monitor::Reporter;
use crate::common::name::{self, Escaped};
use crate::common::report::{Problem, ProblemKind};
use crate::disk::provenance::Provenance;
use crate::disk::source::read::{Stretch, Stretches};
use crate::foreign::limits::{ListLimit, MEMBER_COST};
use crate::foreign::member::{
    DEFAULT_MODE_FLAG, Data, Ending, Flaw, Kind, Member, MemberId, MemberVisitor, Region,
};
use crate::format::entry::{Content, name_fault};
use crate::ops::options::{NOT_ENCRYPTED, Settings, WriteOptions};

/// What an attribute takes besides its text.
const ATTRIBUTE_COST: usize = 64;
/// The two extents that an import keeps for a hole and the data after it.
const HOLE_COST: usize = 80;

/// Where the content of files goes.
pub(crate) trait ContentSink {
    /// `name` is the one that the file has in the archive, though it may end up with others.
    fn wants(&self, id: MemberId, name: &[u8]) -> bool;

    /// The inner error is a failure to read `content`.
    fn take(&mut self, id: MemberId, content: &mut MemberContent) -> Result<io::Result<()>>;

    fn is_done(&self) -> bool {
        false
    }
}

/// What a pass is for, which decides how it deals with faults.
#[derive(Clone, Copy)]
pub(crate) enum Purpose<'a> {
    /// Damage is reported, and what is intact can be had.
    Read(&'a Settings),
    /// Damage is an error. So is any other loss of content if the result `must_be_whole`.
    Import { options: &'a WriteOptions, must_be_whole: bool },
}

/// What a pass through the archive has found.
pub(crate) struct Index {
    pub(crate) namespace: Namespace,
    /// Whether a checksum over all content has failed.
    pub(crate) has_failed_checksum: bool,
    /// Whether that checksum is missing, so that the content could not be checked.
    pub(crate) is_unchecked: bool,
    /// Whether it has stopped where more members may have followed.
    pub(crate) may_be_cut_short: bool,
}

impl Index {
    pub(crate) fn build(
        input: &mut ForeignInput,
        purpose: Purpose,
        sink: &mut dyn ContentSink,
        reporter: &Reporter,
    ) -> Result<Self> {
        let name = input.name.clone();
        let mut indexer = Indexer {
            input: &name,
            read_failure: input.failure.clone(),
            purpose,
            sink,
            reporter,
            namespace: Namespace::default(),
            list_size: 0,
            input_length: input.known_length.clone(),
            bytes: 0,
            owners: FxHashSet::default(),
            dropped: FxHashSet::default(),
        };
        let passage =
            input.pass(&mut indexer, reporter).map_err(|error| match (error, purpose) {
                // Such an error would be taken to be about the archive that is being written.
                (Error::Damaged { what, .. }, Purpose::Import { .. }) => indexer.failure(what),
                (error, _) => error,
            })?;
        let is_unchecked = matches!(passage.ending, Ending::Unchecked(_));
        let has_failed_checksum = matches!(passage.ending, Ending::ChecksumFailed(_));
        let may_be_cut_short = matches!(passage.ending, Ending::Unmarked(_));
        indexer.judge(passage.ending)?;
        if let Purpose::Read(settings) = purpose {
            let caution = |message| reporter.problem(Problem::caution_about(&name, message));
            if settings.wants_encryption() && !passage.is_encrypted {
                caution(NOT_ENCRYPTED);
            }
            if name.extension().is_some_and(|extension| extension == "lza") {
                caution("it has the name of an lzar archive, but is of another format");
            }
        }
        Ok(Self {
            namespace: indexer.namespace,
            has_failed_checksum,
            is_unchecked,
            may_be_cut_short,
        })
    }
}

struct Indexer<'a> {
    input: &'a Path,
    read_failure: ReadFailure,
    purpose: Purpose<'a>,
    sink: &'a mut dyn ContentSink,
    reporter: &'a Reporter,
    namespace: Namespace,
    /// What the members so far count for, and the length that their limit depends on.
    list_size: u64,
    input_length: Arc<AtomicU64>,
    /// Of the files that have been read.
    bytes: u64,
    owners: FxHashSet<Arc<Owner>>,
    /// The leading text that a notice has been given for.
    dropped: FxHashSet<Vec<u8>>,
}

impl MemberVisitor for Indexer<'_> {
    fn wants(&self, id: MemberId, path: &[u8]) -> bool {
        self.sink.wants(id, &name::normalize(path).0)
    }

    fn take(&mut self, id: MemberId, member: &Member, losses: &[String], data: Data) -> Result<()> {
        self.reporter.check_cancelled()?;
        self.charge_for(member)?;
        losses
            .iter()
            .for_each(|loss| self.reporter.warn(ProblemKind::MetadataLost, &member.path, loss));
        let outcome = match self.name_for(member) {
            Ok(name) => self.add(id, name, member, data)?,
            Err(refusal) => Err(refusal),
        };
        if let Err(refusal) = outcome {
            let message = format!("skipped: {refusal}");
            self.reporter.warn(ProblemKind::LeftOut, &member.path, message);
        }
        Ok(())
    }

    fn is_done(&self) -> bool {
        self.sink.is_done()
    }
}

impl Indexer<'_> {
    fn failure(&self, why: String) -> Error {
        let action = if matches!(self.purpose, Purpose::Read(_)) { "read" } else { "import" };
        Error::Io {
            path: self.input.into(),
            action,
            cause: io::Error::new(io::ErrorKind::InvalidData, why),
        }
    }

    fn judge(&self, ending: Ending) -> Result<()> {
        let (kind, message) = match (ending, self.purpose) {
            (Ending::Marked, _) => return Ok(()),
            (
                Ending::Broken(why) | Ending::Unchecked(why) | Ending::ChecksumFailed(why),
                Purpose::Import { .. },
            ) => {
                return Err(self.failure(why));
            }
            (Ending::Unmarked(place), Purpose::Import { must_be_whole: true, .. }) => {
                return Err(self.failure(format!(
                    "it stops {place} without an end marker, so it may be cut short and replaces no archive; give the new one another name"
                )));
            }
            (Ending::Unmarked(place), _) => (
                ProblemKind::Incomplete,
                format!("it stops {place} without an end marker, so later members may be missing"),
            ),
            (
                Ending::AnotherArchive | Ending::Odd(_),
                Purpose::Import { must_be_whole: true, .. },
            ) => {
                let why = "not all of it can be read, so it replaces no archive; give the new one another name";
                return Err(self.failure(why.into()));
            }
            (Ending::AnotherArchive, _) => (
                ProblemKind::Incomplete,
                "another tar follows the end of the first, and is not read".into(),
            ),
            (Ending::Odd(what), _) => (ProblemKind::Incomplete, what.into()),
            (Ending::Broken(why) | Ending::Unchecked(why), _) => (ProblemKind::Damage, why),
            (Ending::ChecksumFailed(why), _) => {
                (ProblemKind::Damage, format!("{why}, so any of its files may be wrong"))
            }
        };
        self.reporter.problem(Problem::about(kind, self.input, message));
        Ok(())
    }

    /// The memory that a member's attributes, symlink target and extents take.
    fn cost_of_inode(&self, member: &Member) -> u64 {
        let content = match (&member.kind, self.purpose) {
            (Kind::HardLink { target }, _) => return self.namespace.cost_of(target),
            (Kind::Symlink { target }, _) => target.len(),
            (Kind::File { regions, .. }, Purpose::Import { .. }) => {
                regions.len().saturating_sub(1) * HOLE_COST
            }
            _ => 0,
        };
        let attributes = member.attributes.iter();
        let attributes = attributes.map(|(name, value)| ATTRIBUTE_COST + name.len() + value.len());
        (content + attributes.sum::<usize>()) as u64
    }

    fn charge_for(&mut self, member: &Member) -> Result<()> {
        let text = member.path.len() + member.user.len() + member.group.len();
        self.list_size += MEMBER_COST + text as u64 + self.cost_of_inode(member);
        let limit = ListLimit::for_archive_of(self.input_length.load(Relaxed));
        limit.check(self.list_size).map_err(|limit| self.failure(limit.to_string()))
    }

    fn name_for(&mut self, member: &Member) -> Result<Box<[u8]>, Refusal> {
        let (name, dropped) = name::normalize(&member.path);
        if has_parent_part(dropped) {
            return Err(Refusal::ParentPart);
        }
        name_fault(&name).map_or(Ok(()), |why| Err(Refusal::Name(why)))?;
        self.namespace.check_place(&name, member.kind == Kind::Folder)?;
        if !dropped.is_empty() && self.dropped.len() < 100 && self.dropped.insert(dropped.to_vec())
        {
            let verb = if matches!(self.purpose, Purpose::Read(_)) { "taken" } else { "stored" };
            self.reporter.notice(
                &member.path,
                format_args!("names are {verb} without the leading `{}`", Escaped(dropped)),
            );
        }
        Ok(name.into())
    }

    fn add(
        &mut self,
        id: MemberId,
        name: Box<[u8]>,
        member: &Member,
        data: Data,
    ) -> Result<Result<(), Refusal>> {
        let metadata = self.metadata(member);
        let body = match (&member.kind, data) {
            (_, Data::Lost(flaw)) => self.lose(&name, flaw)?,
            (&Kind::File { size, ref regions }, Data::Here(input)) => {
                self.bytes = self.bytes.saturating_add(size);
                if let Purpose::Read(settings) = self.purpose {
                    settings.check_size(self.input, [self.bytes].into_iter())?;
                }
                let mut content =
                    MemberContent { input, regions, position: 0, size, metadata: &metadata };
                match self.sink.take(id, &mut content)? {
                    Ok(()) => Body::File { id, size },
                    Err(error) => self.lose(&name, error.into())?,
                }
            }
            (&Kind::File { size, .. }, _) => Body::File { id, size },
            (Kind::Folder, _) => Body::Other(Content::Directory),
            (Kind::Symlink { target }, _) => Body::Other(Content::Symlink(target[..].into())),
            (Kind::Fifo, _) => Body::Other(Content::Fifo),
            (&Kind::CharacterDevice { major, minor }, _) => {
                Body::Other(Content::CharacterDevice(Device { major, minor }))
            }
            (&Kind::BlockDevice { major, minor }, _) => {
                Body::Other(Content::BlockDevice(Device { major, minor }))
            }
            (Kind::HardLink { target }, _) if has_parent_part(name::normalize(target).1) => {
                return Ok(Err(Refusal::NoTarget(target.clone())));
            }
            (Kind::HardLink { target }, _) => return Ok(self.namespace.link(name, target)),
            (&Kind::Unsupported { flag }, _) => return Ok(Err(Refusal::Type(flag))),
        };
        self.namespace.create(name, metadata, body, self.cost_of_inode(member));
        Ok(Ok(()))
    }

    fn lose(&self, name: &[u8], flaw: Flaw) -> Result<Body> {
        self.read_failure.take()?;
        match (&flaw, self.purpose) {
            (Flaw::Memory, _) => return Err(self.failure(flaw.to_string())),
            (Flaw::Damage(_), Purpose::Import { .. })
            | (_, Purpose::Import { must_be_whole: true, .. }) => {
                self.reporter.check_cancelled()?;
                return Err(io::Error::other(format!("{}: {flaw}", Escaped(name))))
                    .context("import", self.input);
            }
            (Flaw::Damage(_), _) => self.reporter.damage(name, flaw),
            _ => self.reporter.warn(ProblemKind::LeftOut, name, format_args!("skipped: {flaw}")),
        }
        Ok(Body::Lost)
    }

    fn metadata(&mut self, member: &Member) -> Metadata {
        let options =
            if let Purpose::Import { options, .. } = self.purpose { Some(options) } else { None };
        let label = |name: &[u8]| {
            if options.is_some_and(|options| options.numeric_owner) {
                Box::default()
            } else {
                name.into()
            }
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
            mode: (member.mode & 0o7777) as u16,
            stamp: Provenance::stamp_of_a_member(member.mode & DEFAULT_MODE_FLAG == 0),
            owner,
            modified: options.map_or(member.mtime, |options| options.clamp(member.mtime)),
            attributes: attributes.collect(),
            ..Metadata::default()
        }
    }
}

/// Whether the start that was `dropped` from a name had a `..` part.
fn has_parent_part(dropped: &[u8]) -> bool {
    !dropped.split(|&byte| byte == b'/').all(|part| matches!(part, b"" | b"."))
}

/// The content of one file.
pub(crate) struct MemberContent<'a> {
    input: &'a mut dyn Read,
    /// Those that end after `position`.
    regions: &'a [Region],
    position: u64,
    pub(crate) size: u64,
    pub(crate) metadata: &'a Metadata,
}

impl MemberContent<'_> {
    pub(crate) fn has_holes(&self) -> bool {
        self.regions.iter().map(|region| region.length).sum::<u64>() < self.size
    }
}

impl Stretches for MemberContent<'_> {
    fn next_stretch(&mut self, buffer: &mut [u8]) -> io::Result<Stretch> {
        let next_data = self.regions.first().map_or(self.size, |region| region.offset);
        if self.position < next_data {
            return Ok(Stretch::Hole(next_data - std::mem::replace(&mut self.position, next_data)));
        }
        let [region, later @ ..] = self.regions else {
            return Ok(Stretch::End);
        };
        let wanted = (region.end() - self.position).min(buffer.len() as u64) as usize;
        let length = self.input.read(&mut buffer[..wanted])?;
        if length == 0 && wanted > 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.position += length as u64;
        if self.position == region.end() {
            self.regions = later;
        }
        Ok(Stretch::Data(length))
    }
}
