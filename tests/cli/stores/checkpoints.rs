//! `--checkpoint`.

use std::io::Write;
use std::process::Stdio;

use super::place::Place;
use super::proxy::Fate;
use crate::common::Random;

fn checkpoints(place: &Place) -> Vec<bool> {
    let info = place.run("lzar info $A --json").json().pop().unwrap_or_default();
    info["snapshots"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|each| each["checkpoint"] == true)
        .collect()
}

/// Twenty-four files of 1 MiB in `d/many`.
fn fill(place: &Place, seed: u64) {
    let mut random = Random::new(seed);
    (0..24)
        .for_each(|index| place.sandbox.write(format!("d/many/{index:02}"), random.bytes(1 << 20)));
}

#[test]
fn a_kill_in_the_middle_of_one_large_file_wastes_little() {
    let content = Random::new(5).bytes(32 << 20);
    for flags in ["", "--volume-size 1M --recovery 2"] {
        let place = Place::local();
        let add = format!("exec lzar a $A --stdin-name s -j1 -0 {flags}");
        let mut child = place
            .command(&format!("{add} --checkpoint 1ms"))
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.as_ref().unwrap().write_all(&content[..18 << 20]).unwrap();
        child.kill().and_then(|()| child.wait()).unwrap();
        place.sandbox.write("content", &content);
        let written = place.run(&format!("{add} --json < content")).succeeds().json()[0]["written"]
            .as_u64()
            .unwrap();
        assert!(written < 22 << 20, "{written}");
        place.run("lzar t $A; lzar cat $A s | cmp - content").succeeds();
    }
}

#[test]
fn a_checkpoint_keeps_what_is_yet_to_move_and_counts_for_no_rule() {
    let place = Place::local();
    place.run("touch d/was-a-file; lzar c $A d --label first; mv d/noise d/zz; rm d/was-a-file; mkdir -p d/was-a-file/x").succeeds();
    fill(&place, 6);
    let add = "lzar a $A d --sync -j1 --checkpoint 1ms --label second";
    place.run(&format!("{add} --stdin-name s --from-command false")).exits(2);
    assert!(checkpoints(&place).len() > 4 && checkpoints(&place)[1..].iter().all(|is| *is));
    place.run("lzar t $A; lzar cat $A d/noise | cmp - d/zz").succeeds().says("is a checkpoint");
    place.run("lzar x $A -C out; test -f out/d/was-a-file").succeeds().says("snapshot 1 is read");
    place.run("lzar l $A --snapshot 2").exits(1).says("it is a checkpoint");
    place.run("lzar x $A --delete --snapshot 2").exits(2).says("it is a checkpoint");
    assert_eq!(
        place.run("lzar l $A --at 2999-01-01 d/noise --json --strict").succeeds().json().len(),
        1
    );
    place.run("lzar prune $A --keep-last 1").succeeds();
    assert_eq!(checkpoints(&place), [false, true]);
    fill(&place, 7);
    place
        .run(&format!(
            "{add}; lzar diff $A; lzar t $A; lzar prune $A --keep-last 2; lzar diff $A --strict"
        ))
        .succeeds();
    assert_eq!(
        (checkpoints(&place), place.labels()),
        (vec![false; 2], vec!["first".into(), "second".into()])
    );
}

#[test]
fn checkpoints_are_refused_where_they_would_do_harm() {
    let place = Place::local();
    place
        .run("lzar c $A d --checkpoint 5m; lzar c $A d --checkpoint 5m --force")
        .exits(2)
        .says("would replace it");
    place.run("lzar a $A d --checkpoint 5").exits(2).says("with its unit");
    place.run("lzar a $A d --checkpoint 5m --reproducible").exits(2).says("reproducible");
    assert_eq!(checkpoints(&place), [false]);
}

#[test]
#[ignore = "needs s3s-fs"]
fn after_a_kill_halfway_the_next_run_sends_little_more_than_the_other_half() {
    let place = Place::s3s_fs();
    fill(&place, 8);
    let add = "exec lzar a $A d -j1 -0 --checkpoint 1ms";
    let (signal, signalled) = std::sync::mpsc::channel();
    let mut sent = 0;
    place.proxy().plan(move |_, head| {
        let length =
            head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let is_late = sent > 12 << 20;
        sent += length.unwrap_or(0u64);
        if head.starts_with("PUT") && is_late {
            signal.send(()).map_or(Fate::Stall, |()| Fate::Stall)
        } else {
            Fate::Pass
        }
    });
    let mut child = place.command(add).spawn().unwrap();
    signalled.recv_timeout(std::time::Duration::from_secs(120)).unwrap();
    child.kill().and_then(|()| child.wait()).unwrap();
    place.proxy().calm();
    place.run(add).succeeds();
    assert!(
        (10 << 20..13 << 20).contains(&place.proxy().traffic().sent),
        "{}",
        place.proxy().traffic().sent
    );
    place.run("lzar t $A; lzar diff $A").succeeds();
}

#[test]
fn what_builds_on_a_checkpoint_tells_nothing_to_delete_until_all_is_read_again() {
    for next in ["add $A other", "delete $A d/sub"] {
        let place = Place::local();
        fill(&place, 9);
        place
            .run(
                "touch other; lzar a $A d -j1 --checkpoint 1ms --stdin-name s --from-command false",
            )
            .exits(2);
        place.run("lzar t $A --strict").exits(2).says("has not finished");
        place
            .run(&format!("lzar {next}; lzar a $A other; lzar x $A --delete"))
            .exits(2)
            .says("its backup was interrupted");
        place.run("lzar a $A d; lzar x $A --delete --strict; lzar diff $A").succeeds();
    }
}
