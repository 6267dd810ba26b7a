//! The metadata that this user can expect an entry to end with, and how a path differs from it.

use std::fmt;

use crate::common::metadata::{Attribute, EntryKind, Metadata};
use crate::disk::attributes::{ACCESS_ACL, is_acl, is_system_label};
use crate::platform::status::Status;
use crate::platform::{Subject, held};

pub(crate) const SETUID: u16 = 0o4000;
pub(crate) const SETGID: u16 = 0o2000;

/// An access ACL of this length only repeats the mode, and the system does not keep it.
const TRIVIAL_ACL_LENGTH: usize = 4 + 3 * 8;

/// None stands for an id that extraction does not set.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Ownership {
    pub(crate) uid: Option<u32>,
    pub(crate) gid: Option<u32>,
}

/// What is not as archived. Times do not count, since they neither grant nor deny anything.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Differences {
    pub(crate) mode: bool,
    pub(crate) owner: bool,
    pub(crate) acls: bool,
    pub(crate) attributes: bool,
}

impl Differences {
    pub(crate) fn any(self) -> bool {
        self != Self::default()
    }

    /// The differences in mode and owner.
    pub(crate) fn in_status(
        present: &Status,
        mode: u16,
        Ownership { uid, gid }: Ownership,
    ) -> Self {
        // Extraction itself drops these bits from a file that does not get its user or group.
        let may_lack = match present.kind {
            Some(EntryKind::Directory) => 0,
            _ => uid.map_or(SETUID, |_| 0) | gid.map_or(SETGID, |_| 0),
        };
        let mode = present.kind.map_or(mode, |kind| held::mode(kind, mode));
        Self {
            mode: !present.is(EntryKind::Symlink) && present.mode | mode & may_lack != mode,
            owner: uid.is_some_and(|uid| uid != present.uid)
                || gid.is_some_and(|gid| gid != present.gid),
            ..Self::default()
        }
    }

    /// Adds the differences in attributes and ACLs. Attributes that cannot be read count as different.
    pub(crate) fn with_attributes(
        self,
        subject: Subject,
        archived: &Metadata,
        is_root: bool,
    ) -> Self {
        let Ok(present) = subject.attributes() else {
            return Self { attributes: true, ..self };
        };
        let can_be_restored = |Attribute { name, value }: &Attribute| {
            let is_trivial = **name == *ACCESS_ACL && value.len() == TRIVIAL_ACL_LENGTH;
            held::OWNERS_AND_ATTRIBUTES
                && !is_trivial
                && (is_root || is_acl(name) || name.starts_with(b"user."))
        };
        let missing = archived
            .attributes
            .iter()
            .filter(|each| can_be_restored(each) && !present.contains(each));
        let extra = present.iter().filter(|each| !archived.attributes.contains(each));
        let (acls, attributes): (Vec<_>, Vec<_>) = missing
            .chain(extra)
            .filter(|each| !is_system_label(&each.name))
            .partition(|each| is_acl(&each.name));
        Self { acls: !acls.is_empty(), attributes: !attributes.is_empty(), ..self }
    }
}

/// As in "mode and owner".
impl fmt::Display for Differences {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = [
            (self.mode, "mode"),
            (self.owner, "owner"),
            (self.acls, "ACL"),
            (self.attributes, "extended attributes"),
        ];
        let words: Vec<&str> =
            all.into_iter().filter_map(|(differs, word)| differs.then_some(word)).collect();
        match words.split_last() {
            Some((last, others @ [_, ..])) => write!(formatter, "{} and {last}", others.join(", ")),
            _ => formatter.write_str(&words.concat()),
        }
    }
}
