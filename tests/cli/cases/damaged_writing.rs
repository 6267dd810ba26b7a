//! A writer that meets damage or a read error makes nothing final that could be brought back.

use crate::common::frames::{
    BLOCK, CATALOG, CHUNKS, COMMIT, PARITY, SPARE, TABLE, cut_in_commit, flipped, frames, last,
    of_kind,
};
use crate::common::{Random, Run, Sandbox};

const APPENDERS: [&str; 3] = ["a a.lza wed", "a a.lza wed --recovery 0", "delete a.lza mon"];

/// `a.lza` with a snapshot that adds `mon` and one that adds `tue`. `wed` is yet to be added.
fn two_nights(flags: &str) -> (Sandbox, Vec<u8>) {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    ["mon", "tue", "wed"].into_iter().for_each(|name| sandbox.write(name, random.bytes(20_000)));
    sandbox.write("password", "secret");
    sandbox.shell(&format!("lzar c a.lza mon {flags}; lzar a a.lza tue {flags}")).succeeds();
    let archive = sandbox.read("a.lza");
    (sandbox, archive)
}

#[track_caller]
fn assert_refused(sandbox: &Sandbox, damaged: &[u8], commands: &[&str]) {
    sandbox.write("a.lza", damaged);
    for command in commands {
        sandbox.lzar(command).exits(3).says("lzar repair");
        assert!(sandbox.read("a.lza") == damaged, "{command} has changed the archive");
    }
}

/// Runs lzar while some of its reads of `a.lza` fail. None if it makes fewer than `first`.
fn with_failing_reads(sandbox: &Sandbox, command: &str, first: usize, count: usize) -> Option<Run> {
    let last = first + count - 1;
    let run = sandbox.shell(&format!(
        r#"strace -o .trace -P "$PWD/a.lza" -e trace=pread64 -e inject=pread64:error=EIO:when={first}..{last} lzar -j1 {command}"#
    ));
    String::from_utf8_lossy(&sandbox.read(".trace")).contains("INJECTED").then_some(run)
}

#[test]
#[ignore = "needs strace"]
fn a_burst_of_read_errors_is_never_taken_for_missing_snapshots() {
    let (sandbox, sound) = two_nights("");
    for command in ["a a.lza wed", "delete a.lza mon", "prune a.lza --keep-last 9"] {
        let mut failures = 0;
        for count in [1, 4, 18] {
            for first in 1.. {
                sandbox.write("a.lza", &sound);
                let Some(run) = with_failing_reads(&sandbox, command, first, count) else { break };
                if !run.output.status.success() {
                    run.exits(2).says("Input/output error");
                    assert!(sandbox.read("a.lza") == sound);
                    failures += 1;
                }
                sandbox.shell("lzar t a.lza; lzar cat a.lza tue | cmp - tue").succeeds();
            }
        }
        assert!(failures > 10, "{command}");
    }
}

#[test]
#[ignore = "needs strace"]
fn readers_say_when_what_looks_like_damage_was_a_failed_read() {
    let (sandbox, _) = two_nights("");
    for command in ["t a.lza", "x a.lza -C out --overwrite", "repair a.lza -o new.lza --force"] {
        let runs = (1..).map_while(|first| with_failing_reads(&sandbox, command, first, 3));
        let failed: Vec<Run> = runs.filter(|run| !run.output.status.success()).collect();
        assert!(!failed.is_empty(), "{command}");
        failed.iter().for_each(|run| drop(run.says("Input/output error").stderr()));
    }
}

#[test]
fn a_flip_anywhere_in_the_last_commit_is_damage_and_repair_gets_its_files() {
    let (sandbox, sound) = two_nights("");
    let commit = last(&sound, COMMIT);
    for position in commit.offset..commit.payload().end {
        let damaged = flipped(&sound, &[position]);
        assert_refused(&sandbox, &damaged, &APPENDERS[..1]);
        // Without the table, only the bytes themselves tell this from an interrupted backup.
        assert_refused(&sandbox, &damaged[..commit.payload().end], &APPENDERS[..1]);
    }
    let damaged = flipped(&sound, &[commit.payload().end - 3]);
    assert_refused(&sandbox, &damaged, &["delete a.lza mon", "prune a.lza --keep-last 9"]);
    sandbox.lzar("repair a.lza -o new.lza").exits(3);
    let run = sandbox.shell("lzar a new.lza wed; lzar cat new.lza mon tue wed");
    assert_eq!(run.exits(1).output.stdout, sandbox.shell("cat mon tue wed").output.stdout);
    sandbox.shell("lzar cat new.lza wed; lzar a new.lza mon tue; lzar l new.lza").succeeds();
}

