//! Both readers make the same of the files that an overtaken writer delivers late.

use super::listing::{assert_lzar_shows, lzar};
use super::making::Stored;
use super::making::sample::{self, WRITERS, commit, head, ledger, volume};
use super::making::writer::{Frame, Pack, packed};
use super::view;
use crate::common::Sandbox;
use crate::container::frame::BLOCK;

const LATE: &str = "0000000000000005";

/// What the late writer has added, the serial in its undo mark, and the snapshots that there are then.
type Case = (&'static str, Vec<(String, Vec<u8>)>, usize, &'static [u64]);

fn cases() -> Vec<Case> {
    let file = |pack: Pack| (volume(pack.serial, LATE, 0), pack.to_bytes());
    let block =
        |serial, number| Pack::new(serial, number, vec![Frame::new(BLOCK, 3, packed(b"late"))]);
    let foreign = |serial| Pack { archive_id: 0x2E, ..block(serial, 1) };
    let needing = |blocks| Pack::new(3, 5, vec![commit(5, 4, [blocks, 2, 1, 1, 0])]);
    let behind = Pack::new(3, 0, vec![ledger(&[1], &[], &[], &[])]);
    let generation = |count: u8| {
        let name = format!("{count:08}-{LATE}");
        let volume = format!("{name}-{:010}-{LATE}-{:010}.vol", 1, 0);
        vec![head(&name, 0, "none"), (volume, foreign(1).to_bytes())]
    };
    vec![
        ("a lower generation", generation(1), 0, &[3, 4]),
        ("a higher generation", generation(3), 0, &[3, 4]),
        ("a first pack of another archive", vec![file(foreign(1))], 0, &[3, 4]),
        ("a last pack of another archive", vec![file(foreign(3))], 3, &[3, 4]),
        ("an unfinished snapshot", vec![file(block(3, 5))], 3, &[3, 4]),
        ("a commit that lacks a block", vec![file(needing(3))], 3, &[3, 4]),
        ("a commit that lacks nothing", vec![file(needing(2))], 3, &[3, 4, 5]),
        ("a ledger that is behind", vec![file(behind)], 3, &[3, 4]),
        ("a far volume alone", vec![(volume(3, LATE, 9_000_000_000), vec![1])], 3, &[3, 4]),
    ]
}

#[test]
fn late_files_are_damage_only_without_an_undo_mark() {
    let sandbox = Sandbox::new();
    let path = &sandbox.path("a.lza");
    for (case, late, serial, numbers) in cases() {
        let is_harmless = numbers.contains(&5);
        // The mark of another writer changes nothing.
        for (marked, code) in [(LATE, 0), (WRITERS[2], if is_harmless { 0 } else { 3 })] {
            let mut files = sample::folder(&sample::packs());
            files.extend(late.clone());
            files.insert(format!("{marked}-{serial}.undo"), Vec::new());
            Stored::Folder(files).write(path);

            let (verdict, run) = (view::read(path), lzar(&sandbox, "test", path, &[]));
            let codes = (view::exit_code(&verdict), run.output.status.code());
            assert_eq!(codes, (code, Some(code)), "{case}, {marked}: {}", run.stderr());
            if let Ok(archive) = verdict {
                let listing = view::listing(&archive);
                assert_eq!(Vec::from_iter(listing.keys().copied()), numbers, "{case}");
                assert_lzar_shows(&sandbox, path, &listing);
            }
        }
    }
}
