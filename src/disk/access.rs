//! Who may use a file or folder, by its mode, owner and ACL, and how permissions are taken from it.
//!
//! If a file has an ACL, the group bits of its mode are the ACL's mask. The mask limits all rules
//! except those for the owner and for others.

use std::borrow::Cow;

use super::attributes::{
    ACCESS_ACL, ACL_VERSION, AclRule, MASK, NAMED_GROUP, NAMED_USER, OTHERS, OWNING_GROUP, is_acl,
};
use crate::common::metadata::{Attribute, Metadata};
use crate::platform::held;

pub(crate) const READ: u16 = 4;
pub(super) const WRITE: u16 = 2;
/// The permission to enter a folder.
pub(crate) const SEARCH: u16 = 1;
const ALL: u16 = READ | WRITE | SEARCH;

/// The rules of the ACL among `attributes` that says who may use the thing itself.
fn rules_in(attributes: &[Attribute]) -> impl Iterator<Item = AclRule> {
    let acl = attributes.iter().find(|each| *each.name == *ACCESS_ACL);
    let rules = acl.and_then(|acl| acl.value.get(ACL_VERSION.len()..)).unwrap_or_default();
    rules.as_chunks().0.iter().map(AclRule::decode)
}

/// Whether an ACL among `attributes` denies reading to the owner, or to a user or group that it has a
/// rule for.
pub(crate) fn shuts_out_a_reader(attributes: &[Attribute]) -> bool {
    rules_in(attributes).any(|rule| rule.tag != OTHERS && rule.permissions & READ == 0)
}

/// Removes the mode bits `withheld` from `metadata`, and from its ACLs. Named users and groups lose the
/// same as others. The ACLs are kept, since without one the owning group would get all that the mask
/// allows.
pub(crate) fn without(metadata: &Metadata, withheld: u16) -> Cow<'_, Metadata> {
    let has_acl = || metadata.attributes.iter().any(|each| is_acl(&each.name));
    if withheld == 0 || (metadata.mode & withheld == 0 && !has_acl()) {
        return Cow::Borrowed(metadata);
    }
    let mut narrowed = Metadata { mode: metadata.mode & !withheld, ..metadata.clone() };
    for acl in narrowed.attributes.iter_mut().filter(|each| is_acl(&each.name)) {
        for bytes in acl.value.get_mut(ACL_VERSION.len()..).unwrap_or_default().as_chunks_mut().0 {
            let rule = AclRule::decode(bytes);
            let lost = match rule.tag {
                OWNING_GROUP | MASK => withheld >> 3 & ALL,
                NAMED_USER | NAMED_GROUP | OTHERS => withheld & ALL,
                _ => 0,
            };
            *bytes = AclRule { permissions: rule.permissions & !lost, ..rule }.encode();
        }
    }
    Cow::Owned(narrowed)
}

/// All that decides who may use a file or folder.
pub(crate) struct Access {
    pub(crate) mode: u16,
    uid: u32,
    gid: u32,
    rules: Vec<AclRule>,
}

/// The permissions that somebody has under one [`Access`] and lacks under another.
#[derive(Clone, Copy, Default)]
pub(crate) struct Gain {
    by_others: u16,
    /// What any specific user or group has gained.
    by_some: u16,
}

impl Gain {
    pub(crate) fn has_any(self, permissions: u16) -> bool {
        (self.by_others | self.by_some) & permissions != 0
    }

    /// The mode bits to remove from a folder's content, so that users who can newly enter the folder
    /// cannot use it.
    pub(crate) fn shield(self) -> u16 {
        match (self.by_some & SEARCH, self.by_others & SEARCH) {
            (0, 0) => 0,
            (0, _) => 0o007,
            _ => 0o077,
        }
    }
}

impl Access {
    pub(super) fn new(mode: u16, (uid, gid): (u32, u32), attributes: &[Attribute]) -> Self {
        Self { mode, uid, gid, rules: rules_in(attributes).collect() }
    }

    /// The permissions that this grants and `base` does not, ignoring root and the user `own`. For a new
    /// owner, only reading and entering count.
    pub(super) fn gain_over(&self, base: &Self, own: u32) -> Gain {
        if !held::OWNERS_AND_ATTRIBUTES {
            return Gain::default();
        }
        let named = |tag| self.with_tag(tag).chain(base.with_tag(tag)).map(|rule| rule.id);
        let users = named(NAMED_USER).chain([self.uid]).filter(|uid| ![0, own].contains(uid));
        let users = users.map(|uid| {
            let counted = if uid == self.uid { READ | SEARCH } else { ALL };
            self.of_user(uid) & !base.of_user(uid) & counted
        });
        let groups = named(NAMED_GROUP).chain([self.gid, base.gid]);
        let groups = groups.map(|gid| self.of_group(gid) & !base.of_group(gid));
        Gain {
            by_others: self.mode & !base.mode & ALL,
            by_some: users.chain(groups).fold(0, |all, gained| all | gained),
        }
    }

    fn with_tag(&self, tag: u16) -> impl Iterator<Item = &AclRule> {
        self.rules.iter().filter(move |rule| rule.tag == tag)
    }

    fn granted_by_name(&self, tag: u16, id: u32) -> Option<u16> {
        self.with_tag(tag).find(|rule| rule.id == id).map(|rule| rule.permissions)
    }

    /// A rule's permissions after the mask is applied. Without a rule, the permissions for others apply.
    fn effective(&self, permissions: Option<u16>) -> u16 {
        permissions.map_or(self.mode, |permissions| permissions & self.mode >> 3) & ALL
    }

    /// The owner can give themselves any permission.
    fn of_user(&self, uid: u32) -> u16 {
        if uid == self.uid { ALL } else { self.effective(self.granted_by_name(NAMED_USER, uid)) }
    }

    fn of_group(&self, gid: u32) -> u16 {
        let as_owner = (gid == self.gid)
            .then(|| self.with_tag(OWNING_GROUP).next().map_or(ALL, |rule| rule.permissions));
        let rules = as_owner.into_iter().chain(self.granted_by_name(NAMED_GROUP, gid));
        self.effective(rules.reduce(|all, permissions| all | permissions))
    }
}
