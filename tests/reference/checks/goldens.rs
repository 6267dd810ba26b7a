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
