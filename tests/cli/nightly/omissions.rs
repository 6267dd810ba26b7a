//! What a snapshot says that it lacks, and what readers, `extract --delete` and `prune` make of that.

use super::{BLOCK, CATALOG, COVERAGE, add_unfinished, damage_frame, history, refuses, snapshots};
use crate::common::Sandbox;

const EXCLUDING: &str =
    "--exclude '*.key' --exclude-if-present .skip --exclude-larger-than 1K --gitignore";
const LEFT_OUT: [&str; 4] = ["d/film", "d/id.key", "d/ignored", "d/machines/image"];

fn tree() -> Sandbox {
    let sandbox = Sandbox::new();
    for name in LEFT_OUT.into_iter().chain(["d/plain", "d/machines/.skip"]) {
        sandbox.write(name, name);
    }
    sandbox.write("d/.gitignore", "ignored");
    sandbox
}

fn omitted(sandbox: &Sandbox, flags: &str) -> Vec<String> {
    let lines = sandbox.lzar(&format!("l a.lza --omitted {flags}")).succeeds().lines();
    lines.iter().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")).collect()
}

#[test]
fn what_is_excluded_later_leaves_the_snapshot_and_is_recorded() {
    for sync in ["", "--sync"] {
        let sandbox = tree();
        sandbox
            .shell(&format!("lzar c a.lza d; seq 999 > d/film; lzar a a.lza d {sync} {EXCLUDING}"))
            .succeeds();
        let expected =
            ["oversized d/film", "excluded d/id.key", "ignored d/ignored", "marked d/machines"];
        assert_eq!(omitted(&sandbox, ""), expected);
        for name in LEFT_OUT {
            sandbox.lzar(&format!("cat a.lza {name}")).exits(2).says("last stored in --snapshot 1");
        }
        sandbox.lzar("x a.lza d/machines -C out").exits(1).says("a marker excluded it");
        sandbox.shell("lzar x a.lza -C out --strict; lzar prune a.lza --keep-last 1").succeeds();
        assert_eq!(snapshots(&sandbox, "number"), "[2]");
        assert_eq!(omitted(&sandbox, ""), expected);
        sandbox.lzar("a a.lza d").succeeds();
        assert!(omitted(&sandbox, "").is_empty());
    }
}

#[test]
fn rolling_back_spares_what_the_backup_left_out_whatever_came_after_it() {
    for next in [
        "true",
        "touch other; lzar a a.lza other; lzar prune a.lza --keep-last 1",
        "echo word > password; lzar passwd a.lza --new-password-file password; export LZAR_PASSWORD=word",
    ] {
        for target in ["", "d -C d --strip-components 1"] {
            let sandbox = tree();
            let script = format!(
                "seq 999 > d/film; lzar c a.lza d {EXCLUDING}; {next}; touch d/stray; lzar x a.lza {target} --delete"
            );
            sandbox.shell(&script).succeeds();
            assert!(LEFT_OUT.iter().all(|name| sandbox.path(name).exists()), "{script}");
            assert_eq!(sandbox.path("d/stray").exists(), !target.is_empty(), "{script}");
        }
    }
}

#[test]
fn rolling_back_spares_what_a_snapshot_lacks_without_naming_it() {
    for script in [
        "lzar c a.lza d --reproducible --exclude '*.key'",
        "lzar c a.lza d; lzar delete a.lza d/id.key",
        "lzar c a.lza d --exclude '*.key'; lzar delete a.lza d/id.key --all-snapshots",
        "lzar c a.lza d; lzar delete a.lza d/id.key --all-snapshots",
        "lzar c a.lza d; lzar a a.lza d --exclude '*.key'; lzar delete a.lza d/id.key --all-snapshots",
    ] {
        let sandbox = tree();
        sandbox.shell(script).succeeds();
        assert!(!omitted(&sandbox, "").concat().contains("id.key"), "{script}");
        sandbox.lzar("x a.lza --delete").exits(1).says("d/id.key: not removed");
        assert!(sandbox.path("d/id.key").exists());
    }
}

#[test]
fn a_copy_does_not_remove_the_archive_that_lay_in_its_input() {
    let sandbox = tree();
    sandbox.shell("lzar c d/a.lza d; lzar copy d/a.lza a.lza; lzar x a.lza --delete").succeeds();
    assert_eq!(omitted(&sandbox, ""), ["archive d/a.lza"]);
    assert!(sandbox.path("d/a.lza").exists());
}

