//! Users and groups, between ids and names.

use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;

use crate::common::metadata::Owner;
use crate::common::threads::pool::lock;
use crate::platform::accounts::{self, group_id, group_name, user_id, user_name};

/// Remembers look-ups, since each may go over the network.
#[derive(Default)]
pub(crate) struct Owners {
    numeric: bool,
    by_id: Mutex<FxHashMap<(u32, u32), Arc<Owner>>>,
    by_name: Mutex<FxHashMap<Arc<Owner>, (u32, u32)>>,
}

impl Owners {
    /// With `numeric`, names are neither looked up nor used.
    pub(crate) fn new(numeric: bool) -> Self {
        Self { numeric, ..Self::default() }
    }

    pub(crate) fn named(&self, uid: u32, gid: u32) -> Arc<Owner> {
        let look_up = || {
            let name = |find: fn(u32) -> Option<Vec<u8>>, id| {
                if self.numeric { None } else { find(id) }.unwrap_or_default().into()
            };
            Arc::new(Owner { uid, gid, user: name(user_name, uid), group: name(group_name, gid) })
        };
        lock(&self.by_id).entry((uid, gid)).or_insert_with(look_up).clone()
    }

    pub(crate) fn current(&self) -> Arc<Owner> {
        let (uid, gid) = accounts::current_ids();
        self.named(uid, gid)
    }

    /// Whether `owner` is the current user. Somebody of another name is not, even if they had the same id on their machine.
    pub(crate) fn is_current(&self, owner: &Arc<Owner>) -> bool {
        let current = self.current();
        self.local_ids(owner).0 == current.uid
            && (owner.user == current.user || owner.user.is_empty() || current.user.is_empty())
    }

    /// The ids that the names have on this system, or else the stored ids.
    pub(crate) fn local_ids(&self, owner: &Arc<Owner>) -> (u32, u32) {
        if self.numeric {
            return (owner.uid, owner.gid);
        }
        let mut known = lock(&self.by_name);
        if let Some(ids) = known.get(owner) {
            return *ids;
        }
        let uid = user_id(&owner.user).unwrap_or(owner.uid);
        let ids = (uid, group_id(&owner.group).unwrap_or(owner.gid));
        known.insert(owner.clone(), ids);
        ids
    }
}
