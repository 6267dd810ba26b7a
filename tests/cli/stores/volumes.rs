//! A folder of volumes on this machine.

use super::place::Place;
use crate::common::Random;
use crate::history::golden::Golden;

fn with_archive(flags: &str) -> Place {
    let place = Place::local();
    place.run(&format!("lzar c $A d --volume-size 64K {flags}")).succeeds();
    place
}

/// A script that leaves the claim of a folder's creator, as a kill at its last step does.
fn stale_claim(folder: &str) -> String {
    format!("set {folder}/*.head; touch {folder}/$(basename ${{1##*-}} .head)-0-0.claim")
}

#[test]
fn adding_only_creates_files_and_keeps_to_the_size() {
    let place = with_archive("");
    let before = place.sandbox.tree("a.lza");
    place.sandbox.write("d/more", Random::new(3).bytes(200_000));
    place
        .run("lzar a $A d; lzar a $A d --volume-size 1M --stdin-name s < d/more; lzar t")
        .succeeds();
    let after = place.sandbox.tree("a.lza");
    assert!(
        before.iter().all(|(name, node)| (&after[name].content, after[name].modified)
            == (&node.content, node.modified))
            && after.len() >= before.len() + 5
    );
    assert!(
        after
            .keys()
            .all(|name| place.sandbox.size(std::path::Path::new("a.lza").join(name)) <= 64 << 10)
    );
}

#[test]
fn a_write_that_fails_leaves_nothing() {
    let place = with_archive("");
    place.sandbox.write("large", Random::new(3).bytes(40 << 20));
    let before = place.files();
    for archive in ["add $A", "create b.lza --volume-size 1M"] {
        place
            .run(&format!(
                "lzar {archive} -0 -j1 --stdin-name s --from-command 'cat large; exit 1'"
            ))
            .exits(2);
    }
    assert!(place.files() == before && !place.sandbox.path("b.lza").exists());
}

#[test]
fn a_missing_volume_is_named_and_costs_only_its_own_files() {
    let place = with_archive("");
    place.run("echo later > later; lzar a $A later").succeeds();
    let files = place.files();
    for lost in [&files[0], &files[2]] {
        place
            .run(&format!("mv a.lza/{lost} away; lzar t $A"))
            .exits(3)
            .says(lost)
            .says("65536 bytes");
        assert_eq!(place.run("lzar cat $A later").exits(3).stdout(), "later\n");
        for writer in ["add $A d", "prune $A --keep-last 1", "copy $A b.lza"] {
            place.run(&format!("lzar {writer}")).exits(3).says(lost);
        }
        place.run(&format!("mv away a.lza/{lost}; lzar t $A")).succeeds();
    }
    assert_eq!(place.files(), files);
    // No claim explains the packs of a snapshot that has lost its commit, so it is no unfinished backup.
    let [.., first_commit, data, commit, _head] = &files[..] else { panic!() };
    place
        .run(&format!("(cd a.lza; rm {first_commit} {data} {commit}); lzar a $A d"))
        .exits(3)
        .says("a volume is missing");
}

#[test]
fn the_volumes_are_enough() {
    let place = with_archive("");
    place.run("lzar c $A d --force; lzar a $A d; lzar prune $A --keep-last 1").succeeds();
    for harm in ["echo garbage > a.lza/*.head", "rm a.lza/*.head"] {
        place.run(&format!("{harm}; lzar t $A; lzar a $A d; lzar diff $A")).succeeds();
    }
}

#[test]
fn what_is_no_folder_of_volumes_is_left_alone() {
    let place = with_archive("");
    for (script, message) in [
        ("lzar c d d/sub --volume-size 1M --force", "a folder"),
        ("lzar copy $A d --volume-size 1M --force", "holds other things"),
        ("lzar c plain.lza d; lzar a plain.lza d --volume-size 1M", "not a folder"),
        ("lzar c - d --volume-size 1M", "not a folder"),
        ("lzar c b.lza d --volume-size 100", "at least 1024"),
        ("lzar repair $A -o a.lza/ --force", "the damaged archive itself"),
        ("lzar export $A $A --force", "not a regular file"),
        ("flock a.lza lzar a $A d", "another process is writing"),
    ] {
        place.run(script).exits(2).says(message);
    }
    place.run("lzar t $A; lzar diff $A; mkdir empty; lzar c empty d --volume-size 1M").succeeds();
}

#[test]
fn a_folder_of_volumes_is_neither_stored_in_itself_nor_removed_by_its_own_snapshot() {
    let place = Place::local();
    let listed = place.run("lzar c d/a.lza d --volume-size 1M; lzar a d/a.lza d; lzar x d/a.lza --delete; lzar l d/a.lza");
    assert_eq!(listed.succeeds().lines(), ["d", "d/noise", "d/sub", "d/sub/text"]);
}

#[test]
fn volumes_that_go_under_a_reader_are_an_error_and_no_damage() {
    let place = with_archive("");
    let archive = lzar::Archive::open(place.sandbox.path("a.lza"), &Default::default()).unwrap();
    let snapshot = archive.snapshot(None).unwrap();
    place.run("rm d/noise; lzar a $A d --sync; lzar prune $A --keep-last 1").succeeds();
    let error = snapshot.extract(place.sandbox.path("out"), &Default::default()).unwrap_err();
    assert!(
        matches!(error, lzar::Error::Io { .. }) && error.to_string().contains("it has gone"),
        "{error}"
    );
}

