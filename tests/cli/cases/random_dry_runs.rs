//! On random trees and targets, a dry run lists what the real run then does, and ends with its exit code.
//!
//! What the real run does is found by looking at the target, or at the newest snapshot, before and after it.
//! `LZAR_DRY_RUN_SEEDS` sets the number of cases.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};

use filetime::FileTime;

use crate::common::{Random, Run, Sandbox};

/// The mark of each path that changes.
type Changes = BTreeMap<String, char>;

struct Case {
    sandbox: Sandbox,
    random: Random,
    seed: u64,
}

fn cases() -> impl Iterator<Item = Case> {
    let seeds = std::env::var("LZAR_DRY_RUN_SEEDS").map_or(100, |count| count.parse().unwrap());
    (0..seeds).map(|seed| Case { sandbox: Sandbox::new(), random: Random::new(seed), seed })
}

impl Case {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.below(choices.len())]
    }

    /// Each of `words` with a chance of one in `odds`.
    fn some_of(&mut self, words: &[&str], odds: usize) -> String {
        Vec::from_iter(words.iter().copied().filter(|_| self.random.below(odds) == 0)).join(" ")
    }

    /// There are so few names, contents and times that two trees often agree in them.
    fn name(&mut self) -> String {
        Vec::from_iter((0..=self.random.below(3)).map(|_| self.pick(&["a", "b", "c"]))).join("/")
    }

    /// Makes, replaces, changes or removes fewer than `limit` things. What an ordinary user may not do is left undone.
    fn disturb(&mut self, root: &str, limit: usize) {
        let root = self.sandbox.path(root);
        fs::create_dir_all(&root).unwrap();
        for _ in 0..self.random.below(limit) {
            let (path, other) = (root.join(self.name()), root.join(self.name()));
            let above = Vec::from_iter(path.ancestors().skip(1).take_while(|it| *it != root));
            for folder in above.into_iter().rev() {
                _ = fs::remove_file(folder);
                _ = fs::create_dir(folder);
            }
            if path.ancestors().skip(1).any(|folder| folder.is_symlink()) {
                continue;
            }
            let choice = self.random.below(10);
            if choice < 7 {
                _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
            }
            _ = match choice {
                0..=2 => fs::write(&path, self.pick(&["", "one", "two", "three"])),
                3 => fs::create_dir(&path),
                4 => symlink(self.pick(&["a", "nowhere", ".."]), &path),
                5 => Ok(()),
                6 => fs::hard_link(&other, &path),
                7 => fs::hard_link(&path, &other),
                _ if path.is_symlink() => Ok(()),
                _ => {
                    let modes = if path.is_dir() {
                        [0o755, 0o700, 0o555, 0o777]
                    } else {
                        [0o644, 0o600, 0o444, 0o666]
                    };
                    fs::set_permissions(&path, Permissions::from_mode(self.pick(&modes)))
                }
            };
            let time = FileTime::from_unix_time(self.pick(&[1000, 1000, 1000, 2000]), 0);
            _ = filetime::set_symlink_file_times(&path, time, time);
        }
    }

    /// Every path in the sandbox.
    fn look(&self) -> BTreeMap<String, Node> {
        let node = |(name, node): (std::path::PathBuf, crate::common::Node)| {
            let name = name.into_os_string().into_string().unwrap();
            let status = self.sandbox.status(&name);
            // A folder's time moves with whatever happens in it.
            let time = (!status.is_dir()).then_some(node.modified);
            let state = format!("{:o} {time:?} {:?}", node.mode, node.content);
            (
                name,
                Node { state, inode: status.ino(), changed: (status.ctime(), status.ctime_nsec()) },
            )
        };
        self.sandbox.tree(".").into_iter().map(node).collect()
    }

    /// Returns what the dry run has listed, and the real run.
    fn run_both(&self, command: &str) -> (Changes, Run) {
        let (before, context) = (self.look(), format!("seed {}: {command}", self.seed));
        let dry = self.sandbox.lzar(&format!("{command} --dry-run"));
        assert_eq!(self.look(), before, "{context}");
        let real = self.sandbox.lzar(command);
        let said =
            [&dry, &real].map(|run| BTreeSet::from_iter(run.stderr().lines().map(str::to_owned)));
        assert_eq!(dry.output.status, real.output.status, "{context}\n{said:#?}");
        // A refusal may come before all has been said.
        if real.output.status.code() != Some(2) {
            assert_eq!(said[0], said[1], "{context}");
        }
        let lines = dry.lines();
        let listed =
            Changes::from_iter(lines.iter().map(|it| (it[2..].into(), it.as_bytes()[0].into())));
        assert_eq!(listed.len(), lines.len(), "{context}");
        (listed, real)
    }

    /// The entries of the newest snapshot, without what says only how they are stored.
    fn snapshot(&self) -> BTreeMap<String, serde_json::Value> {
        let entry = |mut entry: serde_json::Value| {
            entry["codec"].take();
            (entry["path"].as_str().unwrap().into(), entry)
        };
        let objects = self.sandbox.lzar("l a.lza --json").json().into_iter();
        objects.filter(|object| object["status"] != "failed").map(entry).collect()
    }
}

