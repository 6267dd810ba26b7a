//! Archives that each break one rule of format 2.

use super::additions::{
    Keyring, add, add_spare, bounds, encrypt_with_keyring, hints, index, list, list_a_file,
};
use super::crafted::{
    add_block, add_generation, add_snapshot, file, folder, mark, tear_third_pack,
};
use super::sample::{self, GENERATION, VOLUME_SIZE, WRITERS, blanked, commit, ledger, volume};
use super::writer::{Frame, Pack, packed, varint};
use super::{Stored, keep};
use crate::checks::view;
use crate::common::Sandbox;
use crate::container::frame::{
    BLANKED, BLOCK, CATALOG, CHUNKS, COMMIT, COVERAGE, ERASURE, EXTENT_LIST, KEY, LEDGER, OUTDATED,
    PARITY, SPARE,
};
use crate::container::table::GAP;
use crate::refusal::Refusal;
use crate::volumes::Folder;

/// A name, the rule as the reference reader words it, and the archive.
type Case = (&'static str, &'static str, Stored);

const ALL_THERE: &str = "a snapshot's frames are all there";
const UNFINISHED: &str = "an unfinished snapshot is skipped or a leftover";
const WITHIN: &str = "the records of a catalog lie within its bounds";
const INSIDE: &str = "a chunk is not empty and lies inside its block";
const HINTS: &str = "an index's hints are within the limits";
const DATA_KEYS: &str = "there is a data key, and at most one more for each ancestor";
const TORN: &str = "a torn pack is undone, retired or the last leftover";

fn bytes(change: impl FnOnce(&mut Vec<u8>)) -> Stored {
    let mut file = sample::file(&sample::packs());
    change(&mut file);
    Stored::File(file)
}

/// Changes the table of the first pack, of which there is then no summary.
fn table(change: impl FnOnce(&mut Vec<u8>)) -> Stored {
    let packs = sample::packs();
    let mut table = packs[0].table();
    change(&mut table);
    Stored::File([packs[0].with_table(&table), packs[1].to_bytes()].concat())
}

fn encrypted(change: impl FnOnce(&mut Vec<Pack>)) -> Stored {
    file(|packs| {
        packs.iter_mut().for_each(Pack::encrypt);
        change(packs);
    })
}

fn keyring(change: impl FnOnce(&mut Keyring)) -> Stored {
    file(|packs| encrypt_with_keyring(packs, change))
}

/// Puts another in the place of the list that the file names.
fn listed(list: Frame) -> Stored {
    file(|packs| {
        list_a_file(packs);
        *packs[1].frame(EXTENT_LIST) = list;
    })
}

fn indexed(hints: &[u8]) -> Stored {
    file(|packs| add(packs, index(hints)))
}

/// Gives the second pack a spare, changes that, and then damages the last byte of the frame of this kind.
fn spared(change: fn(&mut Vec<u8>), damaged: u8) -> Stored {
    let mut packs = sample::packs();
    add_spare(&mut packs[1]);
    change(&mut packs[1].frame(SPARE).body);
    let (mut file, payload) = (sample::file(&packs), packs[1].frame(damaged).payload());
    let offset = file.windows(payload.len()).position(|window| window == payload).unwrap();
    file[offset + payload.len() - 1] ^= 1;
    Stored::File(file)
}

fn files(change: impl FnOnce(&mut Folder)) -> Stored {
    folder(|_| (), change)
}

