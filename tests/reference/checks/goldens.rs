//! The reference reader meets the same expectations as lzar does in `extracted`.

use std::collections::BTreeSet;
use std::fs;

use super::listing::{self, PASSWORD, assert_lzar_shows, assert_same, escape, lzar};
use super::{testdata, view};
use crate::archive::{Archive, Snapshot};
use crate::common::{IDENTITY, Sandbox};
use crate::container::{frame, pack, table};
use crate::refusal::Refusal;

#[test]
#[ignore = "takes long"]
fn valid_golden_archives_hold_what_is_expected() {
    for (path, expected) in testdata::valid().into_iter().chain(testdata::sound_histories()) {
        let found = view::listing(&view::read_well_written(&path));
        assert!(found.keys().eq(expected.keys()), "{path:?} has the snapshots {:?}", found.keys());
        for (number, entries) in &expected {
            assert_same(&found[number], entries, &format!("snapshot {number} of {path:?}"));
        }
    }
}

#[test]
#[ignore = "takes long"]
fn both_readers_find_the_dates_and_labels_of_format_1() {
    for (path, _) in testdata::sound_histories() {
        let archive = view::read(&path).unwrap();
        let line = |Snapshot { number, time, label, flags, .. }: &Snapshot| {
            let (label, checkpoint) =
                (escape(label.as_bytes()), ["no", "yes"][usize::from(flags & 1)]);
            format!("{number} time={time} label={label} checkpoint={checkpoint}\n")
        };
        let expected = fs::read_to_string(path.with_extension("snapshots")).unwrap();
        assert_eq!(String::from_iter(archive.snapshots.iter().map(line)), expected, "{path:?}");
        view::assert_lzar_describes(&Sandbox::new(), &path, &archive);
    }
}

#[test]
fn the_golden_archives_have_every_part_of_format_2() {
    let path = testdata::path("valid-2/history-encrypted.lza");
    let file = fs::read(&path).unwrap();
    let packs = pack::find_in_file(&file).unwrap();
    let chunked = fs::read(testdata::path("valid-2/chunks.lza")).unwrap();
    let chunked = pack::find_in_file(&chunked).unwrap();
    let listed = fs::read(testdata::path("valid-2/extent-lists.lza")).unwrap();
    let listed = pack::find_in_file(&listed).unwrap();
    let items = packs.iter().chain(&chunked).chain(&listed).flat_map(|pack| &pack.table.own.items);
    let kinds = items.map(|item| item.kind);
    let expected = (table::GAP..=frame::KEY).chain(frame::BLANKED..=frame::LEDGER);
    assert_eq!(
        BTreeSet::from_iter(kinds),
        expected.chain([frame::EXTENT_LIST, frame::SPARE, frame::COVERAGE]).collect()
    );
    // The histories have too few packs for lzar to write a summary.
    let crafted = fs::read(testdata::path("valid-2/crafted-every-kind.lza")).unwrap();
    assert!(!pack::find_in_file(&crafted).unwrap()[1].table.summary.is_empty());

    let archive = Archive::read(&file, PASSWORD.as_bytes()).unwrap();
    let marks = archive.snapshots.iter().map(|it| (&*it.label, &*it.series, it.flags & 1));
    let expected =
        [("first", "", 0), ("", "other", 0), ("", "", 1), ("déjà-vu", "", 0), ("", "", 0)];
    assert_eq!(Vec::from_iter(marks), expected);
    view::assert_lzar_describes(&Sandbox::new(), &path, &archive);
}

#[test]
fn both_readers_open_the_golden_keyring_with_each_holder_and_with_no_other() {
    let (sandbox, path) = (Sandbox::new(), testdata::path("valid-2/keys.lza"));
    let file = fs::read(&path).unwrap();
    for secret in [PASSWORD, IDENTITY] {
        let archive = Archive::read(&file, secret.as_bytes()).unwrap();
        assert_eq!(archive.holders, [("password".into(), true), ("déjà-vu".into(), false)]);
        assert_eq!(archive.snapshots.len(), 3);
    }
    assert!(matches!(Archive::read(&file, b"leaver"), Err(Refusal::WrongPassword)));
    sandbox.write("a.lza", file);
    sandbox.write("identity", IDENTITY);
    sandbox.write("leaver", "leaver");
    sandbox.lzar("test a.lza --identity identity").succeeds();
    sandbox.lzar("test a.lza --password-file leaver").exits(2).says("has been removed");
}

#[test]
fn golden_volumes_join_to_an_archive_in_one_file() {
    let (sandbox, folder) = (Sandbox::new(), testdata::path("valid-2/volumes.lza"));
    let names = sandbox.tree(&folder).into_keys();
    let volumes = names.filter(|name| name.extension() == Some("vol".as_ref()));
    let joined = Vec::from_iter(volumes.flat_map(|name| fs::read(folder.join(name)).unwrap()));
    let path = sandbox.path("joined.lza");
    fs::write(&path, joined).unwrap();

    let expected = listing::parse(&fs::read_to_string(folder.with_extension("txt")).unwrap());
    assert_eq!(view::listing(&view::read_well_written(&path)), expected);
    lzar(&sandbox, "test", &path, &[]).succeeds();
    assert_lzar_shows(&sandbox, &path, &expected);
}

#[test]
fn invalid_golden_archives_are_refused() {
    for invalid in testdata::invalid() {
        let verdict = view::read(&invalid.path);
        assert_eq!(
            view::exit_code(&verdict),
            invalid.exit_code,
            "{:?}: {:?}, where lzar says {:?}",
            invalid.path,
            verdict.err(),
            invalid.message
        );
    }
}

#[test]
fn both_readers_find_the_golden_labels() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/testdata/valid/labels.lza");
    let (archive, expected) = (view::read(path.as_ref()).unwrap(), ["first", "", "déjà vu"]);
    assert!(archive.snapshots.iter().map(|snapshot| &snapshot.label).eq(expected));
    let info = lzar(&Sandbox::new(), "info --json", path.as_ref(), &[]).succeeds().json().remove(0);
    assert!(
        info["snapshots"]
            .as_array()
            .unwrap()
            .iter()
            .map(|each| each["label"].as_str())
            .eq(expected.map(|label| Some(label).filter(|label| !label.is_empty())))
    );
}

#[test]
fn both_readers_find_the_golden_omissions() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/testdata/valid/omissions.lza");
    let archive = view::read(path.as_ref()).unwrap();
    let left_out = [(4, "oversized", "tree/large"), (1, "excluded", "tree/secret.key")];
    for (snapshot, number) in archive.snapshots.iter().zip(1..) {
        let expected = if number == 1 { &[][..] } else { &left_out };
        let records = snapshot.coverage.iter().map(|it| (it.kind, it.last_stored, &it.name[..]));
        assert!(records.eq(expected.iter().map(|(kind, _, name)| (*kind, 1, name.as_bytes()))));
        let command = format!("list --omitted --json --snapshot {number}");
        let lines = lzar(&Sandbox::new(), &command, path.as_ref(), &[]).succeeds().json();
        let line = |(_, reason, path): &(u8, &str, &str)| serde_json::json!({"path": path, "reason": reason, "last_stored": 1});
        assert_eq!(lines, Vec::from_iter(expected.iter().map(line)));
    }
    assert_eq!(archive.snapshots.len(), 3);
}