#[test]
fn a_flip_in_the_last_table_or_footer_costs_the_next_backup_nothing() {
    let (sandbox, sound) = two_nights("");
    for position in (last(&sound, TABLE).offset..sound.len()).step_by(5) {
        sandbox.write("a.lza", flipped(&sound, &[position]));
        let script = "lzar a a.lza wed; lzar t a.lza; lzar cat a.lza tue --snapshot 2 | cmp - tue
            lzar cat a.lza mon tue wed | cmp - <(cat mon tue wed)";
        sandbox.shell(script).succeeds();
    }
}

#[test]
fn damaged_parity_is_not_voided_while_it_is_needed() {
    let (sandbox, sound) = two_nights("--recovery 10");
    let in_block = last(&sound, BLOCK).payload().start + 99;
    assert_refused(&sandbox, &flipped(&sound, &[in_block, sound.len() - 3]), &APPENDERS);
    assert_refused(&sandbox, &flipped(&sound, &[in_block])[..sound.len() - 100], &APPENDERS);
    sandbox.lzar("repair a.lza -o new.lza").succeeds();
    assert!(sandbox.read("new.lza") == sound);

    // A pack that has its footer is left as it is, and can be mended later.
    sandbox.write("a.lza", flipped(&sound, &[in_block, last(&sound, PARITY).payload().start]));
    sandbox
        .shell(
            "lzar a a.lza wed || test $? = 3; lzar repair a.lza -o new.lza --force; lzar t new.lza
            lzar cat new.lza mon tue wed | cmp - <(cat mon tue wed)",
        )
        .succeeds();
    assert!(sandbox.read("new.lza").starts_with(&sound));

    sandbox.write("a.lza", &sound[..sound.len() - 100]);
    sandbox.shell("lzar a a.lza wed; lzar t a.lza").succeeds();
}

#[test]
fn entries_that_parity_can_bring_back_are_not_left_out_of_the_next_snapshot() {
    let (sandbox, sound) = two_nights("--recovery 10");
    let first_catalog = of_kind(&sound, CATALOG)[0];
    assert_refused(&sandbox, &flipped(&sound, &[first_catalog.payload().start]), &APPENDERS);
}

#[test]
fn entries_that_nothing_can_bring_back_do_not_stop_the_next_backup() {
    let (sandbox, sound) = two_nights("");
    sandbox.write("a.lza", flipped(&sound, &[last(&sound, CATALOG).payload().start]));
    sandbox.lzar("a a.lza wed").exits(3).says("catalog");
    assert_eq!(
        sandbox.lzar("l a.lza").exits(1).says("mon: its files may be").lines(),
        ["mon", "wed"]
    );
}

#[test]
fn first_parity_is_not_computed_over_damage() {
    let (sandbox, sound) = two_nights("");
    assert_refused(&sandbox, &flipped(&sound, &[5000]), &["a a.lza wed --recovery 10"]);
}

#[test]
fn damage_that_deduplication_comes_across_gets_a_caution() {
    let (sandbox, sound) = two_nights("");
    sandbox.write("a.lza", flipped(&sound, &[5000]));
    sandbox.lzar("a a.lza mon --rescan --strict").exits(2);
    sandbox.lzar("a -q a.lza mon --rescan").succeeds().says("caution").says("lzar test");
    sandbox.shell("lzar cat a.lza mon | cmp - mon").succeeds();
}