#[rustfmt::skip]
fn container() -> Vec<Case> {
    vec![
        ("header-differs", "all packs have the same header", file(|packs| packs[1].encrypt())),
        ("frame-kind-0x16", "an item has a valid kind", file(|packs| packs[1].frames.push(Frame::new(0x16, 0, vec![])))),
        ("frame-detail", "other kinds have the detail 0", file(|packs| packs[0].frame(BLOCK).detail = 1)),
        ("frame-clear-part", "other kinds have an empty clear part", file(|packs| packs[0].frame(BLOCK).clear_part.push(0))),
        ("blanked-detail", "a blanked block keeps as many bytes as its detail", file(|packs| packs[0].frame(BLANKED).detail = 4)),
        ("blanked-crc", "the ranges have the CRC of the body", file(|packs| packs[0].frame(BLANKED).body = packed(b"xyz"))),
        ("blanked-byte-used", "an extent uses only bytes that a version keeps", file(|packs| *packs[0].frame(BLANKED) = blanked(2, 2))),
        ("spare-crc", "a payload has its CRC", spared(|_| (), SPARE)),
        ("spare-for-damaged-catalog", "a payload has its CRC", spared(|_| (), CATALOG)),
        ("spare-false-for-damaged-catalog", "a payload has its CRC", spared(|spare| spare[9] ^= 1, CATALOG)),
        ("spare-short-for-damaged-catalog", "a payload has its CRC", spared(|spare| spare.truncate(9), CATALOG)),
        ("table-percent", "the percent is at most 100", file(|packs| packs[1].percent = 101)),
        ("table-parity-missing", "a field lies inside its container", file(|packs| packs[1].percent = 1)),
        ("table-parity-item", "an item has a valid kind", file(|packs| packs[1].frames.push(Frame::new(PARITY, 0, vec![])))),
        ("table-item-crc", "a frame has the kind and CRC that refer to it", table(|table| table[6] ^= 1)),
        ("table-item-id", "a frame has the id and detail in its item", table(|table| table[11] ^= 1)),
        ("table-no-items", "the items tile the pack", table(|table| *table = vec![1, 3, 0, 0])),
        ("gap-crc", "a gap has its CRC", bytes(|file| {
            let gap = sample::packs()[0].frame(GAP).body.clone();
            let offset = file.windows(gap.len()).position(|window| window == gap).unwrap();
            file[offset] ^= 1;
        })),
        ("footer-crc", "a footer has its CRC", bytes(|file| *file.last_mut().unwrap() ^= 1)),
        ("footer-of-other-archive", "all footers have the same id", file(|packs| packs[1].archive_id += 1)),
        ("summary-false", "a summary agrees with the tables", file(|packs| {
            let mut other = packs[0].clone();
            other.frame(GAP).body[0] ^= 1;
            packs[1].summary = other.summary_entry();
        })),
        ("ledger-drop-twice", "the dropped numbers rise", file(|packs| *packs[1].frame(LEDGER) = ledger(&[1, 1], &[2], &[], &[]))),
        ("ledger-trailing-byte", "a field lies inside its container", file(|packs| packs[1].frame(LEDGER).body.push(0))),
        ("snapshot-lost", "a number below the highest is a snapshot's, dropped or skipped", file(|packs| packs[1].remove(LEDGER))),
        ("snapshot-number-twice", "no number is used twice", file(|packs| packs[1].frames.push(Frame { serial: 41, ..commit(4, 3, [2, 2, 1, 1, 0]) }))),
        ("snapshot-unfinished", UNFINISHED, file(|packs| add_block(packs, 5))),
        ("snapshots-all-dropped", "an archive has a snapshot", file(|packs| *packs[1].frame(LEDGER) = ledger(&[1, 3, 4], &[2], &[], &[]))),
        ("tail-torn", "a pack ends with a footer", bytes(|file| file.truncate(file.len() - 1))),
        ("tail-trailing-byte", "a pack ends with a footer", bytes(|file| file.push(0))),
    ]
}

