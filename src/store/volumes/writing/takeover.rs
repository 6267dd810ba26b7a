//! Becomes the one writer of a folder, and clears away what the writers before have left.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::tenure::Tenure;
use super::{file_ops, presence};
use crate::common::random::random;
use crate::format::packs::ledger::{PackName, WriterId};
use crate::format::packs::table::{FOOTER_LENGTH, Footer};
use crate::store::objects::{Object, Objects};
use crate::store::volumes::inventory::Inventory;
use crate::store::volumes::listing::{Listing, is_undone_by};
use crate::store::volumes::names::FileName;

/// Two writers that claim a folder at the same moment both step back, for a random time.
const TRIES: usize = 5;

/// Returns the claim, and the folder as it is with that left out. None if another writer is at work.
pub(in crate::store::volumes) fn take_over(
    objects: &Arc<dyn Objects>,
    mut listing: Listing,
    has_made_the_folder: bool,
) -> io::Result<Option<(Tenure, Inventory)>> {
    for _ in 0..TRIES {
        let others = listing.live_writers();
        if others.iter().any(|(writer, until)| presence::may_be_running(*writer, *until)) {
            return Ok(None);
        }
        for writer in others.into_keys() {
            file_ops::mark(&**objects, FileName::Void(writer))?;
            presence::forget(writer);
        }
        let tenure = Tenure::begin(objects, has_made_the_folder)?;
        let mut inventory = Inventory::take_after(Some(listing), &**objects)?;
        let own = &tenure.footprint;
        if own.is_live_in(&inventory.listing) && inventory.listing.live_writers().len() == 1 {
            inventory.listing.files.retain(|name, _| name.subject() != Some(own.writer));
            return Ok(Some((tenure, clear_the_way(&**objects, inventory)?)));
        }
        drop(tenure);
        std::thread::sleep(Duration::from_millis(random::<1>()?[0].into()));
        listing = Listing::take(&**objects)?;
    }
    Ok(None)
}

/// Removes what is of no use to anyone, since the new writer may need the room. A key that cannot remove files goes on without that.
fn clear_the_way(objects: &dyn Objects, mut inventory: Inventory) -> io::Result<Inventory> {
    if !inventory.doubts.is_empty() {
        return Ok(inventory);
    }
    for pending in &inventory.pending {
        let mark = FileName::Undo(PackName { serial: 0, writer: pending.creator });
        file_ops::mark(objects, mark)?;
        inventory.listing.files.insert(mark, Object::new(mark.to_string(), 0));
    }
    let useless = useless_files(objects, &inventory)?;
    if file_ops::remove_all(objects, useless.iter().copied()).is_ok() {
        useless.iter().for_each(|name| drop(inventory.listing.files.remove(name)));
        (inventory.dead, inventory.pending) = Default::default();
    } else {
        inventory.dead = useless;
        inventory.dead.sort();
    }
    Ok(inventory)
}

fn useless_files(objects: &dyn Objects, inventory: &Inventory) -> io::Result<Vec<FileName>> {
    let listing = &inventory.listing;
    let mut useless = inventory.dead.clone();
    useless.extend(listing.names().filter(|name| matches!(name, FileName::Temporary(..))));
    for writer in listing.open_writers() {
        useless.extend(torn_pack(objects, inventory, writer)?);
    }
    Ok(useless)
}

/// The volumes of a writer's last pack, if that lacks its footer.
fn torn_pack(
    objects: &dyn Objects,
    inventory: &Inventory,
    writer: WriterId,
) -> io::Result<Vec<FileName>> {
    let pack_of = |name: FileName| match name {
        FileName::Volume(id, pack, offset)
            if Some(id) == inventory.current_id() && pack.writer == writer =>
        {
            Some((pack, offset))
        }
        _ => None,
    };
    let last = inventory.listing.names().rev().find_map(|name| Some((name, pack_of(name)?)));
    let Some((name, (pack, offset))) = last else { return Ok(Vec::new()) };
    let volumes = Vec::from_iter(
        inventory.listing.names().filter(|it| pack_of(*it).is_some_and(|it| it.0 == pack)),
    );
    // The footer may lie across two volumes.
    let mut end = Vec::new();
    for volume in volumes.iter().rev().map(|name| &inventory.listing.files[name]) {
        let mut part = vec![0; volume.size.min((FOOTER_LENGTH - end.len()) as u64) as usize];
        if !part.is_empty() {
            let start = volume.size - part.len() as u64;
            objects.read(volume, &mut part, start)?;
            end.splice(..0, part);
        }
    }
    let length = offset + inventory.listing.files[&name].size;
    Ok(if Footer::decode(&end).is_some_and(|footer| footer.length == length) {
        Vec::new()
    } else {
        volumes
    })
}

/// Removes the claims and marks of earlier writers, once the ledger says what has become of their snapshots.
/// `found` is the folder before this writer's work, and `now` after it.
pub(super) fn forget_earlier_writers(
    objects: &dyn Objects,
    found: &Inventory,
    now: &Listing,
) -> io::Result<()> {
    // They are the proof that those files are dead.
    if found.dead.iter().any(|name| now.has(*name)) {
        return Ok(());
    }
    let covers_something = |name: &FileName| {
        let FileName::Undo(first) = *name else { return false };
        now.names()
            .any(|it| matches!(it, FileName::Volume(_, pack, _) if is_undone_by(pack, first)))
    };
    let busy = Vec::from_iter(
        found.listing.names().filter(covers_something).filter_map(FileName::subject),
    );
    let ended =
        found.listing.names().filter(|name| name.subject().is_some_and(|it| !busy.contains(&it)));
    let (claims, marks): (Vec<_>, Vec<_>) =
        ended.partition(|name| matches!(name, FileName::Claim { .. }));
    file_ops::remove_all(objects, claims)?;
    file_ops::remove_all(objects, marks)
}
