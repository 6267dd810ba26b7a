//! Removes the files that provably belong to no live generation, and verifies that where erasure is
//! required.

use std::io;
use std::path::Path;

use super::bytes::place_of;
use super::file_ops;
use super::inventory::Inventory;
use super::names::FileName;
use crate::common::error::{Context, Error, Result, describe};
use crate::store::cache;
use crate::store::objects::Objects;

/// Removes dead files after a successful write. `found` is the folder before the write, and `now` after
/// it.
pub(super) fn clear(objects: &dyn Objects, found: &Inventory, now: &Inventory) -> io::Result<()> {
    let Some(current) = &now.current else { return Ok(()) };
    if let Some(flaw) = current.flaws().into_iter().next() {
        return Err(io::Error::other(flaw));
    }
    if current.head.is_none() || current.lacks_its_head_file {
        return Err(io::Error::other("without a head, it is not certain which files are dead"));
    }
    let mut dead = Vec::from_iter(now.outdated().chain(found.unfinished()));
    dead.sort();
    dead.dedup();
    let (proofs, others): (Vec<_>, Vec<_>) = dead.into_iter().partition(|name| now.is_proof(name));
    file_ops::remove_all(objects, others)?;
    file_ops::remove_all(objects, proofs)
}

/// Like [`clear`], after a write that has replaced a generation. It is an error if the old one stays.
/// With `must_erase`, the folder is listed again to confirm the removal, and all caches are removed too.
pub(super) fn clear_replaced(
    objects: &dyn Objects,
    found: &Inventory,
    now: &Inventory,
    path: &Path,
    must_erase: bool,
) -> Result<()> {
    let fail = |why: String| Error::NotErased { path: path.into(), why };
    let forgotten = cache::forget(&place_of(path));
    if must_erase {
        cache::forget_all();
    }
    clear(objects, found, now).map_err(|error| {
        let cause = describe(&error);
        fail(format!("its volumes cannot be removed: {cause}; the next writer tries again"))
    })?;
    if !must_erase {
        return Ok(());
    }
    forgotten
        .map_err(|error| fail(format!("its cache cannot be removed: {}", describe(&error))))?;
    let after = Inventory::take(objects)
        .map_err(|error| fail(format!("its removal cannot be confirmed: {}", describe(&error))))?;
    if let Some(name) = now.outdated().chain(found.unfinished()).find(|name| after.has(name)) {
        return Err(fail(format!("{name} is still there after its removal")));
    }
    objects.why_removed_bytes_stay().map_or(Ok(()), |why| Err(fail(why.into())))
}

/// Fails, before anything changes, if a rewrite would leave old bytes behind. It tests the store by
/// creating and removing one small file.
pub(super) fn check_erasable(objects: &dyn Objects, found: &Inventory, path: &Path) -> Result<()> {
    let refuse = |why: String| Err(Error::NotErasable { path: path.into(), why });
    if let Some(id) = found.fragments.first() {
        return refuse(format!("the files {id}-*.vol in it may hold a part of it"));
    }
    let tag = getrandom::u64().map_err(io::Error::other).context("write", path)?;
    let probe = FileName::Temporary(tag, 0);
    file_ops::create(objects, probe, b"lzar was trying whether it can remove files.\n", tag)
        .context("write", path)?;
    if let Err(error) = objects.remove(&probe.to_string()) {
        return refuse(format!("files cannot be removed there: {}", describe(&error)));
    }
    objects.why_removed_bytes_stay().map_or(Ok(()), |why| refuse(why.into()))
}
