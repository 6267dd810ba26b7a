//! What a walk has found, and where it has not looked.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::common::metadata::Attribute;
use crate::common::name;
use crate::common::omission::{MountedFolder, Omission};
use crate::platform::status::Status;

/// Which of the inputs a path was found under.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct InputId(pub(crate) u32);

/// One path that the walk has met.
pub(crate) struct Found {
    pub(crate) name: Box<[u8]>,
    pub(crate) input: InputId,
    pub(crate) status: Status,
    /// Absent for regular files, whose attributes are read with their content.
    pub(crate) details: Option<Box<Details>>,
}

#[derive(Default)]
pub(crate) struct Details {
    /// None if they could not be read.
    pub(crate) attributes: Option<Box<[Attribute]>>,
    pub(crate) target: Box<[u8]>,
}

#[derive(Default)]
pub(crate) struct Listing {
    /// In the order of [`name::compare`], each name once.
    pub(crate) found: Vec<Found>,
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

    pub(crate) fn get(&self, name: &[u8]) -> Option<&Found> {
        self.found
            .binary_search_by(|found| name::compare(&found.name, name))
            .ok()
            .map(|index| &self.found[index])
    }

    /// What was found below `name`.
    pub(crate) fn below(&self, name: &[u8]) -> &[Found] {
        let start = self.found.partition_point(|found| name::compare(&found.name, name).is_le());
        let rest = &self.found[start..];
        &rest[..rest.partition_point(|found| name::is_within(&found.name, name))]
    }

    /// The names that were omitted for one of `reasons`, in the order of [`name::compare`].
    pub(crate) fn omitted(&self, reasons: &[Omission]) -> Vec<&[u8]> {
        let omitted = self.unseen.iter().filter(|(_, reason)| reasons.contains(reason));
        let mut names: Vec<&[u8]> = omitted.map(|(name, _)| &**name).collect();
        names.sort_unstable_by(|left, right| name::compare(left, right));
        names
    }
}
