//! Both readers agree on archives that lzar writes from seeded trees and histories.

mod history;
mod tree;

use super::{methods, testdata, view};
use crate::codecs::CODECS;
use history::{ARCHIVE, COPY, History};

/// The options for creating an archive, and those for its first copy.
const STORAGES: [(&str, &str); 5] = [
    ("", ""),
    ("--recovery 5", "--volume-size 16K"),
    ("--volume-size 16K", ""),
    ("--volume-size 16K", "--volume-size 16K"),
    ("--encrypt", ""),
];

#[test]
fn readers_agree_on_a_short_history() {
    History::new(600, 16).run("", "--recovery 5", 6);
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_histories_in_every_codec() {
    for (seed, (codec, _)) in (0..).zip(CODECS) {
        let mut history = History::new(seed, 15);
        let method = methods::with_options(&mut history.random, codec);
        history.run(&format!("--codec {method}"), "", 4);
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_histories_at_every_level() {
    for level in 0..=9 {
        History::new(100 + level, if level == 9 { 16 } else { 19 }).run(
            &format!("-{level}"),
            "",
            4,
        );
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_long_histories() {
    for seed in 200..202 {
        History::new(seed, 10).run("", "", 40);
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_histories_with_parity() {
    for (seed, (percent, scale)) in (300..).zip([(1, 20), (5, 19), (12, 18), (33, 16), (100, 14)]) {
        History::new(seed, scale).run("", &format!("--recovery {percent}"), 5);
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_an_encrypted_history() {
    History::new(400, 17).run("", "--encrypt --recovery 3", 3);
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_histories_in_volumes() {
    for (seed, features) in (700..).zip(["", "", "--recovery 10", "--encrypt"]) {
        History::new(seed, 16).run("", &format!("--volume-size 16K {features}"), 8);
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_copies_that_follow_their_archive() {
    for (seed, (features, copy_features)) in (800..).zip(STORAGES) {
        History::new(seed, 15).run_with_copy(features, copy_features, |history| {
            history.copy("--prune");
            history.compare(COPY);
            assert_eq!(history.numbers(COPY), history.numbers(ARCHIVE));
        });
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_copies_that_keep_everything() {
    for (seed, (features, copy_features)) in (900..).zip(STORAGES) {
        History::new(seed, 15).run_with_copy(features, copy_features, |history| {
            let held = &history.numbers(COPY) | &history.numbers(ARCHIVE);
            history.copy("");
            history.compare(COPY);
            assert_eq!(history.numbers(COPY), held);
        });
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_copies_that_are_pruned_by_their_own_rules() {
    for (seed, (features, copy_features)) in (1000..).zip(STORAGES) {
        History::new(seed, 15).run_with_copy(features, copy_features, |history| {
            history.copy("");
            history.compare(COPY);
            history.prune(COPY);
        });
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_copies_of_one_series() {
    for (seed, flags) in (1050..).zip(["", "--prune"]) {
        History::new(seed, 15).run_with_copy("--series other", "--series other", |history| {
            history.copy(&format!("--series other {flags}"));
            history.compare(COPY);
        });
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_upgraded_histories() {
    for (seed, (archive, expected)) in (1100..).zip(testdata::sound_histories()) {
        let mut history = History::new(seed, 12);
        testdata::copy(&archive, &history.sandbox.path(ARCHIVE));
        history.compare(ARCHIVE);
        history.lzar("upgrade --no-encrypt", &[]);
        history.compare(ARCHIVE);
        let old = view::read(&archive).unwrap().ids;
        let new = view::read(&history.sandbox.path(ARCHIVE)).unwrap().ids;
        assert_eq!((new.archive, new.commits), (old.archive, old.commits), "{archive:?}");
        assert!(new.blocks.is_subset(&old.blocks), "{archive:?}");
        assert!(history.numbers(ARCHIVE).iter().eq(expected.keys()));
        history.plant();
        history.step("");
        history.prune(ARCHIVE);
    }
}

#[test]
#[ignore = "takes long"]
fn parity_of_several_stripes_follows_from_the_specification() {
    let mut history = History::new(500, 0);
    history.sandbox.write("tree/large", history.random.bytes(17 << 20));
    history.lzar("create -0 --recovery 1", &["tree".as_ref()]);
    view::read_well_written(&history.sandbox.path(ARCHIVE));
}