#[test]
fn an_empty_last_volume_is_damage_and_a_lost_head_gets_a_caution() {
    let place = with_archive("");
    place.run("lzar a $A d; cp -r a.lza headless; rm headless/*.head").succeeds();
    place.run("lzar t headless").succeeds().says(".head is missing");
    place.run("lzar prune headless --keep-last 1; lzar t headless --strict").succeeds();
    place.run(": > $(ls a.lza/*.vol | tail -1); lzar t $A").exits(3).says("is empty");
    place.run("lzar a $A d").exits(3).says("is empty");
}

#[test]
fn a_second_archive_in_the_folder_is_damage_and_stops_every_writer() {
    let rewrite = |name| format!("lzar c {name} d --volume-size 64K --force");
    for change in [
        "true".into(),
        rewrite("a.lza"),
        rewrite("b.lza"),
        format!("{}; rm b.lza/*.head", rewrite("b.lza")),
        format!("{}; rm b.lza/*-0000000000.vol", rewrite("a.lza")),
        format!("{}; {}", rewrite("a.lza"), stale_claim("b.lza")),
    ] {
        let place = with_archive("");
        place
            .run(&format!("lzar c b.lza d --volume-size 64K; {change}; cp b.lza/* a.lza"))
            .succeeds();
        let before = place.files();
        place.run("lzar t $A").exits(3).says("of another archive");
        for writer in ["add $A d", "prune $A --keep-last 1", "create $A d --force"] {
            place.run(&format!("lzar {writer}")).exits(2).says("of another archive");
        }
        assert_eq!(place.files(), before, "{change}");
    }
}

#[test]
fn a_stale_claim_does_not_make_a_finished_archive_dead_when_its_head_is_lost() {
    for (flags, change) in
        [("", "true"), ("--recovery 5", "lzar a $A d"), ("", "lzar c $A d --force")]
    {
        let place = with_archive(flags);
        let script = format!(
            "{change}; {}; rm a.lza/*.head
            (! lzar c $A d/sub); echo x > x; lzar a $A x; lzar t $A; lzar cat $A d/noise | cmp - d/noise",
            stale_claim("a.lza")
        );
        place.run(&script).succeeds();
    }
}

#[test]
fn nor_does_a_draft_mark_in_format_1() {
    let place = Place::local();
    for golden in [Golden("volumes"), Golden("history-earlier")] {
        golden.put(&place, "a.lza");
        place.run("set a.lza/*.vol; touch ${1%-*}.draft; rm a.lza/*.head; lzar a $A d").succeeds();
        assert_eq!(golden.compare(&place, "a.lza", &["txt"]), (2, 1));
    }
}

#[test]
fn what_a_killed_create_has_left_gives_way_to_a_new_archive() {
    for writer in ["create", "add"] {
        let (place, claim) = (with_archive(""), stale_claim("a.lza"));
        let script = format!(
            "{claim}; rm $(ls a.lza/*.vol | tail -1); lzar {writer} $A d/sub --volume-size 1M; lzar t $A; lzar l $A"
        );
        assert!(place.run(&script).succeeds().stdout().ends_with("d/sub\nd/sub/text\n"));
        Golden("history-earlier").put(&place, "a.lza");
        let script = format!(
            "set a.lza/*.vol; touch ${{1%-*}}.draft; rm a.lza/*.head $2 $3; truncate -s 500 $1
            lzar {writer} $A d/sub --volume-size 1M; lzar t $A"
        );
        place.run(&script).succeeds();
    }
}

#[test]
fn a_mirror_that_has_only_the_new_head_gives_its_earlier_state_and_says_so() {
    let place = with_archive("");
    place.run("cp -r a.lza mirror; lzar c $A d --force; cp a.lza/*.head mirror").succeeds();
    place.run("lzar x mirror -C out").exits(3).says("may be newer");
    place.run("diff -r d out/d").succeeds();
    place.run("lzar a mirror d").exits(2).says("finish copying");
}

#[test]
fn a_volume_with_a_damaged_name_is_reported_and_kept() {
    for name in [
        "${v%-*}-8000000000.vol",
        "${v%-*}-0000000008.vol",
        "a.lza/00000001-0000000000000001-${v#*-*-}",
    ] {
        let place = with_archive("");
        place.run(&format!("lzar a $A d; v=$(ls a.lza/*.vol | tail -1); mv $v {name}")).succeeds();
        let before = place.files();
        place.run("lzar t $A").exits(3);
        assert!(!place.run("lzar a $A d").output.status.success() && place.files() == before);
    }
}

#[test]
fn volumes_pass_on_their_mode_and_are_not_replaced_by_an_export() {
    let place = with_archive("");
    let modes = "chmod 640 a.lza/*; lzar a $A d; stat -c %a a.lza/*; lzar prune $A --keep-last 1; stat -c %a a.lza/*";
    assert_eq!(place.run(&format!("({modes}) | uniq")).succeeds().stdout(), "640\n");
    place
        .run("lzar export $A $(ls a.lza/*.vol | tail -1) --force")
        .exits(2)
        .says("the archive itself");
}

#[test]
#[ignore = "needs sshd, and root"]
fn an_archive_that_is_read_from_a_server_is_not_deleted_from_the_target() {
    let place = Place::sftp();
    place.run("lzar c one far; lzar copy one $A; mv one far/; touch far/stray").succeeds();
    place
        .run("lzar x $A --delete --exclude one; lzar x ${AT}one --delete --exclude a.lza")
        .succeeds();
    assert_eq!(
        place.run("ls far; stat -c %a far/a.lza; lzar t -q $A").succeeds().stdout(),
        "a.lza\none\n700\n"
    );
}
