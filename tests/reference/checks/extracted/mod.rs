//! lzar reads the golden archives in `testdata/` as it did when they were written.

#[cfg(target_os = "linux")]
pub mod metadata;

use std::fs;
use std::path::Path;

use super::{listing, testdata, view};
use crate::common::Sandbox;
use listing::{assert_lzar_shows, digest, from_hex, lzar};
use lzar::text::{Escaped, path_from_bytes};

#[test]
#[ignore = "takes long"]
fn valid_archives_pass_the_test_and_show_what_is_expected() {
    let sandbox = Sandbox::new();
    for (archive, expected) in testdata::valid() {
        lzar(&sandbox, "test", &archive, &[]).succeeds();
        assert_lzar_shows(&sandbox, &archive, &expected);
    }
}

/// Only what every system can hold is expected here. Whatever else is missing must have been named.
#[test]
fn valid_archives_extract_with_the_right_content() {
    for (archive, expected) in testdata::valid() {
        for (number, entries) in expected {
            let sandbox = Sandbox::new();
            let run = lzar(&sandbox, &format!("extract -C out --snapshot {number}"), &archive, &[]);
            assert!(
                matches!(run.output.status.code(), Some(0 | 1)),
                "{archive:?}: {}",
                run.stderr()
            );
            for (name, fields) in entries.iter().filter(|(_, fields)| fields["type"] == "file") {
                let name = unescape(name);
                let is_odd = str::from_utf8(&name).is_err()
                    || name.iter().any(|byte| b"*\\\n".contains(byte));
                match fs::read(sandbox.path("out").join(path_from_bytes(&name))) {
                    Ok(content) => assert_eq!(digest(&content), fields["blake3"], "{archive:?}"),
                    Err(_) if is_odd && !cfg!(target_os = "linux") => {
                        run.exits(1).says(&format!("{}: ", Escaped(&name)));
                    }
                    Err(error) => panic!("{} of {archive:?}: {error}", Escaped(&name)),
                }
            }
        }
    }
}

#[test]
#[ignore = "takes long"]
fn valid_archives_can_be_added_to_and_pruned() {
    for (archive, expected) in testdata::valid() {
        let (sandbox, copy) = (Sandbox::new(), Path::new("copy.lza"));
        sandbox.write("added", "added");
        let (&newest, entries) = expected.last_key_value().unwrap();
        testdata::copy(&archive, &sandbox.path(copy));
        let run = lzar(&sandbox, "add --no-encrypt", copy, &["added".as_ref()]);
        if newest == 1 << 62 {
            run.says("numbers are used up");
        } else {
            run.succeeds();
            let run = lzar(&sandbox, "delete --json --no-encrypt", copy, &["added".as_ref()]);
            let last = run.succeeds().json()[0]["snapshot"].as_u64().unwrap();
            assert!(last >= newest + 2, "{archive:?}");
            lzar(&sandbox, "prune --keep-last 1 --no-encrypt", copy, &[]).succeeds();
            // No golden archive has more than one snapshot in a named series.
            let named = view::read(&sandbox.path(copy)).unwrap().snapshots.into_iter();
            let named = named.filter(|it| !it.series.is_empty());
            let kept = named.map(|it| (it.number, expected[&it.number].clone()));
            let kept = kept.chain([(last, entries.clone())]).collect();
            assert_lzar_shows(&sandbox, copy, &kept);
        }
    }
}

#[test]
fn golden_parity_mends_its_archive() {
    let sandbox = Sandbox::new();
    for name in ["valid/parity", "valid/encrypted", "valid-2/parity", "valid-2/history-encrypted"] {
        let intact = fs::read(testdata::path(name).with_extension("lza")).unwrap();
        let mut damaged = intact.clone();
        damaged[..1000].fill(0);
        sandbox.write("damaged.lza", damaged);
        lzar(&sandbox, "repair -o mended.lza", "damaged.lza".as_ref(), &[]).succeeds();
        assert!(sandbox.read("mended.lza") == intact, "{name}");
        fs::remove_file(sandbox.path("mended.lza")).unwrap();
    }
}

#[test]
fn invalid_archives_are_refused_with_the_expected_error() {
    let sandbox = Sandbox::new();
    for invalid in testdata::invalid() {
        lzar(&sandbox, "test", &invalid.path, &[]).exits(invalid.exit_code).says(&invalid.message);
    }
}

fn unescape(text: &str) -> Vec<u8> {
    let mut pieces = text.split('%');
    let first = pieces.next().unwrap().bytes();
    first
        .chain(pieces.flat_map(|piece| from_hex(&piece[..2]).into_iter().chain(piece[2..].bytes())))
        .collect()
}
