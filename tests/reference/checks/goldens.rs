//! The reference reader meets the same expectations as lzar does in `tests/golden.rs`.

use super::listing::assert_same;
use super::{testdata, view};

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
