//! The reference reader meets the same expectations as lzar does in `tests/golden.rs`.

use super::listing::{PASSWORD, assert_same, lzar};
use super::{testdata, view};
use crate::common::Sandbox;
use crate::container::snapshots::Archive;

#[test]
#[ignore = "takes long"]
fn valid_golden_archives_hold_what_is_expected() {
    for (path, expected) in testdata::valid() {
        let found = view::read(&path).unwrap_or_else(|refusal| panic!("{path:?}: {refusal:?}"));
        assert!(found.keys().eq(expected.keys()), "{path:?} has the snapshots {:?}", found.keys());
        for (number, entries) in &expected {
            assert_same(&found[number], entries, &format!("snapshot {number} of {path:?}"));
        }
    }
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
    let (file, expected) = (std::fs::read(path).unwrap(), [Some("first"), None, Some("déjà vu")]);
    let archive = Archive::read(&file, PASSWORD.as_bytes()).unwrap();
    assert!(archive.snapshots.iter().map(|snapshot| snapshot.label.as_deref()).eq(expected));
    let info = lzar(&Sandbox::new(), "info --json", path.as_ref(), &[]).succeeds().json().remove(0);
    assert!(
        info["snapshots"]
            .as_array()
            .unwrap()
            .iter()
            .map(|each| each["label"].as_str())
            .eq(expected)
    );
}

#[test]
fn both_readers_find_the_golden_omissions() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/testdata/valid/omissions.lza");
    let file = std::fs::read(path).unwrap();
    let archive = Archive::read(&file, PASSWORD.as_bytes()).unwrap();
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