#[test]
fn what_one_run_excludes_and_another_stores_stays() {
    let (nightly, weekly) = ("lzar a a.lza d --sync --exclude machines", "lzar a a.lza d/machines");
    for start in [[nightly, weekly], [weekly, nightly]] {
        let sandbox = tree();
        let prune = "lzar prune a.lza --keep-last 1";
        sandbox.shell(&[start[0], start[1], nightly, prune].join("\n")).succeeds();
        sandbox.lzar("log a.lza d/machines/image").succeeds();
        sandbox.shell(&format!("{weekly}; lzar x a.lza --delete --strict")).succeeds();
        assert!(omitted(&sandbox, "").is_empty());
        sandbox.write("d/machines/new", "only copy");
        sandbox.shell(&[nightly, nightly, prune].join("\n")).succeeds();
        assert_eq!(snapshots(&sandbox, "whole"), "[true]");
        sandbox.lzar("cat a.lza d/machines/image").exits(1).says("from an earlier run");
        sandbox.shell("lzar x a.lza --delete; test -f d/machines/new").succeeds();
        sandbox.shell(&format!("{nightly} --delete-excluded")).succeeds();
        sandbox.lzar("cat a.lza d/machines/image").exits(2);
    }
}

#[test]
fn a_former_input_that_is_excluded_leaves_the_snapshot_but_not_the_archive() {
    let nightly = "lzar a a.lza d --exclude machines";
    for start in
        ["lzar c a.lza d/plain; lzar a a.lza d/*", "lzar c a.lza d; lzar a a.lza d/machines"]
    {
        let sandbox = tree();
        sandbox
            .shell(&format!("{start}; {nightly}; {nightly}; lzar prune a.lza --keep-last 1"))
            .succeeds();
        assert_eq!(omitted(&sandbox, ""), ["former d/machines"]);
        sandbox.lzar("cat a.lza d/machines/image").exits(2).says("last stored in --snapshot 2");
        assert_eq!(snapshots(&sandbox, "number"), "[2,4]");
        sandbox
            .shell(&format!("{nightly} --delete-excluded; lzar prune a.lza --keep-last 1"))
            .succeeds();
        assert_eq!(snapshots(&sandbox, "number"), "[5]");
    }
}

#[test]
fn a_list_that_has_not_changed_is_not_stored_again() {
    let sandbox = tree();
    sandbox.shell("touch d/{1..5000}.key; lzar c a.lza d --exclude '*.key'; sleep 0.1").succeeds();
    let written = || sandbox.lzar("a a.lza d --exclude *.key --json").json()[0]["written"].as_u64();
    assert!(written().min(written()).unwrap() < 300);
    assert_eq!(omitted(&sandbox, "").len(), 5001);
}

#[test]
fn the_last_version_of_a_lost_file_outlives_the_rules_until_it_is_stored_again() {
    let sandbox = history(&[""]);
    sandbox.shell("echo 1 > e; lzar a a.lza e; echo 2 > e; lzar a a.lza e").succeeds();
    damage_frame(&sandbox, BLOCK, 2);
    sandbox.shell("mv a.lza b.lza; lzar repair b.lza -o a.lza").exits(3);
    sandbox
        .shell("lzar a a.lza d; lzar prune a.lza --keep-last 1; lzar x a.lza d -C out")
        .succeeds();
    assert_eq!(omitted(&sandbox, ""), ["lost e"]);
    for reader in
        ["x a.lza -C out", "l a.lza", "export a.lza a.tar", "t a.lza --snapshot 4", "diff a.lza"]
    {
        sandbox.lzar(reader).exits(1).says("e: not in snapshot 4, since it was lost to damage");
    }
    sandbox.lzar("x a.lza -C out --exclude e").succeeds();
    assert_eq!(sandbox.lzar("cat a.lza e --snapshot 2").stdout(), "1\n");
    sandbox.shell("lzar a a.lza e; lzar prune a.lza --keep-last 1; lzar l a.lza").succeeds();
    assert_eq!(snapshots(&sandbox, "whole"), "[true]");
}

#[test]
fn a_damaged_list_removes_nothing() {
    let sandbox = tree();
    sandbox.lzar("c a.lza d --exclude *.key").succeeds();
    damage_frame(&sandbox, COVERAGE, 0);
    sandbox.lzar("t a.lza").exits(3).says("the coverage list at");
    refuses(&sandbox, "lzar x a.lza --delete", 2, "cannot tell what to remove");
    refuses(&sandbox, "lzar prune a.lza --keep-last 1", 3, "not pruned");
    sandbox.lzar("repair a.lza -o b.lza").exits(3);
    sandbox.lzar("x b.lza --delete").exits(2).says("salvaged");
    sandbox.shell("lzar a a.lza d --exclude '*.key'; lzar prune a.lza --keep-last 1; lzar x a.lza --delete").succeeds();
    assert!(sandbox.path("d/id.key").exists());
}

