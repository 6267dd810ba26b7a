//! A writer that is killed outright never costs a committed snapshot.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Instant;

use super::system::WRITING_CALLS;
use crate::common::{Node, Random, Sandbox};

/// An archive, and the tree that each of its committed snapshots must restore.
struct History {
    sandbox: Sandbox,
    random: Random,
    snapshots: Vec<(u64, BTreeMap<PathBuf, Node>)>,
}

impl History {
    fn new(seed: u64, flags: &str) -> Self {
        let mut history =
            Self { sandbox: Sandbox::new(), random: Random::new(seed), snapshots: Vec::new() };
        for _ in 0..2 {
            history.change_tree();
            history.add(flags);
        }
        history
    }

    /// Enough for two blocks.
    fn change_tree(&mut self) {
        self.sandbox.write("tree/big", self.random.text(1200 << 10));
        self.sandbox.write(format!("tree/small/{}", self.random.below(8)), self.random.bytes(3000));
    }

    fn add(&mut self, flags: &str) {
        self.record(
            &self.sandbox.lzar(&format!("a --json a.lza tree {flags}")).succeeds().output.stdout,
        );
    }

    fn record(&mut self, report: &[u8]) {
        let report: serde_json::Value = serde_json::from_slice(report).unwrap();
        self.snapshots.push((report["snapshot"].as_u64().unwrap(), self.sandbox.tree("tree")));
    }

    /// While the archive has an unfinished tail, extraction says so with exit code 3.
    #[track_caller]
    fn assert_restores(&self, index: usize, codes: &[i32]) {
        let (number, tree) = &self.snapshots[index];
        let run =
            self.sandbox.shell(&format!("rm -rf out; lzar x a.lza -C out --snapshot {number}"));
        assert!(
            codes.contains(&run.output.status.code().unwrap()),
            "snapshot {number}: {}",
            run.stderr()
        );
        assert_eq!(&self.sandbox.tree("out/tree"), tree, "snapshot {number}");
    }

    #[track_caller]
    fn add_and_check_all(&mut self) {
        self.add("");
        self.sandbox.lzar("t a.lza").succeeds();
        (0..self.snapshots.len()).for_each(|index| self.assert_restores(index, &[0]));
    }
}

#[test]
fn an_add_killed_in_mid_stream_is_stepped_over_by_the_next() {
    let mut history = History::new(1, "");
    let mut child = history.sandbox.start_stalled("a a.lza");
    child.kill().unwrap();
    child.wait().unwrap();
    history.sandbox.lzar("t a.lza").exits(3);
    history.assert_restores(1, &[3]);
    let with_tail = history.sandbox.read("a.lza");
    history.change_tree();
    history.add_and_check_all();
    assert!(history.sandbox.read("a.lza").starts_with(&with_tail));
}

/// Kills `writer` at each of its writing calls in turn, each time in a copy of the same archive.
fn kill_at_each_call(flags: &str, writer: &str, first_kept: usize) {
    let mut history = History::new(2, flags);
    let (archive, mut kills) = (history.sandbox.read("a.lza"), 0);
    history.snapshots.drain(..first_kept);
    let committed = history.snapshots.clone();
    history.change_tree();
    for call in WRITING_CALLS {
        for nth in 1.. {
            history.sandbox.write("a.lza", &archive);
            history.snapshots.clone_from(&committed);
            if history.sandbox.lzar_with_fault(writer, call, "signal=KILL", nth).is_none() {
                break;
            }
            history.assert_restores(committed.len() - 1, &[0, 3]);
            history.add_and_check_all();
            kills += 1;
        }
    }
    assert!(kills >= 8, "{writer} was killed only {kills} times");
}

#[test]
#[ignore = "needs strace"]
fn an_add_killed_at_each_write_and_sync_costs_no_snapshot() {
    kill_at_each_call("", "a a.lza tree", 0);
    kill_at_each_call("--recovery 5", "a a.lza tree", 0);
}

#[test]
#[ignore = "needs strace"]
fn a_prune_killed_at_each_write_sync_and_rename_costs_no_kept_snapshot() {
    kill_at_each_call("", "prune a.lza --keep-last 1", 1);
}

#[test]
#[ignore = "runs over a thousand processes"]
fn two_hundred_kills_at_random_moments_of_add_cost_no_snapshot() {
    let mut left_a_tail = 0;
    for (seed, flags) in (0..10).zip(["", "--recovery 5"].into_iter().cycle()) {
        let mut history = History::new(seed, flags);
        history.change_tree();
        let started = Instant::now();
        history.add("");
        let usual = started.elapsed();
        let mut kills = 0;
        while kills < 20 {
            history.change_tree();
            let size = history.sandbox.size("a.lza");
            let mut child = history.sandbox.start("a --json a.lza tree");
            // The clock alone would seldom hit the short time in which the archive is written.
            if history.random.below(2) == 0 {
                std::thread::sleep(usual * history.random.below(1000) as u32 / 1000);
            } else {
                let mark = size + history.random.below(400_000) as u64;
                while history.sandbox.size("a.lza") <= mark && child.try_wait().unwrap().is_none() {
                    std::thread::yield_now();
                }
            }
            child.kill().unwrap();
            let output = child.wait_with_output().unwrap();
            match output.status.code() {
                None => kills += 1,
                Some(0) => history.record(&output.stdout),
                Some(code) => panic!("exit {code}: {}", String::from_utf8_lossy(&output.stderr)),
            }
            left_a_tail +=
                usize::from(history.sandbox.lzar("l a.lza").output.status.code() == Some(3));
            history.assert_restores(history.snapshots.len() - 1, &[0, 3]);
            if history.random.below(4) == 0 {
                history.add("");
            }
        }
        history.add_and_check_all();
    }
    assert!(left_a_tail > 0, "no kill came while the archive was being written");
}

#[test]
fn kills_in_the_parity_in_a_block_and_before_a_commit_add_up_to_no_damage() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    for cut in [Some(100), Some(50_000), None] {
        sandbox.write("file", random.bytes(100_000));
        sandbox.shell("lzar a a.lza file --recovery 5").succeeds();
        let bytes = sandbox.read("a.lza");
        let commit = memchr::memmem::rfind(&bytes, b"\xf7zf\x04").unwrap();
        sandbox.write("a.lza", &bytes[..cut.map_or(commit, |cut| bytes.len() - cut)]);
    }
    sandbox.shell("lzar a a.lza file; lzar t a.lza; lzar cat a.lza file | cmp - file").succeeds();
}