#[derive(Debug, PartialEq)]
struct Node {
    /// The type, mode, time and content.
    state: String,
    inode: u64,
    changed: (i64, i64),
}

fn difference<T>(
    old: &BTreeMap<String, T>,
    new: &BTreeMap<String, T>,
    same: fn(&T, &T) -> bool,
) -> Changes {
    let mark = |name: &String| match (old.get(name), new.get(name)) {
        (Some(old), Some(new)) => (!same(old, new)).then_some('M'),
        (Some(_), None) => Some('-'),
        (None, _) => Some('+'),
    };
    old.keys().chain(new.keys()).filter_map(|name| Some((name.clone(), mark(name)?))).collect()
}

fn other_names<'a>(tree: &'a BTreeMap<String, Node>, name: &str) -> BTreeSet<&'a String> {
    let linked =
        tree.iter().filter(|(other, node)| *other != name && node.inode == tree[name].inode);
    linked.map(|(other, _)| other).collect()
}

/// Fails if the cases have been too tame to show anything.
fn assert_all_were_met(met: BTreeSet<char>, wanted: &str) {
    assert!(wanted.chars().all(|mark| met.contains(&mark)), "{met:?}");
}

fn outcomes(listed: &Changes, real: &Run) -> Vec<char> {
    let code = char::from_digit(real.output.status.code().unwrap() as u32, 10);
    listed.values().copied().chain(code).collect()
}

#[test]
fn a_dry_run_of_extract_lists_what_the_real_run_does() {
    let mut met = BTreeSet::new();
    for mut case in cases() {
        case.disturb("tree", 16);
        let names = case.sandbox.tree("tree").into_keys().map(|it| it.display().to_string());
        let names = Vec::from_iter(names);
        let mut names = Vec::from_iter(names.iter().map(String::as_str));
        let inputs = match case.some_of(&names, 2) {
            some if some.is_empty() || case.random.below(4) > 0 => ".".into(),
            some => some,
        };
        case.sandbox.lzar(&format!("c a.lza -C tree {inputs} --allow-empty")).succeeds();
        match case.random.below(8) {
            0 => {}
            1..=2 => case.disturb("out", 12),
            _ => {
                case.sandbox.lzar("x a.lza -C out").succeeds();
                case.disturb("out", 8);
            }
        }
        names.retain(|_| case.random.below(3) == 0);
        let exclusion = format!("--exclude {}", case.name());
        let command = [
            "x a.lza -C out",
            &case.some_of(&names, 5),
            case.pick(&["", "--overwrite", "--overwrite", "--skip-existing"]),
            case.pick(&["", "--delete"]),
            &case.some_of(
                &["--strict", "--strip-components 1", "--same-permissions", &exclusion],
                5,
            ),
        ]
        .join(" ");

        let old = case.look();
        let (listed, real) = case.run_both(&command);
        let new = case.look();
        met.extend(outcomes(&listed, &real));
        let context = format!("seed {}: {command}", case.seed);
        let in_sandbox = |(name, mark)| (format!("out/{name}").replace("/.", ""), mark);
        let listed = Changes::from_iter(listed.into_iter().map(in_sandbox));
        let mut expected = difference(&old, &new, |old, new| old.state == new.state);
        // The target itself is listed only if it is there already.
        expected.retain(|name, mark| (&**name, *mark) != ("out", '+'));
        for name in old.keys().filter(|name| new.contains_key(*name)) {
            // A name that the run does not touch may lose a hard link, and is not listed for that.
            let is_replaced = old[name].inode != new[name].inode;
            if other_names(&old, name) != other_names(&new, name)
                && (is_replaced || listed.contains_key(name))
            {
                expected.insert(name.clone(), 'M');
            }
        }
        assert_eq!(listed, expected, "{context}");
    }
    assert_all_were_met(met, "+-M012");
}

#[test]
fn a_dry_run_of_a_backup_lists_what_the_real_run_does() {
    let mut met = BTreeSet::new();
    for mut case in cases() {
        case.disturb("tree", 16);
        if case.random.below(6) > 0 {
            case.sandbox.lzar("c a.lza tree").succeeds();
        }
        case.disturb("tree", 8);
        case.disturb("other", 3);
        let verb = case.pick(&[
            "a",
            "a",
            "a --sync",
            "a --sync",
            "a --sync --delete-excluded",
            "c",
            "c --force",
        ]);
        let (inner, exclusion) =
            (format!("tree/{}", case.name()), format!("--exclude {}", case.name()));
        let inputs = case.pick(&["tree", "tree", "tree", "other", "tree other", &inner]);
        let flags = case.some_of(&["--strict", "--allow-empty", "--dereference", &exclusion], 4);
        let command = format!("{verb} a.lza {inputs} {flags}");

        let mut old = case.snapshot();
        let (listed, real) = case.run_both(&command);
        if verb.starts_with('c') && real.output.status.code() != Some(2) {
            old.clear();
        }
        met.extend(outcomes(&listed, &real));
        let expected = difference(&old, &case.snapshot(), PartialEq::eq);
        assert_eq!(listed, expected, "seed {}: {command}", case.seed);
    }
    assert_all_were_met(met, "+-M012");
}
