//! Wherever an archive is damaged, `test` finds it, and says rightly whether `repair` can make it whole.

use std::fs;
use std::path::PathBuf;

use crate::common::frames::{BLANKED, LEDGER, flipped, frames, of_kind};
use crate::common::{Random, Sandbox};

/// An archive `a.lza` of two snapshots. The second is of the folder `new`.
struct Subject {
    sandbox: Sandbox,
    password: &'static str,
}

impl Subject {
    fn new(flags: &str, password: &'static str) -> Self {
        let sandbox = Sandbox::new();
        sandbox.write("password", "secret");
        sandbox.write("old/gone", Random::new(1).bytes(300));
        let script = format!(
            "seq 30 > old/kept; echo first > old/changed; lzar c a.lza -C old . {flags} {password}
            cp -a old new; rm new/gone; echo second > new/changed; lzar a a.lza -C new . --sync {password}"
        );
        sandbox.shell(&script).succeeds();
        Self { sandbox, password }
    }

    fn code(&self, command: &str) -> i32 {
        self.sandbox.lzar(&format!("-j1 {command} {}", self.password)).output.status.code().unwrap()
    }

    /// The archive's file, or its volumes.
    fn files(&self) -> Vec<PathBuf> {
        let archive = self.sandbox.path("a.lza");
        let Ok(folder) = fs::read_dir(&archive) else { return vec![archive] };
        let paths = folder.map(|child| child.unwrap().path());
        paths.filter(|path| path.extension().is_some_and(|it| it == "vol")).collect()
    }

    /// Each file must be right for some snapshot. With exit code 0, all must be as in the folder `last`.
    fn extract(&self, archive: &str, last: &str) -> Result<i32, String> {
        let _ = fs::remove_dir_all(self.sandbox.path("out"));
        fs::create_dir(self.sandbox.path("out")).unwrap();
        let code = self.code(&format!("x {archive} -C out"));
        let [out, old, new] = ["out", "old", "new"].map(|folder| self.sandbox.tree(folder));
        let is_right = match code {
            0 => out == self.sandbox.tree(last),
            _ => out
                .iter()
                .all(|(name, it)| [&old, &new].iter().any(|tree| tree.get(name) == Some(it))),
        };
        if is_right { Ok(code) } else { Err(format!("{archive} gives {out:?} and exit {code}")) }
    }

    /// Whether the damage is repairable.
    fn verdict(&self, last: &str) -> Result<bool, String> {
        let test = self.sandbox.lzar(&format!("-j1 t a.lza --json {}", self.password));
        if test.output.status.code() != Some(3) {
            return Err(format!("test ends with {}: {}", test.output.status, test.stdout()));
        }
        self.extract("a.lza", last)?;
        let _ = fs::remove_file(self.sandbox.path("b.lza"));
        let is_repairable = test.json()[0]["repairable"] == true;
        let repair = self.code("repair a.lza -o b.lza");
        if repair != if is_repairable { 0 } else { 3 } {
            return Err(format!("repair exits {repair}, but test says {}", test.stdout()));
        }
        if self.sandbox.path("b.lza").exists() && self.code("t b.lza") != 0 {
            return Err("what repair has written is damaged".into());
        }
        if is_repairable && self.extract("b.lza", last)? != 0 {
            return Err("what repair has mended cannot be extracted".into());
        }
        Ok(is_repairable)
    }

    /// Flips every `step`th byte in turn, and cuts there. Returns the share of the flips that are repairable.
    fn sweep(&self, step: usize) -> f64 {
        let (mut failures, mut flips) = (Vec::new(), Vec::new());
        for file in self.files() {
            let sound = fs::read(&file).unwrap();
            let starts: Vec<_> = frames(&sound).iter().map(|frame| frame.pack).collect();
            for at in (0..sound.len()).step_by(step) {
                let mut judge = |damage: &str, bytes: &[u8], last| {
                    fs::write(&file, bytes).unwrap();
                    let note =
                        |what| failures.push(format!("{damage} at {at} of {file:?}: {what}"));
                    self.verdict(last).map_err(note)
                };
                flips.push(judge("flip", &flipped(&sound, &[at]), "new") == Ok(true));
                // A file that is cut between two packs is an earlier archive.
                if !starts.contains(&at) {
                    // So is one that is mended after a cut near the end of the first.
                    let last = if starts.iter().any(|start| *start > at) { "old" } else { "new" };
                    let _ = judge("cut", &sound[..at], last);
                }
            }
            fs::write(&file, sound).unwrap();
        }
        assert!(failures.is_empty(), "{}", failures.join("\n"));
        flips.iter().filter(|it| **it).count() as f64 / flips.len() as f64
    }

    /// The step that gives about so many places.
    fn step_for(&self, places: u64) -> usize {
        (self.files().iter().map(|file| self.sandbox.size(file)).sum::<u64>() / places) as usize | 1
    }
}

#[test]
#[ignore = "takes long"]
fn without_parity_only_headers_and_footers_are_repairable() {
    for flags in ["", "--volume-size 1M"] {
        let share = Subject::new(flags, "").sweep(11);
        assert!(share > 0.0 && share < 0.2, "{flags}: {share}");
    }
}

#[test]
#[ignore = "takes long"]
fn with_parity_each_flip_is_repairable() {
    for flags in ["--recovery 5", "--recovery 5 --volume-size 1M"] {
        let subject = Subject::new(flags, "");
        assert_eq!(subject.sweep(subject.step_for(80)), 1.0, "{flags}");
    }
}

#[test]
#[ignore = "takes long"]
fn the_verdict_holds_for_an_encrypted_archive() {
    for (flags, all_are_repairable) in [("", false), ("--recovery 5", true)] {
        let subject = Subject::new(flags, "--password-file password");
        assert_eq!(subject.sweep(subject.step_for(12)) == 1.0, all_are_repairable, "{flags}");
    }
}

#[test]
#[ignore = "takes long"]
fn the_verdict_holds_for_a_pruned_archive() {
    let subject = Subject::new("", "");
    assert_eq!(subject.code("prune a.lza --keep-last 1"), 0);
    let pruned = subject.sandbox.read("a.lza");
    assert!([BLANKED, LEDGER].iter().all(|kind| !of_kind(&pruned, *kind).is_empty()));
    subject.sweep(7);
    // The ranges at the start of a blanked block are read without the rest of their frame.
    for at in of_kind(&pruned, BLANKED)[0].payload().take(32) {
        subject.sandbox.write("a.lza", flipped(&pruned, &[at]));
        assert_eq!(subject.verdict("new"), Ok(false), "{at}");
    }
}
