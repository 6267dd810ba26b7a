//! Becomes the one writer of a folder, and clears away what the writers before have left.

use std::collections::BTreeSet;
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
        }
        let tenure = Tenure::begin(objects, has_made_the_folder)?;
        let mut inventory = Inventory::take_after(Some(listing), &**objects)?;
        let own = &tenure.footprint;
        if own.is_live_in(&inventory.listing) && inventory.listing.live_writers().len() == 1 {
            inventory.listing.files.retain(|name, _| name.subject() != Some(own.writer));
            inventory.ended = ended_writers(&**objects, &inventory.listing);
            return Ok(Some((tenure, clear_the_way(&**objects, inventory)?)));
        }
        drop(tenure);
        std::thread::sleep(Duration::from_millis(random::<1>()?[0].into()));
        listing = Listing::take(&**objects)?;
    }
    Ok(None)
}

/// A claim without a time is that of a writer which held the lock of a local folder.
fn ended_writers(objects: &dyn Objects, listing: &Listing) -> BTreeSet<WriterId> {
    let has_ended = |name: &FileName| match *name {
        FileName::Claim { until: 0, .. } if objects.local().is_some() => true,
        FileName::Claim { writer, .. } => presence::has_ended(writer),
        name => matches!(name, FileName::Done(_)),
    };
    listing.names().filter(has_ended).filter_map(FileName::subject).collect()
}

/// Removes what is of no use to anyone, since the new writer may need the room. A key that cannot remove files goes on without that.
fn clear_the_way(objects: &dyn Objects, mut inventory: Inventory) -> io::Result<Inventory> {
    if !inventory.doubts.is_empty() {
        return Ok(inventory);
    }
    let (listing, mut useless) = (&inventory.listing, inventory.dead.clone());
    useless.extend(listing.names().filter(|name| matches!(name, FileName::Temporary(..))));
    let mut marks = Vec::from_iter(
        inventory.pending.iter().map(|it| PackName { serial: 0, writer: it.creator }),
    );
    for writer in listing.open_writers() {
        let (serial, torn) = end_of_writing(objects, &inventory, writer)?;
        let next = PackName { serial, writer };
        // One that was only slow may go on writing, long after its claim is gone.
        let is_covered =
            marks.iter().chain(&listing.undo_marks()).any(|it| is_undone_by(next, *it));
        marks.extend((!is_covered && !inventory.ended.contains(&writer)).then_some(next));
        useless.extend(torn);
    }
    for mark in marks.into_iter().map(FileName::Undo) {
        file_ops::mark(objects, mark)?;
        inventory.listing.files.insert(mark, Object::new(mark.to_string(), 0));
    }
    if file_ops::remove_all(objects, useless.iter().copied()).is_ok() {
        useless.iter().for_each(|name| drop(inventory.listing.files.remove(name)));
        (inventory.dead, inventory.pending) = Default::default();
    } else {
        inventory.dead = useless;
        inventory.dead.sort();
    }
    Ok(inventory)
}

/// The serial from which a writer has no whole pack, and the volumes of its last pack if that lacks its footer.
fn end_of_writing(
    objects: &dyn Objects,
    inventory: &Inventory,
    writer: WriterId,
) -> io::Result<(u64, Vec<FileName>)> {
    let pack_of = |name: FileName| match name {
        FileName::Volume(id, pack, offset)
            if Some(id) == inventory.current_id() && pack.writer == writer =>
        {
            Some((pack, offset))
        }
        _ => None,
    };
    let last = inventory.listing.names().rev().find_map(|name| Some((name, pack_of(name)?)));
    let Some((name, (pack, offset))) = last else {
        // It may be about to begin a generation.
        return Ok((0, Vec::new()));
    };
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
        (pack.serial + 1, Vec::new())
    } else {
        (pack.serial, volumes)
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
    let idle =
        found.listing.names().filter(|name| name.subject().is_some_and(|it| !busy.contains(&it)));
    let steps: [&dyn Fn(&FileName) -> bool; 3] = [
        &|name| matches!(name, FileName::Undo(first) if found.ended.contains(&first.writer)),
        &|name| matches!(name, FileName::Claim { .. }),
        &|name| matches!(name, FileName::Void(_) | FileName::Done(_)),
    ];
    steps.iter().try_for_each(|goes| file_ops::remove_all(objects, idle.clone().filter(goes)))?;
    found.ended.iter().filter(|it| !busy.contains(it)).for_each(|it| presence::forget(*it));
    Ok(())
}
