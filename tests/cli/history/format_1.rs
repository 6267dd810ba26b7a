//! Archives of format 1 open, and become archives of format 2 with nothing lost.

use std::sync::mpsc;
use std::time::Duration;

use super::golden::{Golden, names};
use crate::stores::place::Place;
use crate::stores::proxy::Fate;

const ALL: [&str; 2] = ["txt", "unfinished"];

#[test]
fn each_golden_history_opens_and_is_the_same_after_an_upgrade() {
    let (place, names) = (Place::local(), names());
    assert!(names.len() >= 11);
    for golden in names.iter().map(|name| Golden(name)) {
        let run = |script: &str| place.run(&format!("{}; {script}", golden.setting()));
        let facts = || {
            let info = run("lzar info $A --json").json().remove(0);
            let wholes = info["snapshots"]
                .as_array()
                .unwrap()
                .iter()
                .filter(|it| !it["time"].is_null())
                .map(|it| it["whole"].clone());
            let is_folder = place.sandbox.path("a.lza").is_dir();
            (
                Vec::from_iter(wholes),
                ["encrypted", "recovery"].map(|it| info[it].clone()),
                is_folder,
            )
        };
        golden.put(&place, "a.lza");
        assert_eq!(golden.compare(&place, "a.lza", &ALL), (1, 0));
        let (before, code) = (facts(), run("lzar test $A").output.status.code().unwrap());
        assert_eq!(code == 3, golden.0 == "unfinished-last");
        assert_eq!(run("lzar upgrade $A --json").succeeds().json()[0]["upgraded"], true);
        assert_eq!(golden.compare(&place, "a.lza", &ALL), (2, 0));
        assert_eq!(facts(), before, "{golden:?}");
        let said = run("lzar test $A").succeeds().stderr();
        assert!(code == 0 || said.contains("the unfinished snapshot 3"), "{said}");
        assert_eq!(run("lzar upgrade $A --json").succeeds().json()[0]["upgraded"], false);
    }
}

#[test]
fn the_first_add_upgrades_each_golden_history() {
    let place = Place::local();
    for golden in names().iter().map(|name| Golden(name)) {
        golden.put(&place, "a.lza");
        let script = format!("{}; lzar add $A d; lzar test $A; lzar diff $A d", golden.setting());
        place.run(&script).succeeds().says("upgraded to format 2");
        assert_eq!(golden.compare(&place, "a.lza", &ALL), (2, 1));
    }
}

#[test]
fn each_other_writer_upgrades_too_unless_it_has_nothing_to_do() {
    let (place, golden) = (Place::local(), Golden("volumes"));
    Golden("volumes-earlier").put(&place, "a.lza");
    place.run("lzar prune $A --keep-last 99").succeeds();
    Golden("volumes-earlier").assert_is_in(&place, "a.lza", 1);
    for (script, state) in [
        ("lzar prune $A --drop 1 --dry-run; lzar add $A d --dry-run", (1, 0)),
        ("lzar delete $A big", (2, 1)),
        ("tar -cf - d | lzar import $A - --add", (2, 1)),
    ] {
        golden.put(&place, "a.lza");
        place.run(&format!("{script}; lzar test $A")).succeeds();
        assert_eq!(golden.compare(&place, "a.lza", &ALL), state, "{script}");
    }
    golden.put(&place, "a.lza");
    place.run("lzar prune $A --drop 6,7,8,9,10; lzar test $A").succeeds();
    Golden("volumes-earlier").assert_is_in(&place, "a.lza", 2);
    let golden = Golden("history-encrypted");
    golden.put(&place, "a.lza");
    place.run("LZAR_PASSWORD=golden lzar passwd $A --new-password-file <(echo golden)").succeeds();
    assert_eq!(golden.compare(&place, "a.lza", &ALL), (2, 0));
}

