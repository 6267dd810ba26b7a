//! Users and groups, between ids and names.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;

use crate::common::metadata::Owner;
use crate::common::pool::lock;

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
        self.named(rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw())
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
        let ids = (
            user_id(&owner.user).unwrap_or(owner.uid),
            group_id(&owner.group).unwrap_or(owner.gid),
        );
        known.insert(owner.clone(), ids);
        ids
    }
}

pub(crate) fn user_name(uid: u32) -> Option<Vec<u8>> {
    uzers::get_user_by_uid(uid).map(|user| user.name().as_bytes().to_vec())
}

pub(crate) fn group_name(gid: u32) -> Option<Vec<u8>> {
    uzers::get_group_by_gid(gid).map(|group| group.name().as_bytes().to_vec())
}

pub(crate) fn user_id(name: &[u8]) -> Option<u32> {
    (!name.is_empty())
        .then(|| uzers::get_user_by_name(OsStr::from_bytes(name)))?
        .map(|user| user.uid())
}

pub(crate) fn group_id(name: &[u8]) -> Option<u32> {
    (!name.is_empty())
        .then(|| uzers::get_group_by_name(OsStr::from_bytes(name)))?
        .map(|group| group.gid())
}
