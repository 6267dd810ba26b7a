//! What a walk has found, and where it has not looked.

use std::cmp::Ordering;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::common::metadata::Attribute;
use crate::common::name;
use crate::common::omission::{MountedFolder, Omission};
use crate::format::Parsed;
use crate::paged::list::{Cursor, Held, PagedList};
use crate::paged::packing::{PageReader, PageWriter, Pageable};
use crate::paged::sorter::Sortable;
use crate::platform::status::{Device, EntryKind, FileId, Status, Timestamp};

/// Which of the inputs a path was found under.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct InputId(pub(crate) u32);

/// One path that the walk has met.
#[derive(Clone)]
pub(crate) struct Found {
    pub(crate) name: Box<[u8]>,
    pub(crate) input: InputId,
    pub(crate) status: Status,
    /// Absent for regular files, whose attributes are read with their content.
    pub(crate) details: Option<Box<Details>>,
}

#[derive(Clone, Default)]
pub(crate) struct Details {
    /// None if they could not be read.
    pub(crate) attributes: Option<Box<[Attribute]>>,
    pub(crate) target: Box<[u8]>,
}

#[derive(Default)]
pub(crate) struct Listing {
    /// In the order of [`name::compare`], each name once.
    pub(crate) found: PagedList<Found>,
    /// The names that the walk has skipped wholly or in part, each with the reason.
    pub(crate) unseen: FxHashMap<Box<[u8]>, Omission>,
    /// The input folders that were walked. An omission above one of them does not apply inside it.
    pub(crate) walked: FxHashSet<Box<[u8]>>,
    /// The walked folders that have a disk mounted on them.
    pub(crate) mount_points: Vec<Box<[u8]>>,
    /// The mount points and input folders that lie on mounted disks.
    pub(crate) mounts: Vec<MountedFolder>,
    /// The symlinks that could not be followed, each with the cause. They are also in `found`, and have
    /// not been reported yet.
    pub(crate) broken_links: Vec<(Box<[u8]>, String)>,
}

impl Listing {
    /// Whether the walk would have found `name`, had it been there.
    pub(crate) fn has_seen(&self, name: &[u8]) -> bool {
        self.omission_of(name).is_none()
    }

    /// Why the walk did not look at `name`, if it did not. The nearest reason counts.
    pub(crate) fn omission_of(&self, name: &[u8]) -> Option<Omission> {
        let decide = |name: &[u8]| match self.unseen.get(name) {
            None if !self.walked.contains(name) => None,
            reason => Some(reason.copied()),
        };
        name::ancestors_to_root(name).find_map(decide)?
    }

    pub(crate) fn get(&self, name: &[u8]) -> Option<Held<Found>> {
        self.found.get(name)
    }

    /// What was found below `name`.
    pub(crate) fn below(&self, name: &[u8]) -> Cursor<'_, Found> {
        self.found.below(name)
    }

    /// The names that were omitted for one of `reasons`, in the order of [`name::compare`].
    pub(crate) fn omitted(&self, reasons: &[Omission]) -> Vec<&[u8]> {
        let omitted = self.unseen.iter().filter(|(_, reason)| reasons.contains(reason));
        let mut names: Vec<&[u8]> = omitted.map(|(name, _)| &**name).collect();
        names.sort_unstable_by(|left, right| name::compare(left, right));
        names
    }
}

impl Sortable for Found {
    fn order(&self, other: &Self) -> Ordering {
        name::compare(&self.name, &other.name).then(self.input.cmp(&other.input))
    }
}

/// By the numbers that they have as discriminants.
const KINDS: [EntryKind; 6] = {
    use EntryKind::{BlockDevice, CharacterDevice, Directory, Fifo, File, Symlink};
    [File, Directory, Symlink, Fifo, CharacterDevice, BlockDevice]
};

impl Pageable for Found {
    fn name(&self) -> &[u8] {
        &self.name
    }

    fn pack<'a>(&'a self, page: &mut PageWriter<'a>) {
        let Status { kind, id, mode, uid, gid, size, modified, changed, device, links, is_sparse } =
            self.status;
        let attributes = self.details.as_ref().and_then(|it| it.attributes.as_deref());
        page.name(&self.name);
        page.flags(&[is_sparse, self.details.is_some(), attributes.is_some()]);
        let [modified, changed] =
            [modified, changed].map(|time| [time.seconds.cast_unsigned(), time.nanoseconds.into()]);
        page.row(&[id.device, id.inode, size, modified[0], modified[1], changed[0], changed[1]]);
        let kind = kind.map_or(KINDS.len() as u32, |kind| kind as u32);
        for number in [kind, self.input.0, mode.into(), uid, gid, device.major, device.minor, links]
        {
            page.number(number.into());
        }
        self.details.iter().for_each(|details| page.bytes(&details.target));
        if let Some(attributes) = attributes {
            page.number(attributes.len() as u64);
            attributes.iter().flat_map(|it| [&it.name, &it.value]).for_each(|it| page.bytes(it));
        }
    }

    fn unpack(page: &mut PageReader) -> Parsed<Self> {
        let (name, [is_sparse, has_details, has_attributes]) = (page.name()?, page.flags()?);
        let [device, inode, size, times @ ..] = page.row::<7>()?;
        let time = |at: usize| Timestamp {
            seconds: times[at].cast_signed(),
            nanoseconds: times[at + 1] as u32,
        };
        let (kind, input) = (KINDS.get(page.number::<usize>()?).copied(), InputId(page.number()?));
        let status = Status {
            kind,
            id: FileId { device, inode },
            mode: page.number()?,
            uid: page.number()?,
            gid: page.number()?,
            size,
            modified: time(0),
            changed: time(2),
            device: Device { major: page.number()?, minor: page.number()? },
            links: page.number()?,
            is_sparse,
        };
        let mut details = || {
            let target = page.bytes()?;
            let count: usize = if has_attributes { page.number()? } else { 0 };
            let attribute = |_| Ok(Attribute { name: page.bytes()?, value: page.bytes()? });
            let attributes = (0..count).map(attribute).collect::<Parsed<_>>()?;
            Ok(Box::new(Details { attributes: has_attributes.then_some(attributes), target }))
        };
        Ok(Self { name, input, status, details: has_details.then(&mut details).transpose()? })
    }
}
