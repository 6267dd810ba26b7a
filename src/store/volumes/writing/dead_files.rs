//! Removes a generation that has been replaced, and verifies that where erasure is required.

use std::io;
use std::path::Path;

use super::file_ops;
use super::tenure::Footprint;
use crate::common::error::{Context, Error, Result, describe};
use crate::store::cache;
use crate::store::objects::Objects;
use crate::store::volumes::bytes::place_of;
use crate::store::volumes::inventory::Inventory;
use crate::store::volumes::listing::Listing;
use crate::store::volumes::names::FileName;

/// The heads of the current generation, and the other files that go with it. In format 1 that includes the
/// generations that were never finished or never cleared away.
pub(super) fn files_to_replace(found: &Inventory) -> (Vec<FileName>, Vec<FileName>) {
    let Some(current) = &found.current else { return Default::default() };
    let goes = |name: &FileName| match *name {
        FileName::OldVolume(id, _) if current.old.is_some() => {
            id.count < current.id.count
                || id == current.id
                || found.listing.has(FileName::OldDraft(id))
        }
        FileName::OldHead(_) | FileName::OldDraft(_) => current.old.is_some(),
        _ => name.generation() == Some(current.id),
    };
    found
        .listing
        .names()
        .filter(goes)
        .partition(|name| matches!(name, FileName::Head(_) | FileName::OldHead(_)))
}

/// Removes `files` after the switch to a new generation. It is an error if they stay.
/// With `must_erase`, the folder is listed again to confirm the removal, and all caches are removed too.
pub(super) fn clear_replaced(
    objects: &dyn Objects,
    files: &[FileName],
    path: &Path,
    must_erase: bool,
) -> Result<()> {
    let fail = |why: String| Error::NotErased { path: path.into(), why };
    let forgotten = cache::forget(&place_of(path));
    if must_erase {
        cache::forget_all();
    }
    file_ops::remove_all(objects, files.iter().copied()).map_err(|error| {
        let cause = describe(&error);
        fail(format!("its volumes cannot be removed: {cause}; the next writer tries again"))
    })?;
    if !must_erase {
        return Ok(());
    }
    forgotten
        .map_err(|error| fail(format!("its cache cannot be removed: {}", describe(&error))))?;
    let after = Listing::take(objects)
        .map_err(|error| fail(format!("its removal cannot be confirmed: {}", describe(&error))))?;
    if let Some(name) = files.iter().find(|name| after.has(**name)) {
        return Err(fail(format!("{name} is still there after its removal")));
    }
    objects.why_removed_bytes_stay().map_or(Ok(()), |why| Err(fail(why.into())))
}

/// Creates and removes one empty file. The inner error says why files cannot be removed.
pub(super) fn try_removal(own: &Footprint, path: &Path) -> Result<io::Result<()>> {
    let probe = FileName::Temporary(own.writer, 1);
    file_ops::mark(&*own.objects, probe).context("write", path)?;
    Ok(own.objects.remove(&probe.to_string()))
}

/// Fails, before anything changes, if a rewrite would leave old bytes behind.
pub(super) fn check_erasable(own: &Footprint, found: &Inventory, path: &Path) -> Result<()> {
    let refuse = |why: String| Err(Error::NotErasable { path: path.into(), why });
    let replaced = files_to_replace(found).1;
    let stays = |name: &FileName| name.is_volume() && replaced.binary_search(name).is_err();
    let stray = found.listing.names().find(stays).and_then(FileName::generation);
    if let Err(error) = try_removal(own, path)? {
        return refuse(format!("files cannot be removed there: {}", describe(&error)));
    }
    if let Some(id) = stray {
        return refuse(format!("the files {id}-*.vol in it may hold a part of it"));
    }
    own.objects.why_removed_bytes_stay().map_or(Ok(()), |why| refuse(why.into()))
}