/// Release 1.0.0 wrote this archive: `add --recovery 10` after a flip in the block of `rotten`.
#[test]
fn repair_does_not_call_a_copy_whole_because_parity_agrees_with_its_damage() {
    let sandbox = Sandbox::new();
    sandbox.write("password", "golden");
    for (name, flags) in [("plain", ""), ("encrypted", "--password-file password")] {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/testdata/damaged");
        sandbox
            .write("a.lza", std::fs::read(format!("{folder}/parity-over-rot-{name}.bin")).unwrap());
        let run = sandbox.shell("setsid -w lzar repair a.lza -o new.lza --force --json");
        assert_eq!(run.exits(3).json()[0]["whole"], false);
        sandbox
            .lzar(&format!("repair a.lza -o new.lza --force {flags}"))
            .exits(3)
            .says("rotten: lost");
        sandbox.lzar(&format!("t new.lza {flags}")).succeeds();
        assert_eq!(sandbox.lzar(&format!("l new.lza {flags}")).lines(), ["sound"]);

        // Damage elsewhere that can be mended does not make the archive repairable.
        let archive = sandbox.read("a.lza");
        sandbox.write("a.lza", flipped(&archive, &[archive.len() - 9]));
        assert_eq!(sandbox.lzar(&format!("t a.lza --json {flags}")).json()[0]["repairable"], false);
    }
}

#[test]
#[ignore = "takes long"]
fn prune_frees_an_unfinished_snapshot_which_pushes_out_no_complete_one() {
    for (flags, password) in [("", ""), ("--encrypt --recovery 5", "--password-file password")] {
        let (sandbox, sound) = two_nights(&format!("{flags} {password}"));
        let lzar = |command: &str| sandbox.lzar(&format!("{command} {password}"));
        sandbox.write("a.lza", cut_in_commit(&sound));
        lzar("a a.lza wed").succeeds().says("--snapshot 2");
        assert!(lzar("cat a.lza tue --snapshot 2").exits(3).output.stdout == sandbox.read("tue"));
        assert_eq!(
            lzar("prune a.lza --keep-last 2 --json").succeeds().json()[0]["kept"].to_string(),
            "[1,3]"
        );
        lzar("t a.lza").succeeds();
        assert_eq!(lzar("l a.lza").succeeds().lines(), ["mon", "wed"]);
        lzar("l a.lza --snapshot 2").exits(2);
        assert!(sandbox.size("a.lza") < 55_000);
    }
}

#[test]
fn files_that_only_an_unfinished_snapshot_has_get_a_caution_unless_they_are_read_again() {
    let (sandbox, sound) = two_nights("");
    let cut = cut_in_commit(&sound);
    for command in ["a a.lza wed", "delete a.lza mon"] {
        sandbox.write("a.lza", cut);
        sandbox.lzar(&format!("{command} --strict")).exits(2);
        assert!(sandbox.read("a.lza") == cut);
        sandbox.lzar(&format!("{command} -q")).succeeds().says("caution: tue");
    }
    sandbox.write("a.lza", cut);
    sandbox.shell("lzar a a.lza tue wed --strict; lzar t a.lza").succeeds();
}

#[test]
fn stray_bytes_after_an_archive_are_stepped_over() {
    let (sandbox, sound) = two_nights("");
    for (stray, flag) in
        [(&b"\n"[..], "--strict"), (&[0; 700], ""), (&Random::new(2).bytes(700), "")]
    {
        sandbox.write("a.lza", [&sound, stray].concat());
        sandbox.shell(&format!("lzar a a.lza wed {flag}; lzar t a.lza")).succeeds();
    }
}

#[test]
fn an_archive_that_has_lost_snapshots_without_a_trace_gets_a_caution() {
    let (sandbox, sound) = two_nights("");
    let mut zeroed = sound.clone();
    zeroed[sound.len() - 20_000..].fill(0);
    for damaged in [&sound[..10_000], &zeroed] {
        sandbox.write("a.lza", damaged);
        sandbox.lzar("a a.lza wed --strict").exits(2).says("leave that flag out");
        assert!(sandbox.read("a.lza") == damaged);
        sandbox.lzar("a a.lza wed -q").succeeds().says("snapshots may be lost");
        sandbox.lzar("a a.lza wed --strict").succeeds();
    }
}