#[test]
fn a_damaged_archive_is_not_upgraded() {
    let place = Place::local();
    Golden("volumes-earlier").put(&place, "a.lza");
    let mut bytes = place.sandbox.read("a.lza");
    bytes[1000] ^= 1;
    place.sandbox.write("a.lza", &bytes);
    for writer in ["upgrade $A", "add $A d", "copy $A b.lza"] {
        place.run(&format!("lzar {writer}")).exits(3);
        assert!(place.sandbox.read("a.lza") == bytes && !place.sandbox.path("b.lza").exists());
    }
}

#[test]
fn an_earlier_copy_is_brought_up_to_date_without_force() {
    let place = Place::local();
    for name in ["history", "history-encrypted", "volumes", "volumes-encrypted"] {
        let (golden, earlier) = (Golden(name), format!("{name}-earlier"));
        let setting = golden.setting();
        // The second drops a snapshot that the copy has, and so must keep.
        for (change, copy) in [
            ("lzar upgrade $A", "env -u LZAR_PASSWORD lzar copy"),
            ("lzar prune $A --drop 1", "lzar copy"),
            (":", "lzar copy"),
        ] {
            golden.put(&place, "a.lza");
            Golden(&earlier).put(&place, "b.lza");
            place.run(&format!("{setting}; {change}; {copy} $A b.lza; lzar test b.lza")).succeeds();
            golden.assert_is_in(&place, "b.lza", 2);
        }
        let next = place.run(&format!("{setting}; lzar add $A d/sub; lzar copy $A b.lza --json"));
        assert_eq!(next.succeeds().json()[0]["sent"].as_array().unwrap().len(), 1);
    }
}

#[test]
fn a_copy_of_another_history_or_of_a_later_state_is_not_replaced() {
    let place = Place::local();
    for (archive, copy) in [("volumes", "history"), ("volumes-earlier", "volumes")] {
        Golden(archive).put(&place, "a.lza");
        Golden(copy).put(&place, "b.lza");
        place.run("lzar upgrade $A; lzar copy $A b.lza --prune").exits(2).says("--force");
        Golden(copy).assert_is_in(&place, "b.lza", 1);
    }
}

#[test]
fn a_new_copy_in_one_file_has_the_same_bytes_and_needs_no_password() {
    let place = Place::local();
    Golden("volumes-encrypted").put(&place, "a.lza");
    place.run("lzar copy $A b.lza; lzar copy $A b.lza; cat $A/*.vol | cmp - b.lza").succeeds();
}

#[test]
#[ignore = "needs root, to mount"]
fn lack_of_room_is_a_clear_error_with_nothing_lost() {
    let place = Place::local();
    let _disk = place.sandbox.mount("-t tmpfs -o size=1m none", "disk");
    for golden in [Golden("history"), Golden("volumes")] {
        golden.put(&place, "disk/a.lza");
        place.run("cat /dev/zero > disk/filler || truncate -s -12K disk/filler").succeeds();
        let files = || place.run("find disk -type f | sort").stdout();
        let before = files();
        for writer in ["upgrade disk/a.lza", "add disk/a.lza d/sub"] {
            place.run(&format!("lzar {writer}")).exits(2).says("room");
            assert_eq!(files(), before);
        }
        golden.assert_is_in(&place, "disk/a.lza", 1);
        place.run("rm disk/filler; lzar upgrade disk/a.lza").succeeds();
    }
}

/// After an upgrade that has met a fault, all is there in either format, and the next writer goes on.
#[track_caller]
fn assert_has_survived(place: &Place, golden: Golden, name: &str, has_succeeded: bool) {
    let (version, later) = golden.compare(place, name, &ALL);
    assert!(later == 0 && (version == 2 || !has_succeeded));
    place.run("lzar test $A; lzar add $A d/sub; lzar test $A").succeeds();
    assert_eq!(golden.compare(place, name, &[]), (2, 1));
}

