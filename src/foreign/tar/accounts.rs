//! The ids that this system has for the names in a tar's ACLs.

use rustc_hash::FxHashMap;

use super::acl::Accounts;
use crate::platform::accounts;

/// Remembers look-ups, since each may go over the network.
#[derive(Default)]
pub(crate) struct LocalAccounts {
    users: FxHashMap<Vec<u8>, Option<u32>>,
    groups: FxHashMap<Vec<u8>, Option<u32>>,
}

impl Accounts for LocalAccounts {
    fn user_id(&mut self, name: &[u8]) -> Option<u32> {
        *self.users.entry(name.to_vec()).or_insert_with(|| accounts::user_id(name))
    }

    fn group_id(&mut self, name: &[u8]) -> Option<u32> {
        *self.groups.entry(name.to_vec()).or_insert_with(|| accounts::group_id(name))
    }
}