#[test]
fn a_file_of_an_unfinished_snapshot_that_has_left_the_disk_gets_a_caution_without_sync() {
    let sandbox = Sandbox::new();
    let script = "mkdir d; echo a > d/a; lzar c a.lza d; echo p > d/p; lzar a a.lza d; rm d/p";
    sandbox.shell(script).succeeds();
    sandbox.write("a.lza", cut_in_commit(&sandbox.read("a.lza")));
    sandbox.lzar("a a.lza d --strict").exits(2).says("d/p: this version is only in an unfinished");
    sandbox.lzar("a a.lza d --strict --sync").succeeds();
}

#[test]
fn interrupted_runs_do_not_push_out_a_complete_snapshot_after_repair() {
    let (sandbox, sound) = two_nights("");
    sandbox.write("a.lza", cut_in_commit(&sound));
    sandbox.lzar("a a.lza wed").succeeds();
    sandbox.write("a.lza", cut_in_commit(&sandbox.read("a.lza")));
    sandbox.lzar("repair a.lza -o b.lza").exits(3).says("snapshot 3 has no commit");
    let pruned = sandbox.lzar("prune b.lza --keep-last 2 --json").succeeds().json().remove(0);
    assert_eq!(pruned["kept"].to_string(), "[1,3]");
}

#[test]
fn repair_does_not_rebuild_parity_that_has_become_a_gap() {
    let (sandbox, sound) = two_nights("--recovery 10");
    let damaged = flipped(&sound, &[sound.len() - 100]);
    for end in [&sound[..sound.len() - 100], &damaged[..sound.len() - 1]] {
        sandbox.write("a.lza", end);
        let script = "lzar a a.lza wed --recovery 0; lzar repair a.lza -o new.lza --force; cmp a.lza new.lza";
        sandbox.shell(script).succeeds();
    }
}

#[test]
fn a_crash_that_wipes_out_the_next_head_does_not_excuse_a_damaged_commit() {
    let sandbox = Sandbox::new();
    sandbox.shell("seq 99 > file; lzar c a.lza file").succeeds();
    let mut bytes = sandbox.read("a.lza");
    let end = last(&bytes, COMMIT).payload().end;
    bytes.truncate(end);
    bytes[end - 5] ^= 1;
    bytes.resize(end + 2048, 0);
    sandbox.write("a.lza", &bytes);
    sandbox.lzar("a a.lza file").exits(3).says("its last snapshot is damaged");
    assert!(sandbox.read("a.lza") == bytes);
}

#[test]
fn a_checkpoint_with_a_damaged_commit_does_not_pass_for_a_whole_snapshot_after_repair() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    (0..4).for_each(|index| sandbox.write(format!("d/{index}"), random.bytes(3_000_000)));
    sandbox.lzar("c a.lza d -0 -j1 --checkpoint 1us").succeeds();
    let archive = sandbox.read("a.lza");
    let commits = of_kind(&archive, COMMIT);
    assert!(commits.len() > 2, "there are too few checkpoints");
    let next_pack =
        frames(&archive).into_iter().map(|it| it.pack).find(|pack| *pack > commits[1].offset);
    let archive = &archive[..next_pack.unwrap()];
    let places = [commits[1].payload().end - 1, last(archive, SPARE).payload().start];
    sandbox.write("a.lza", flipped(archive, &places));
    sandbox.lzar("repair a.lza -o b.lza").exits(3);
    sandbox.lzar("x b.lza --overwrite --delete").exits(2);
    assert_eq!(sandbox.names_in("d"), ["0", "1", "2", "3"]);
}

#[test]
fn a_damaged_chunk_list_does_not_stop_a_strict_backup() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    ["old", "new"].into_iter().for_each(|name| sandbox.write(name, random.bytes(600_000)));
    sandbox.lzar("c a.lza old").succeeds();
    let archive = sandbox.read("a.lza");
    sandbox.write(
        "a.lza",
        flipped(
            &archive,
            &[last(&archive, CHUNKS).payload().end - 1, last(&archive, SPARE).payload().start],
        ),
    );
    sandbox.lzar("a a.lza old new --strict").succeeds().says("the chunk list at");
    sandbox.shell("lzar cat a.lza old new | cmp - <(cat old new)").succeeds();
}
