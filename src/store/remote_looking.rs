//! A local path that looks like the name of something on a server.

use std::path::{Path, PathBuf};

use super::address::{looks_remote, without_secrets};
use super::interface::{Claim, Intent, PendingWrite, Store, StoredBytes};
use crate::common::error::{Refusal, Result};

/// An existing archive can be read. Writing is refused, since the user would believe it to be on a
/// server.
struct RemoteLookingPath {
    path: PathBuf,
    local: Box<dyn Store>,
}

/// Wraps `local` if `path` looks remote, and otherwise returns it unchanged.
pub(super) fn guard(path: &Path, local: Box<dyn Store>) -> Box<dyn Store> {
    if looks_remote(path) {
        Box::new(RemoteLookingPath { path: path.into(), local })
    } else {
        local
    }
}

impl RemoteLookingPath {
    fn refuse<T>(&self) -> Result<T> {
        Err(Refusal::LooksRemote.of(without_secrets(&self.path)))
    }
}

impl Store for RemoteLookingPath {
    fn open(&self) -> Result<Box<dyn StoredBytes>> {
        if self.path.exists() { self.local.open() } else { self.refuse() }
    }

    fn is_taken(&self) -> Result<bool> {
        self.refuse()
    }

    fn claim(&self, _: Intent) -> Result<Option<Box<dyn Claim>>> {
        self.refuse()
    }

    fn create(&self, _: bool, _: bool) -> Result<Box<dyn PendingWrite>> {
        self.refuse()
    }
}
