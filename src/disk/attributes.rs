//! The extended attributes that mean more than their bytes: ACLs, and the system's own labels.

pub(crate) const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
pub(crate) const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";

pub(super) fn is_acl(name: &[u8]) -> bool {
    [ACCESS_ACL, DEFAULT_ACL].contains(&name)
}

/// Whether a security module or the file system gives this attribute out by its own rules. One that
/// the archive lacks is then no stray, and removing it would fail or do harm.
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
