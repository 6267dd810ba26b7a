//! The extended attributes that need special handling: ACLs, and labels that the system assigns.

pub(crate) const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
pub(crate) const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";

/// The value of an ACL attribute is this version and then its rules, sorted by tag and id.
pub(crate) const ACL_VERSION: [u8; 4] = 2_u32.to_le_bytes();

// The tags, which say to whom a rule applies.
pub(crate) const NAMED_USER: u16 = 0x02;
pub(crate) const OWNING_GROUP: u16 = 0x04;
pub(crate) const NAMED_GROUP: u16 = 0x08;
pub(crate) const MASK: u16 = 0x10;
pub(crate) const OTHERS: u16 = 0x20;

/// One rule of a POSIX ACL. Linux stores the tag, the permissions and the id, each little-endian.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct AclRule {
    pub(crate) tag: u16,
    pub(crate) id: u32,
    pub(crate) permissions: u16,
}

impl AclRule {
    pub(crate) fn decode(bytes: &[u8; 8]) -> Self {
        let bits = u64::from_le_bytes(*bytes);
        Self { tag: bits as u16, permissions: (bits >> 16) as u16, id: (bits >> 32) as u32 }
    }

    pub(crate) fn encode(&self) -> [u8; 8] {
        let Self { tag, permissions, id } = *self;
        (u64::from(tag) | u64::from(permissions) << 16 | u64::from(id) << 32).to_le_bytes()
    }
}

pub(super) fn is_acl(name: &[u8]) -> bool {
    [ACCESS_ACL, DEFAULT_ACL].contains(&name)
}

/// Whether a security module or the file system assigns this attribute itself. Such an attribute is
/// expected even if the archive lacks it, and removing it would fail or do harm.
pub(crate) fn is_system_label(name: &[u8]) -> bool {
    const SET_BY_USERS: [&str; 4] = ["user.", "trusted.", "security.", "system.posix_acl_"];
    const EXCEPTIONS: [&str; 7] = [
        "security.selinux",
        "security.SMACK64",
        "security.apparmor",
        "security.ima",
        "security.evm",
        "trusted.overlay.",
        "trusted.SGI_",
    ];
    let starts_with = |prefix: &&str| name.starts_with(prefix.as_bytes());
    !SET_BY_USERS.iter().any(starts_with) || EXCEPTIONS.iter().any(starts_with)
}
