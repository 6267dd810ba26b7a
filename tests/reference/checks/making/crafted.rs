//! Valid archives that hold what the specification allows, and lzar writes seldom or never.

use super::additions::{add, add_spare, bounds, encrypt_with_keyring, hints, index, list_a_file};
use super::sample::{self, GENERATION, OTHER_BLOCK, WRITERS, blanked, commit, ledger, volume};
use super::writer::{Frame, Pack, packed};
use super::{Stored, check_and_keep_valid};
use crate::common::Sandbox;
use crate::container::frame::{BLANKED, BLOCK, LEDGER};
use crate::container::table::GAP;
use crate::volumes::Folder;

/// The sample in one file, after a change to its packs.
pub fn file(change: impl FnOnce(&mut Vec<Pack>)) -> Stored {
    let mut packs = sample::packs();
    change(&mut packs);
    Stored::File(sample::file(&packs))
}

/// The sample in a folder, after a change to its packs and one to its files.
pub fn folder(change: impl FnOnce(&mut Vec<Pack>), then: impl FnOnce(&mut Folder)) -> Stored {
    let mut packs = sample::packs();
    change(&mut packs);
    let mut files = sample::folder(&packs);
    then(&mut files);
    Stored::Folder(files)
}

/// Adds a pack with snapshot 5, which has the tree of its parent.
pub fn add_snapshot(packs: &mut Vec<Pack>) {
    packs.push(Pack::new(3, 5, vec![commit(5, 4, [2, 2, 1, 1, 0])]));
}

/// Adds a pack with a block that no snapshot uses, by a writer that was storing this snapshot.
pub fn add_block(packs: &mut Vec<Pack>, snapshot: usize) {
    let block = Frame::new(BLOCK, 3, packed(b"unused"));
    packs.push(Pack::new(packs.len() + 1, snapshot, vec![block]));
}

pub fn tear_third_pack(files: &mut Folder) {
    files.get_mut(&volume(3, WRITERS[2], 0)).unwrap().pop();
}

/// Gives the third writer a claim or a mark.
pub fn mark(files: &mut Folder, ending: &str) {
    files.insert(format!("{}{ending}", WRITERS[2]), Vec::new());
}

/// Adds the only volume of another generation.
pub fn add_generation(files: &mut Folder, count: usize, creator: &str) {
    let name = volume(1, creator, 0).replace(GENERATION, &format!("{count:08}-{creator}"));
    files.insert(name, sample::file(&sample::packs()));
}

fn files() -> Vec<(&'static str, Stored)> {
    vec![
        ("every-kind", file(|_| ())),
        ("every-kind-encrypted", file(|packs| packs.iter_mut().for_each(Pack::encrypt))),
        ("gap-first", file(|packs| packs[1].frames.insert(0, Frame::new(GAP, 0, vec![0x89])))),
        (
            "blanked-twice",
            file(|packs| {
                *packs[0].frame(BLANKED) = blanked(0, 4);
                packs[1].frames.insert(0, blanked(3, 4));
            }),
        ),
        (
            "blanked-after-whole",
            file(|packs| {
                *packs[0].frame(BLANKED) = Frame::new(BLOCK, 2, packed(OTHER_BLOCK));
                packs[1].frames.insert(0, blanked(8, 1));
            }),
        ),
        ("blanked-to-nothing", file(|packs| packs[1].frames.insert(0, blanked(0, 0)))),
        (
            "dropped-commit",
            file(|packs| {
                add_snapshot(packs);
                packs.push(Pack::new(4, 0, vec![ledger(&[1, 5], &[2], &[], &[])]));
            }),
        ),
        (
            "drop-of-other-id",
            file(|packs| {
                // The step from serial 10 is 1, and not 20.
                *packs[1].frame(LEDGER) = ledger(&[1, 3], &[2], &[], &[]);
                packs[1].frame(LEDGER).body[5] = 2;
            }),
        ),
        ("summary-of-absent-pack", file(|packs| packs[1].summary = vec![99, 1, 0, 0, 0])),
        ("index", file(|packs| add(packs, index(&hints(&[(0, 5), (-3, 11)]))))),
        (
            "bounds",
            file(|packs| add(packs, bounds(&[(1, "a", "c"), (1, "", "c/d"), (1, "x/y", "x.y")]))),
        ),
        ("spares", file(|packs| packs.iter_mut().for_each(add_spare))),
        ("extent-lists", file(|packs| list_a_file(packs))),
        ("keyring", file(|packs| encrypt_with_keyring(packs, |_| ()))),
    ]
}

fn folders() -> Vec<(&'static str, Stored)> {
    let with_ledger = |packs: &mut Vec<Pack>, ledger| packs.push(Pack::new(4, 0, vec![ledger]));
    let torn_with = |ending| {
        move |files: &mut Folder| {
            tear_third_pack(files);
            mark(files, ending);
        }
    };
    vec![
        ("leftover", folder(|packs| add_block(packs, 5), |files| mark(files, "-5-0.claim"))),
        ("torn-leftover", folder(add_snapshot, torn_with("-5-0.claim"))),
        ("torn-undone", folder(|packs| add_block(packs, 0), torn_with("-3.undo"))),
        (
            "torn-retired",
            folder(
                |packs| {
                    add_block(packs, 0);
                    with_ledger(packs, ledger(&[1], &[2], &[], &[2]));
                },
                tear_third_pack,
            ),
        ),
        (
            "dropped-but-complete",
            folder(|packs| *packs[1].frame(LEDGER) = ledger(&[1, 3], &[2], &[], &[]), |_| ()),
        ),
        (
            "overtaken",
            folder(
                |packs| {
                    packs.push(Pack::new(3, 5, vec![commit(5, 4, [3, 2, 1, 1, 0])]));
                    with_ledger(packs, ledger(&[1], &[2, 5], &[5], &[]));
                },
                |_| (),
            ),
        ),
        (
            "damaged-head",
            folder(|_| (), |files| files.get_mut(&format!("{GENERATION}.head")).unwrap().push(0)),
        ),
        (
            "dead-generations",
            folder(
                |_| (),
                |files| {
                    add_generation(files, 1, WRITERS[3]);
                    add_generation(files, 3, WRITERS[2]);
                    mark(files, "-0.undo");
                },
            ),
        ),
    ]
}

#[test]
fn crafted_archives_hold_the_sample() {
    let sandbox = Sandbox::new();
    for (name, archive) in files().into_iter().chain(folders()) {
        let path = sandbox.path(format!("crafted-{name}.lza"));
        archive.write(&path);
        check_and_keep_valid(&path, &sample::contents());
    }
}
