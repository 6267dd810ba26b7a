//! Several sources in one archive.

use serde_json::json;

use super::nights::{LAYOUTS, Nights};

#[test]
fn series_share_their_data_and_nothing_else() {
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        nights.run("V+=' --series one' night 1 2").succeeds();
        // The only series needs no name.
        nights.run("lzar diff $A").succeeds();
        let before = nights.size("a.lza");
        nights.run("rm -r d/sub; V='--series two' night 3 4 5").succeeds();
        assert!(nights.size("a.lza") < before + 320_000);
        nights.run("lzar list $A").exits(2).says("--series");
        nights.run("lzar list $A --series three").exits(2).says("three");
        nights.run("lzar x $A --series one -C one; diff -r tree-2 one/d").succeeds();
        assert_eq!(nights.json("lzar prune $A --keep-last 2 --series two")["dropped"], json!([3]));
        nights.run("lzar prune $A --drop 1 --series two").exits(2);
        nights.run("lzar prune $A --keep-last 1; night 6; lzar diff $A").succeeds();
        nights.assert_holds("$A", "2 5 6");
    }
}

/// Two folders with the same names in them, which are backed up on each of these days.
fn take_turns(nights: &Nights, days: &str) -> String {
    let run = nights.run(&format!(
        "for day in {days}; do for hour in 1 2; do
            mkdir -p $hour/d; echo $day $hour > $hour/d/file; cp -a $hour/d tree-$day$hour
            lzar add $A -C $hour d --sync --label night-$day$hour --time \"2020-03-0$day 0$hour:00\"
        done; done"
    ));
    run.succeeds().stderr()
}

#[test]
fn sources_that_take_turns_are_noticed_once_and_counted_alone() {
    let nights = Nights::local("");
    assert_eq!(take_turns(&nights, "1 2 3").matches("takes turns").count(), 1);
    nights.run("lzar prune $A --keep-daily 2").succeeds();
    nights.assert_holds("$A", "21 22 31 32");
    nights.run("lzar prune $A --keep-last 1").succeeds();
    nights.assert_holds("$A", "31 32");
}

#[test]
fn a_prune_after_each_night_erases_neither_of_two_sources() {
    let nights = Nights::local("");
    for day in ["1", "2", "3"] {
        take_turns(&nights, day);
        nights.run("lzar prune $A --keep-daily 1").succeeds();
        nights.assert_holds("$A", &format!("{day}1 {day}2"));
    }
}

#[test]
fn a_source_that_has_moved_is_still_one_source() {
    let nights = Nights::local("");
    nights
        .run(
            "mkdir new; cp -a d new; cp -a d tree-last; lzar add $A d --time 2020-03-01
            lzar add $A -C new d --time 2020-03-02 --label last --strict; lzar prune $A --keep-daily 1",
        )
        .succeeds();
    nights.assert_holds("$A", "last");
}