#[test]
#[ignore = "needs strace"]
fn an_upgrade_that_is_killed_or_fails_at_any_call_loses_nothing() {
    let place = Place::local();
    let calls =
        ["pwrite64", "fdatasync", "fsync", "?rename,?renameat,renameat2", "?unlink,unlinkat"];
    for golden in [Golden("volumes-earlier"), Golden("history-earlier")] {
        let mut strikes = 0;
        for (call, fault) in
            calls.iter().flat_map(|call| [(call, "signal=KILL"), (call, "error=EIO")])
        {
            // One write that fails is much like the next.
            let step = if (*call, fault) == ("pwrite64", "error=EIO") { 7 } else { 1 };
            for nth in (1..).step_by(step) {
                golden.put(&place, "a.lza");
                let Some(run) = place.sandbox.lzar_with_fault("upgrade a.lza", call, fault, nth)
                else {
                    break;
                };
                assert_has_survived(&place, golden, "a.lza", run.output.status.success());
                strikes += 1;
            }
        }
        assert!(strikes > 10, "{strikes}");
    }
}

#[test]
#[ignore = "needs s3s-fs"]
fn an_upgrade_that_is_killed_or_refused_at_any_request_loses_nothing() {
    let (place, golden, name) = (Place::s3s_fs(), Golden("history-earlier"), "s3/bucket/a.lza");
    for fate in [Fate::Stall, Fate::Answer(403, "")] {
        for first in 0.. {
            place.run("rm -rf s3/.bucket* .cache").succeeds();
            golden.put(&place, name);
            let ((signal, signalled), fate, mut changes) = (mpsc::channel(), fate.clone(), 0);
            place.proxy().plan(move |_, head| {
                changes += usize::from(!head.starts_with("GET"));
                if changes <= first {
                    return Fate::Pass;
                }
                let _ = signal.send(matches!(fate, Fate::Stall));
                fate.clone()
            });
            let (mut child, mut was_reached) =
                (place.command("exec lzar upgrade $A 2> said").spawn().unwrap(), false);
            while child.try_wait().unwrap().is_none() {
                let Ok(is_stalled) = signalled.recv_timeout(Duration::from_millis(5)) else {
                    continue;
                };
                was_reached = true;
                is_stalled.then(|| child.kill().unwrap());
            }
            was_reached |= signalled.try_recv().is_ok();
            place.proxy().calm();
            assert_has_survived(&place, golden, name, child.wait().unwrap().success());
            if !was_reached {
                assert!(first > 5);
                break;
            }
        }
    }
}

#[test]
#[ignore = "needs root, to mount"]
fn without_room_for_all_a_prune_converts_what_it_keeps() {
    let place = Place::local();
    let _disk = place.sandbox.mount("-t tmpfs -o size=1m none", "disk");
    Golden("history").put(&place, "disk/a.lza");
    let script = "cp disk/a.lza all.lza; lzar upgrade all.lza; lzar extract all.lza -C before
        cat /dev/zero > disk/filler || truncate -s -$(($(stat -c %s all.lza) - 8192)) disk/filler";
    place.run(script).succeeds();
    place.run("lzar upgrade disk/a.lza").exits(2).says("lzar prune");
    place.run("lzar prune disk/a.lza --keep-last 1").succeeds().says("upgraded to format 2");
    place.run("lzar test disk/a.lza; lzar extract disk/a.lza -C after").succeeds();
    let sums =
        |tree| place.run(&format!("cd {tree}; find . -type f -exec cksum {{}} + | sort")).stdout();
    assert!(!sums("before").is_empty() && sums("before") == sums("after"));
}

#[test]
fn what_was_deleted_in_format_1_does_not_stay_as_waste() {
    let place = Place::local();
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/testdata/deleted-in-format-1.lza");
    place
        .run(&format!("cp '{golden}' a.lza; lzar upgrade a.lza; grep -q TOPSECRET a.lza"))
        .succeeds();
    place.run("lzar prune a.lza --keep-last 1 --max-unused 100").succeeds();
    place.run("lzar cat a.lza d/kept | cmp - <(seq 2000)").succeeds();
    place.run("grep TOPSECRET a.lza").exits(1);
}