#[test]
fn readers_pass_over_an_unfinished_snapshot() {
    let sandbox = history(&[""]);
    sandbox.write("d/n", "2");
    add_unfinished(&sandbox, "d");
    assert_eq!(sandbox.lzar("cat a.lza d/n").exits(3).says("--snapshot 2 reads").stdout(), "1");
    assert_eq!(sandbox.lzar("cat a.lza d/n --snapshot 2").exits(3).stdout(), "2");
}

#[test]
fn a_backup_that_finds_damage_under_an_unchanged_file_says_so() {
    let sandbox = history(&[""]);
    sandbox.shell("seq 999 > d/old; sleep 0.1; lzar a a.lza d; cp d/old d/new").succeeds();
    damage_frame(&sandbox, BLOCK, 1);
    sandbox.lzar("a a.lza d").exits(3).says("d/old: it was not read again");
    sandbox.shell("lzar a a.lza d --rescan; lzar x a.lza -C out; diff -r d out/d").succeeds();
}

#[test]
fn a_snapshot_is_dated_at_its_start() {
    let sandbox = history(&["--stdin-name late --from-command 'sleep 1.1; date +%s'"]);
    let late: i64 = sandbox.lzar("cat a.lza late").stdout().trim().parse().unwrap();
    assert!(snapshots(&sandbox, "time").trim_matches(['[', ']']).parse::<i64>().unwrap() < late);
}

#[test]
fn what_a_damaged_catalog_has_lost_is_still_missed() {
    for first in ["true", "lzar a a.lza q || test $? = 3"] {
        let sandbox = Sandbox::new();
        let add = "lzar a a.lza p q --stdin-name dump --from-command 'cat p/f'";
        sandbox
            .shell(&format!(
                "mkdir p q; touch q/f; echo 1 > p/f; {add}; rm p/f; echo 2 > p/f; {add}"
            ))
            .succeeds();
        damage_frame(&sandbox, CATALOG, 1);
        sandbox.shell(&format!("{first}; mv a.lza b.lza; lzar repair b.lza -o a.lza")).exits(3);
        sandbox.shell("lzar a a.lza q; lzar prune a.lza --keep-last 1").succeeds();
        sandbox.lzar("x a.lza -C out").exits(1).says("dump: not in snapshot");
        assert_eq!(sandbox.lzar("cat a.lza p/f --snapshot 1").succeeds().stdout(), "1\n");
        refuses(&sandbox, "lzar a a.lza --stdin-name dump", 2, "no bytes were read");
        refuses(&sandbox, "mv p/f f; lzar a a.lza p --sync", 2, "is empty now");
        sandbox.shell(&format!("mv f p; {add}; lzar prune a.lza --keep-last 1")).succeeds();
        assert_eq!(snapshots(&sandbox, "whole"), "[true]");
    }
}

#[test]
fn a_listed_path_that_is_missing_is_lacking_until_it_is_deleted() {
    let sandbox = tree();
    let add = "printf 'd/plain\\nd/machines' | lzar a a.lza --files-from -";
    sandbox.shell(&format!("{add}; rm -r d/machines; {add}")).exits(1);
    sandbox.lzar("prune a.lza --keep-last 1").succeeds();
    sandbox.lzar("cat a.lza d/machines/image").exits(2).says("last stored in --snapshot 1");
    sandbox
        .shell("lzar delete a.lza d/machines; lzar prune a.lza --keep-last 1; lzar l a.lza")
        .succeeds();
    assert_eq!(snapshots(&sandbox, "whole"), "[true]");
}

#[test]
fn an_interrupted_stream_casts_no_doubt_on_other_inputs() {
    let sandbox = history(&[""]);
    let dump = "--stdin-name dump --from-command 'head -c 30000000 /dev/urandom; false'";
    sandbox.shell(&format!("lzar a a.lza -j1 --checkpoint 1us {dump}")).exits(2);
    assert!(snapshots(&sandbox, "checkpoint").ends_with("true]"));
    sandbox.shell("echo rows | lzar a a.lza --stdin-name dump; lzar x a.lza --delete").succeeds();
}

#[test]
fn a_listed_file_that_has_been_deleted_is_no_lasting_fault() {
    let (sandbox, add) = (tree(), "lzar a a.lza --files-from list");
    sandbox.shell(&format!("find d -type f > list; {add}; rm d/plain; {add}")).exits(1);
    assert_eq!(snapshots(&sandbox, "whole"), "[true,true]");
}
