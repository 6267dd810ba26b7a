//! Who may read a plain archive: only those who may read everything in it.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::ops::Deref;
use std::path::Path;

use crate::archive::frames::raw::RawArchive;
use crate::archive::write::output::Output;
use crate::common::error::{Error, Result};
use crate::common::metadata::{Attribute, EntryKind, Metadata};
use crate::common::name;
use crate::disk::source::inputs::Inputs;
use crate::format::entry::Entry;
use crate::ops::backup::plan::survey::Survey;
use crate::ops::options::Settings;
use crate::platform::accounts;
use crate::platform::status::{FileSystem, Status};
use crate::store::{self, Audience};

/// Who may read every one of a set of files.
#[derive(Clone, Default)]
pub(crate) struct Privacy {
    pub(crate) audience: Audience,
    /// The owners of the files that not everyone may read. Two are enough to show that no single user owns
    /// them all.
    owners: BTreeSet<u32>,
}

impl Privacy {
    /// For what belongs to the user who runs this.
    pub(crate) fn own(audience: Audience) -> Self {
        let mut privacy = Self::default();
        privacy.add(audience, accounts::current_ids().0);
        privacy
    }

    pub(crate) fn of_archive(raw: &RawArchive) -> Self {
        let (mut privacy, own) = (Self::default(), accounts::current_ids().0);
        privacy.add(raw.bytes.audience(), raw.bytes.files().first().map_or(own, |file| file.uid));
        privacy
    }

    /// For all that a run is to store in `archive`, except the ACLs of files, which are read with their
    /// content.
    pub(crate) fn of_survey(survey: &Survey, inputs: &Inputs, archive: &Path) -> Self {
        // A symlink may lead into any folder.
        let is_unknown = inputs.dereference || survey.streamed().next().is_some();
        let mut privacy = Self::own(if is_unknown { Audience::Owner } else { Audience::Everyone });
        for found in survey.listing.found.iter() {
            let attributes = found.details.as_ref().and_then(|it| it.attributes.as_deref());
            let Status { kind, mode, gid, uid, .. } = found.status;
            privacy.add(audience(kind, mode, gid, attributes.unwrap_or_default()), uid);
        }
        for status in guarding_folders(inputs, archive) {
            privacy.add(Audience::of_folder(status.mode, status.gid), status.uid);
        }
        privacy
    }

    fn add(&mut self, audience: Audience, owner: u32) {
        self.audience = self.audience.and(audience);
        if audience != Audience::Everyone && self.owners.len() < 2 {
            self.owners.insert(owner);
        }
    }

    pub(crate) fn add_entry(&mut self, kind: EntryKind, metadata: &Metadata) {
        let Metadata { mode, owner, attributes, .. } = metadata;
        self.add(audience(Some(kind), *mode, owner.gid, attributes), owner.uid);
    }

    pub(crate) fn with_entries(
        mut self,
        entries: impl IntoIterator<Item: Deref<Target = Entry>>,
    ) -> Self {
        entries.into_iter().for_each(|entry| self.add_entry(entry.kind(), &entry.metadata));
        self
    }

    /// Has `restrict` limit who may read the output at `path`, which is stored in `files`. No mode keeps out
    /// a file's owner, so the owner must be allowed to read all the content.
    pub(crate) fn impose(
        &self,
        files: &[Status],
        path: &Path,
        settings: &Settings,
        restrict: impl FnOnce(Audience) -> Result<()>,
    ) -> Result<()> {
        let is_a_stranger = |file: &Status| {
            ![0, accounts::current_ids().0].contains(&file.uid)
                && self.audience != Audience::Group(file.gid)
                && self.owners.iter().any(|it| *it != file.uid)
        };
        // On other file systems the owner may come from the mount options.
        let has_owners = || {
            std::fs::File::open(path).is_ok_and(|file| FileSystem::of(&file) == FileSystem::Native)
        };
        let why = if files.iter().any(is_a_stranger) && has_owners() && !settings.no_encrypt {
            "it is not encrypted, and belongs to a user who may not read all that it is to hold"
        } else {
            match restrict(self.audience) {
                Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::PermissionDenied => {
                    "it is not encrypted, and only its owner can close it to those who may not read all that it is to hold"
                }
                result => return result,
            }
        };
        let path = store::without_secrets(path).into();
        if settings.no_encrypt { Ok(()) } else { Err(Error::NotEncrypted { path, why }) }
    }

    /// The same for an archive that is being written, unless it is encrypted.
    pub(crate) fn impose_on(
        &self,
        output: &mut Output,
        files: &[Status],
        settings: &Settings,
    ) -> Result<()> {
        if output.cipher().is_some() {
            return Ok(());
        }
        let path = output.path().to_owned();
        self.impose(files, &path, settings, |audience| output.restrict(audience))
    }
}

/// A folder gives away its names to those who may list it, and its files to those who may enter it.
fn audience(kind: Option<EntryKind>, mode: u16, gid: u32, attributes: &[Attribute]) -> Audience {
    let by_mode = match kind {
        Some(EntryKind::File) => Audience::of(mode, gid),
        Some(EntryKind::Directory) => Audience::of(mode, gid).and(Audience::of_folder(mode, gid)),
        _ => return Audience::Everyone,
    };
    by_mode.and(Audience::of_attributes(attributes))
}

/// The folders above the inputs, except those that are above the archive too.
fn guarding_folders(inputs: &Inputs, archive: &Path) -> Vec<Status> {
    let lowest = inputs.list.iter().map(|input| match input.status.is(EntryKind::Directory) {
        true => &input.path[..],
        false => &input.path[..input.path.len() - name::split(&input.path).1.len()],
    });
    let real = BTreeSet::from_iter(lowest)
        .into_iter()
        .filter_map(|it| inputs.place(it).canonicalize().ok());
    let real = Vec::from_iter(real);
    let home = store::real_folder(archive);
    let folders = BTreeSet::from_iter(real.iter().flat_map(|folder| folder.ancestors()));
    let guards_both = |folder: &&Path| home.as_ref().is_some_and(|home| home.starts_with(folder));
    folders
        .into_iter()
        .filter(|it| !guards_both(it))
        .filter_map(|it| Status::of_path(it).ok())
        .collect()
}