#[rustfmt::skip]
fn snapshots() -> Vec<Case> {
    vec![
        ("commit-parent-not-lower", "a parent's number is lower", file(|packs| packs[1].frame(COMMIT).clear_part[0] = 4)),
        ("commit-label-not-utf-8", "a text is UTF-8", file(|packs| packs[1].frame(COMMIT).body[10] = 0xFF)),
        ("commit-trailing-byte", "a structure ends where its container does", file(|packs| packs[1].frame(COMMIT).body.push(0))),
        ("missing-block", ALL_THERE, file(|packs| packs[0].remove(BLANKED))),
        ("missing-catalog", ALL_THERE, file(|packs| packs[1].remove(CATALOG))),
        ("missing-coverage", ALL_THERE, file(|packs| packs[1].remove(COVERAGE))),
        ("missing-erasure", ALL_THERE, file(|packs| packs[1].remove(ERASURE))),
        ("outdated-names-unordered", "outdated names rise", file(|packs| packs[1].frame(OUTDATED).body.extend([0; 4]))),
        ("extents-missing-base", "a list that is used is there", listed(list(2, Some(3), &[2, 0, 1, 4], &[2, 3]))),
        ("extents-own-base", "lists are not too deep", listed(list(2, Some(2), &[2, 0, 1, 4], &[2, 3]))),
        ("extents-run-outside-base", "a run lies inside its base", listed(list(2, Some(1), &[2, 8, 1, 4], &[2, 3]))),
        ("extents-too-few", "a list gives as many extents as its record says", listed(list(2, Some(1), &[2, 0], &[5]))),
        ("extents-unused-layout", "a structure ends where its container does", listed(list(2, Some(1), &[2, 0, 1, 4, 0], &[2, 3]))),
        ("index-block-twice", "references rise within the limits", indexed(&[hints(&[(0, 5)]), vec![0], hints(&[(7, 6)]).split_off(1)].concat())),
        ("index-block-without-hint", HINTS, indexed(&hints(&[]))),
        ("index-chunk-before-block", INSIDE, indexed(&hints(&[(-1, 5)]))),
        ("index-chunk-empty", INSIDE, indexed(&hints(&[(0, 0)]))),
        ("index-chunk-past-block", INSIDE, indexed(&hints(&[(9, 5)]))),
        ("index-too-many-hints", HINTS, indexed(&[sample::reference(1), varint((1 << 21) + 1)].concat())),
        ("bounds-name-before-first", WITHIN, file(|packs| add(packs, bounds(&[(1, "a/a", "c")])))),
        ("bounds-name-after-last", WITHIN, file(|packs| add(packs, bounds(&[(2, "a", "b")])))),
        ("bounds-reversed", "a first name is not after its last", file(|packs| add(packs, bounds(&[(3, "x.y", "x/y")])))),
        ("bounds-unordered", "the ids of bounds rise", file(|packs| add(packs, bounds(&[(1, "a", "c"), (0, "a", "c")])))),
        ("bounds-invalid-name", "no part of a name is empty, . or ..", file(|packs| add(packs, bounds(&[(1, "a", "c/")])))),
        ("coverage-kind", "a record has a known kind", file(|packs| packs[1].frame(COVERAGE).body = packed(&[15, 0, 0]))),
        ("erasure-trailing-byte", "a structure ends where its container does", file(|packs| packs[1].frame(ERASURE).body = packed(&[1, 7, 6, 0]))),
    ]
}

#[rustfmt::skip]
fn encryption() -> Vec<Case> {
    vec![
        ("key-frame-missing", "the first frame is a key frame", encrypted(|packs| packs[1].remove(KEY))),
        ("key-frames-differ", "each other key frame is an ancestor of the current one", encrypted(|packs| *packs[1].frame(KEY) = Frame::key(2))),
        ("key-frame-in-plain-archive", "a plain archive has no key frame", file(|packs| packs[1].frames.insert(0, Frame::key(1)))),
        ("keyring-no-holder", "the holders are within the limits", keyring(|it| it.holders = 0)),
        ("keyring-no-data-key", DATA_KEYS, keyring(|it| it.secrets[..2].clone_from_slice(&[vec![0], vec![]]))),
        ("keyring-too-many-data-keys", DATA_KEYS, keyring(|it| it.secrets[..2].clone_from_slice(&[vec![2], vec![0xAA; 64]]))),
        ("keyring-holder-kind", "a holder is a password or not", keyring(|it| it.secrets[2] = vec![2])),
        ("keyring-other-public-key", "the slot that opens is the reader's", keyring(|it| it.secrets[3][0] ^= 1)),
        ("keyring-name-not-utf-8", "a holder's name is UTF-8", keyring(|it| it.secrets[4][1] = 0xFF)),
        ("keyring-trailing-byte", "a structure ends where its container does", keyring(|it| it.secrets[4].push(0))),
        ("keyring-secrets-changed", "the secrets open", file(|packs| {
            encrypt_with_keyring(packs, |_| ());
            packs.iter_mut().for_each(|pack| *pack.frame(KEY).body.last_mut().unwrap() ^= 1);
        })),
        ("sealed-for-other-id", "a sealed body opens", encrypted(|packs| packs[1].frame(COMMIT).serial += 1)),
        ("sealed-for-other-clear-part", "a sealed body opens", encrypted(|packs| packs[1].frame(COMMIT).clear_part = commit(4, 3, [2, 1, 1, 1, 0]).clear_part)),
    ]
}

