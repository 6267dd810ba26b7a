//! The snapshots of an archive: which commits count, and that none is lost.

use std::collections::{BTreeMap, BTreeSet};

use super::frame::{self, KEY};
use super::ledger::{self, Ledger};
use super::named_frame::NamedFrame;
use super::pack::Pack;
use super::scalars::NumberSet;
use crate::archive::Archive;
use crate::encryption::{self, ArchiveKey};
use crate::refusal::{Refusal, Result, must};
use crate::snapshots::commit::Commit;
use crate::snapshots::duties;
use crate::snapshots::frames::Frames;

pub enum Storage {
    File,
    Folder {
        /// The snapshot numbers in the tables of leftovers and of undone packs.
        leftovers: BTreeSet<u64>,
        /// The indexes of the undone packs.
        undone: BTreeSet<usize>,
    },
}

pub fn read(packs: &[Pack], storage: &Storage, password: &[u8]) -> Result<Archive> {
    let undone = match storage {
        Storage::File => &BTreeSet::new(),
        Storage::Folder { undone, .. } => undone,
    };
    let key = open(packs, undone, password)?;
    let ledger = ledger::last_in(packs, undone)?;
    let (mut archive, mut frames) = <(Archive, Frames)>::default();
    // The numbers of the commits that a pack holds which is not undone.
    let mut lasting = BTreeSet::new();
    for (index, pack) in packs.iter().enumerate() {
        let is_undone = undone.contains(&index);
        for &(kind, payload) in pack.frames.iter().filter(|(kind, _)| frame::is_named(*kind)) {
            let frame = NamedFrame::read(kind, payload)?;
            lasting.extend((kind == frame::COMMIT && !is_undone).then_some(frame.detail));
            frames.add(&frame, &key, &mut archive)?;
        }
    }

    let mut versions = BTreeMap::<u64, Vec<&Commit>>::new();
    for commit in &frames.commits {
        versions.entry(commit.number).or_default().push(commit);
    }
    let mut commits = Vec::new();
    for (&number, versions) in &versions {
        let id = versions[0].id;
        must(versions.iter().all(|commit| commit.id == id), "no number is used twice")?;
        let complete: Vec<&Commit> =
            versions.iter().copied().filter(|commit| frames.has_all(commit, &archive)).collect();
        let is_dropped = ledger.dropped.get(&number) == Some(&id);
        let is_none = match storage {
            Storage::File => is_dropped,
            Storage::Folder { .. } => {
                let is_undone = !lasting.contains(&number);
                (is_dropped || is_undone || contains(&ledger.overtaken, number))
                    && complete.is_empty()
            }
        };
        if is_none {
            continue;
        }
        let (&last, earlier) =
            complete.split_last().ok_or(Refusal::Damage("a snapshot's frames are all there"))?;
        let snapshot = frames.snapshot(last, &archive.blocks)?;
        for commit in earlier {
            let is_alike = frames.tree(commit).is_ok_and(|tree| tree == snapshot.tree);
            archive.writer_must(is_alike, "versions of a commit have one tree");
        }
        archive.snapshots.push(snapshot);
        archive.ids.commits.push(last.id);
        archive.ids.blocks.extend(&last.blocks);
        commits.push(last);
    }
    must(!commits.is_empty(), "an archive has a snapshot")?;
    check_none_is_lost(&commits, commits[commits.len() - 1].number, &ledger)?;

    for number in packs.iter().map(|pack| pack.table.own.snapshot) {
        let is_unfinished = number > 0
            && commits.iter().all(|commit| commit.number != number)
            && !ledger.dropped.contains_key(&number);
        let is_leftover =
            matches!(storage, Storage::Folder { leftovers, .. } if leftovers.contains(&number));
        must(
            !is_unfinished || is_leftover || contains(&ledger.skipped, number),
            "an unfinished snapshot is skipped or a leftover",
        )?;
    }

    must(frames.has_true_bounds(), "the records of a catalog lie within its bounds")?;
    must(summaries_are_true(packs, storage), "a summary agrees with the tables")?;
    (archive.ids.archive, archive.holders) = (packs[0].archive_id, key.holders);
    archive
        .writer_must(packs.iter().all(Pack::has_true_spares), "a spare is the XOR of its frames");
    duties::check(&commits, &frames, &mut archive)?;
    Ok(archive)
}

/// Checks that all packs have one header, and opens the current key frame.
fn open(packs: &[Pack], undone: &BTreeSet<usize>, password: &[u8]) -> Result<ArchiveKey> {
    let header = packs.iter().find_map(|pack| pack.header);
    let header = header.ok_or(Refusal::Damage("an archive has a header"))?;
    for pack in packs {
        must(pack.archive_id == header.archive_id, "all footers have the same id")?;
        must(pack.header.is_none_or(|own| own == header), "all packs have the same header")?;
    }
    let (mut counted, mut ignored) = (Vec::new(), Vec::new());
    for (index, Pack { frames, .. }) in packs.iter().enumerate() {
        let counts =
            !undone.contains(&index) || frames.iter().any(|(kind, _)| frame::is_named(*kind));
        let payloads = frames.iter().filter(|(kind, _)| *kind == KEY).map(|(_, payload)| *payload);
        if counts { &mut counted } else { &mut ignored }.extend(payloads);
    }
    let payloads = if counted.is_empty() { ignored } else { counted };
    if payloads.is_empty() {
        return Ok(ArchiveKey::PLAIN);
    }
    must(header.encrypted, "a plain archive has no key frame")?;
    ArchiveKey::open(encryption::current(&payloads)?, password)
}

fn check_none_is_lost(snapshots: &[&Commit], highest: u64, ledger: &Ledger) -> Result<()> {
    let mut number = 1;
    while number < highest {
        if let Some(run) = ledger.skipped.iter().find(|run| run.contains(&number)) {
            number = run.end;
            continue;
        }
        must(
            snapshots.iter().any(|commit| commit.number == number)
                || ledger.dropped.contains_key(&number),
            "a number below the highest is a snapshot's, dropped or skipped",
        )?;
        number += 1;
    }
    Ok(())
}

fn contains(set: &NumberSet, number: u64) -> bool {
    set.iter().any(|run| run.contains(&number))
}

fn summaries_are_true(packs: &[Pack], storage: &Storage) -> bool {
    packs.iter().enumerate().all(|(index, pack)| {
        let summary = &pack.table.summary;
        match storage {
            Storage::File => {
                let before = packs[..index].iter().rev().take(summary.len());
                let applies =
                    before.clone().map(|pack| pack.length).eq(summary.iter().map(|entry| entry.0));
                !applies || before.zip(summary).all(|(pack, entry)| pack.table.own == entry.1)
            }
            Storage::Folder { .. } => summary.iter().all(|(length, description)| {
                let fits = |pack: &&Pack| {
                    (pack.table.own.serial, pack.length) == (description.serial, *length)
                };
                match packs.iter().filter(fits).collect::<Vec<_>>()[..] {
                    [only] => only.table.own == *description,
                    _ => true,
                }
            }),
        }
    })
}
