//! A kill at each change in turn, and a failure at some requests. The simulation has failures at all of them.

use std::sync::mpsc;
use std::time::Duration;

use super::place::Place;
use super::proxy::Fate;

const WRITERS: [&str; 3] =
    ["lzar add $A d --label new", "lzar prune $A --keep-last 1", "lzar copy longer.lza $A"];

/// Two small snapshots, and a third that is ready to be added or copied.
fn prepared() -> Place {
    let place = Place::s3s_fs();
    place.run("
        rm -r d; mkdir d; head -c 1500 /dev/urandom > d/one; lzar c $A d --volume-size 1K --label one
        echo two > d/two; lzar a $A d --label two; cp -a s3/bucket/a.lza saved
        head -c 1500 /dev/urandom > d/new; lzar copy $A longer.lza; lzar a longer.lza d --label new
    ").succeeds();
    place
}

/// Calls `strike` with each writer and every `step`th number of a request that `counts`, until the writer makes no such request.
/// `strike` says whether the writer has claimed success.
fn for_each_request(
    step: usize,
    counts: fn(&str) -> bool,
    strike: impl Fn(&Place, &str, usize) -> bool,
) {
    let place = prepared();
    for writer in WRITERS {
        for request in (0..).step_by(step) {
            place
                .run("rm -rf s3/bucket/a.lza s3/.bucket* .cache; cp -a saved s3/bucket/a.lza")
                .succeeds();
            let has_succeeded = strike(&place, writer, request);
            let requests = place.proxy().traffic().requests;
            let was_reached = requests.iter().filter(|head| counts(head)).count() > request;
            place.proxy().calm();
            let labels = place.labels().join(" ");
            let (before, after) =
                ("one two", if writer.contains("prune") { "two" } else { "one two new" });
            assert!(
                labels == after || (labels == before && !has_succeeded),
                "{writer} at {request}: {labels}"
            );
            // Only a prune removes the rest of a pack that an interrupted prune has begun to remove.
            let tidy = if writer.contains("prune") { "lzar prune $A --max-unused 0" } else { ":" };
            let check = format!(
                "lzar a $A d; lzar t $A; lzar diff $A; {tidy}; cat s3/bucket/a.lza/*.vol | lzar t -
                lzar cat $A d/one --snapshot two | cmp - d/one"
            );
            place.run(&check).succeeds();
            if !was_reached {
                assert!(has_succeeded && requests.len() > 5);
                break;
            }
        }
    }
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_failure_that_passes_costs_nothing() {
    const STEP: usize = 3;
    for_each_request(
        STEP,
        |_| true,
        |place, writer, request| {
            let fates = [
                Fate::LoseAnswer,
                Fate::Answer(503, ""),
                Fate::Reset,
                Fate::LoseAnswer,
                Fate::Answer(429, ""),
                Fate::CutAnswer,
            ];
            place.proxy().plan(move |number, head| match number == request {
                true if head.starts_with("PUT") => Fate::LoseAnswer,
                true => fates[request / STEP % fates.len()].clone(),
                false => Fate::Pass,
            });
            assert_eq!(place.run(writer).succeeds().stderr(), "");
            true
        },
    );
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_failure_that_stays_is_no_damage_and_costs_no_snapshot() {
    for_each_request(
        4,
        |_| true,
        |place, writer, request| {
            // The last request that gets through is carried out unheard.
            place.proxy().plan(move |number, _| match number.checked_sub(request) {
                None => Fate::Pass,
                Some(0) => Fate::LoseAnswer,
                Some(_) => Fate::Answer(403, ""),
            });
            let run = place.run(writer);
            assert!(!run.stderr().contains("damage"), "{}", run.stderr());
            run.output.status.success()
                || run.exits(2).says("403 Forbidden").output.status.success()
        },
    );
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_kill_costs_no_snapshot() {
    // A kill at a read leaves the same files as one at the next change.
    let changes = |head: &str| !head.starts_with("GET") && !head.starts_with("HEAD");
    for_each_request(1, changes, |place, writer, request| {
        let ((signal, signalled), mut count) = (mpsc::channel(), 0);
        place.proxy().plan(move |_, head| {
            count += usize::from(changes(head));
            if count > request {
                signal.send(()).map_or(Fate::Stall, |()| Fate::Stall)
            } else {
                Fate::Pass
            }
        });
        let mut child = place.command(&format!("exec {writer}")).spawn().unwrap();
        while child.try_wait().unwrap().is_none()
            && signalled.recv_timeout(Duration::from_millis(5)).is_err()
        {}
        child.kill().and_then(|()| child.wait()).unwrap().success()
    });
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_reader_whose_server_fails_gives_the_cause_and_leaves_no_wrong_file() {
    let place = Place::s3s_fs();
    place
        .run("lzar c $A d --volume-size 128K --recovery 5 --label x; echo x > d/x; lzar a $A d")
        .succeeds();
    for reader in [
        "l $A",
        "x $A -C out",
        "t $A",
        "cat $A d",
        "info $A",
        "log $A d",
        "diff $A",
        "export $A out",
        "copy $A out",
        "repair $A -o out",
        "l $A --snapshot x",
    ] {
        for request in 0.. {
            place.proxy().plan(
                move |number, _| if number < request { Fate::Pass } else { Fate::Answer(403, "") },
            );
            let run = place.run(&format!("rm -rf out; lzar {reader} --no-cache"));
            if run.output.status.success() {
                assert!(request > 2);
                break;
            }
            assert!(
                run.exits(2).says("403 Forbidden").stderr().lines().count() == 1,
                "{reader}: {}",
                run.stderr()
            );
            place.run("test ! -f out; for file in $(find out -type f 2> /dev/null); do cmp $file ${file#out/}; done").succeeds();
        }
    }
}