#[rustfmt::skip]
fn volumes() -> Vec<Case> {
    vec![
        ("volumes-rival", "no generation is a rival", files(|files| add_generation(files, 3, WRITERS[2]))),
        ("volumes-half-mirrored", "a mirror is not half filled", files(|files| {
            add_generation(files, 1, WRITERS[3]);
            files.retain(|name, _| !name.starts_with(GENERATION) || name.ends_with(".head"));
        })),
        ("volumes-torn", TORN, folder(add_snapshot, tear_third_pack)),
        ("volumes-torn-below-undo-mark", TORN, folder(add_snapshot, |files| {
            tear_third_pack(files);
            mark(files, "-4.undo");
        })),
        ("volumes-unfinished-and-done", UNFINISHED, folder(|packs| add_block(packs, 5), |files| {
            mark(files, "-5-0.claim");
            mark(files, ".done");
        })),
    ]
}

/// These break only what "a writer must" do, so they are no golden archives.
#[rustfmt::skip]
fn badly_written() -> Vec<Case> {
    vec![
        ("chunks-of-other-block", "a chunk list has the id of its block", file(|packs| packs[0].frame(CHUNKS).serial = 2)),
        ("spare-false", "a spare is the XOR of its frames", file(|packs| packs[1].frames.push(Frame::new(SPARE, 0, vec![0])))),
        ("commit-versions-differ", "versions of a commit have one tree", file(|packs| packs[1].frames.push(commit(4, 3, [2, 1, 1, 1, 0])))),
        ("volume-too-long", "a volume is not empty, nor longer than its head allows", folder(|packs| packs[0].frame(GAP).body.resize(VOLUME_SIZE, 0), |_| ())),
        ("volume-of-other-serial", "a pack has the serial in its name", files(|files| {
            let bytes = files.remove(&volume(2, WRITERS[1], 0)).unwrap();
            files.insert(volume(3, WRITERS[1], 0), bytes);
        })),
    ]
}

#[test]
fn badly_written_archives_break_the_duties_that_they_name() {
    let sandbox = Sandbox::new();
    for (name, duty, archive) in badly_written() {
        archive.write(&sandbox.path(name));
        assert!(view::read(&sandbox.path(name)).unwrap().broken_duties.contains(&duty), "{name}");
    }
}

#[test]
fn invalid_archives_break_the_rules_that_they_name() {
    let sandbox = Sandbox::new();
    let damaged = [container(), snapshots(), encryption(), volumes()].into_iter().flatten();
    let newer = file(|packs| packs.iter_mut().for_each(|pack| pack.version = 3));
    for (name, refusal, archive) in damaged
        .map(|(name, rule, archive)| (name, Refusal::Damage(rule), archive))
        .chain([("header-version-3", Refusal::NewerFormat, newer)])
    {
        let path = sandbox.path(format!("{name}.lza"));
        archive.write(&path);
        assert_eq!(view::read(&path).err(), Some(refusal), "{name}");
        keep(&path, "invalid-2");
    }
}
