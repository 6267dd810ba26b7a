//! Backups over time: add, sync, delete, diff and prune, and whole trees against a model.
#![cfg(target_os = "linux")]

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::PathBuf;

use crate::common::frames::{BLOCK, CATALOG, COMMIT, flipped, last};
use crate::common::{Node, Random, Sandbox};

type Tree = BTreeMap<PathBuf, Node>;

/// A tree on disk, its archive, and what each snapshot should hold.
struct Model {
    sandbox: Sandbox,
    random: Random,
    /// Appended to each command.
    flags: &'static str,
    snapshots: Vec<(u64, Tree)>,
}

impl Model {
    fn random_path(&mut self) -> PathBuf {
        (0..1 + self.random.below(3)).map(|_| ["a", "b", "a b"][self.random.below(3)]).collect()
    }

    fn edit(&mut self) {
        let (root, name) = (self.sandbox.path("disk/top"), self.random_path());
        let path = root.join(&name);
        if path.ancestors().skip(1).any(|above| above.is_symlink() || above.is_file()) {
            return;
        }
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let old = if path.is_symlink() { Vec::new() } else { fs::read(&path).unwrap_or_default() };
        let clear = || drop(fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)));
        match self.random.below(9) {
            0 => clear(),
            1 if !path.is_symlink() => drop(fs::set_permissions(
                &path,
                fs::Permissions::from_mode(0o700 | self.random.below(0o100) as u32),
            )),
            2 => drop(fs::rename(&path, root.join(["a", "b", "moved"][self.random.below(3)]))),
            3 => drop(fs::hard_link(&path, root.join(format!("link{}", self.random.below(3))))),
            4 => {
                clear();
                symlink("nowhere", &path).unwrap();
            }
            kind => {
                let length = [0, 40, 5000, 700_000][self.random.below(4)];
                let new =
                    if kind == 5 { self.random.bytes(length) } else { self.random.text(length) };
                if old.is_empty() {
                    clear();
                }
                fs::write(&path, [&old[..old.len() / 2], &new, &old[old.len() / 2..]].concat())
                    .unwrap();
            }
        }
    }

    fn lzar(&self, arguments: &str) {
        self.sandbox.lzar(&format!("{arguments} {}", self.flags)).succeeds();
    }

    fn newest(&self) -> Tree {
        self.snapshots.last().map(|(_, tree)| tree.clone()).unwrap_or_default()
    }

    fn record(&mut self, tree: Tree) {
        self.snapshots.push((self.snapshots.last().map_or(1, |(number, _)| number + 1), tree));
    }

    fn add(&mut self, sync: bool) {
        let method = ["-0", "-1", "-3", "-5", "--codec lzss"][self.random.below(5)];
        self.lzar(&format!("add a.lza -C disk top {method} {}", if sync { "--sync" } else { "" }));
        let disk = self.sandbox.tree("disk");
        let is_folder = |node: &Node| node.mode & 0o170_000 == 0o040_000;
        let mut tree = if sync { Tree::new() } else { self.newest() };
        tree.retain(|path, _| {
            path.ancestors().skip(1).all(|above| disk.get(above).is_none_or(is_folder))
        });
        tree.extend(disk);
        self.record(tree);
    }

    fn delete(&mut self) {
        let (doomed, mut tree) =
            (PathBuf::from("top").join(["a", "b/a", "b/b"][self.random.below(3)]), self.newest());
        if tree.contains_key(&doomed) {
            self.lzar(&format!("delete a.lza {}", doomed.display()));
            tree.retain(|path, _| !path.starts_with(&doomed));
            self.record(tree);
        }
    }

    fn prune(&mut self) {
        let keep = 1 + self.random.below(4);
        self.lzar(&format!("prune a.lza --keep-last {keep}"));
        self.snapshots.drain(..self.snapshots.len().saturating_sub(keep));
    }

    fn check(&self) {
        let mut settings = lzar::Settings::default();
        settings.password = lzar::Password::on_demand(|_, _| Ok("secret".into()));
        let archive = lzar::Archive::open(self.sandbox.path("a.lza"), &settings).unwrap();
        assert_eq!(archive.verify().unwrap().problems, []);
        assert_eq!(
            archive.snapshots().unwrap(),
            self.snapshots.iter().map(|(number, _)| *number).collect::<Vec<_>>()
        );
        for (number, tree) in &self.snapshots {
            let target = self.sandbox.path("out");
            assert_eq!(
                archive
                    .snapshot(Some(*number))
                    .unwrap()
                    .extract(&target, &Default::default())
                    .unwrap()
                    .problems,
                []
            );
            assert_eq!(&self.sandbox.tree("out"), tree, "snapshot {number}");
            fs::remove_dir_all(target).unwrap();
        }
    }
}

fn follow_model(seed: u64, steps: usize, creation: &str, flags: &'static str) {
    let mut model =
        Model { sandbox: Sandbox::new(), random: Random::new(seed), flags, snapshots: Vec::new() };
    model.sandbox.write("password", "secret");
    model.sandbox.write("disk/top/fixed", "never edited");
    model.lzar(&format!("create a.lza -C disk top {creation}"));
    model.record(model.sandbox.tree("disk"));
    for _ in 0..steps {
        (0..model.random.below(8)).for_each(|_| model.edit());
        match model.random.below(10) {
            0 => {
                model.check();
                model.prune();
            }
            1 | 2 => model.delete(),
            kind => model.add(kind % 2 == 0),
        }
    }
    model.check();
}

#[test]
fn a_random_history_matches_the_model() {
    follow_model(0, 40, "", "");
}

#[test]
#[ignore = "takes long"]
fn more_random_histories_match_the_model() {
    (1..5).for_each(|seed| {
        follow_model(seed, 40, if seed % 2 == 0 { "" } else { "--recovery 3" }, "")
    });
}

#[test]
#[ignore = "takes long"]
fn random_encrypted_histories_match_the_model() {
    follow_model(100, 30, "--encrypt --recovery 3", "--password-file password");
}

#[test]
fn a_long_history_is_renewed_so_that_old_catalogs_are_not_read() {
    let sandbox = Sandbox::new();
    sandbox.write("dir/fixed", "fixed");
    sandbox.lzar("c a.lza dir").succeeds();
    let first = [CATALOG, COMMIT].map(|kind| last(&sandbox.read("a.lza"), kind).payload().end - 1);
    sandbox
        .shell("for n in $(seq 60); do echo $n > dir/$((n % 7)); lzar a a.lza dir; done")
        .succeeds();
    sandbox.write("a.lza", flipped(&sandbox.read("a.lza"), &first));
    sandbox.lzar("x a.lza -C out").succeeds();
    assert_eq!(sandbox.tree("out/dir"), sandbox.tree("dir"));
}

#[test]
fn only_new_data_is_stored() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    let large = random.bytes(12 << 20);
    sandbox.write("dir/large", &large);
    sandbox.write("dir/copy", &large);
    (0..50).for_each(|index| sandbox.write(format!("dir/old/{index}"), random.bytes(20_000)));
    let growth = |script: &str| {
        let before = sandbox.path("a.lza").metadata().map_or(0, |status| status.len());
        sandbox.shell(&format!("{script} && lzar a a.lza dir --sync")).succeeds();
        sandbox.size("a.lza") - before
    };
    assert!(growth("true") < 13_700_000);
    assert!(growth("true") < 4096);
    assert!(growth("mv dir/old dir/new") < 4096);
    sandbox.write("dir/large", [&large[..6 << 20], &[7; 100], &large[6 << 20..]].concat());
    assert!(growth("true") < 800_000);
    sandbox.lzar("prune a.lza --keep-last 1").succeeds();
    assert!(growth("cp dir/large dir/again") < 4096, "chunks are found after pruning too");
    sandbox.lzar("x a.lza -C out").succeeds();
    assert_eq!(sandbox.tree("out/dir"), sandbox.tree("dir"));
}

#[test]
fn files_with_equal_sizes_and_crcs_are_not_confused() {
    let sandbox = Sandbox::new();
    // Any bytes followed by their own CRC-32 have the same CRC-32.
    let sealed = |text: &[u8]| [text, &crc32fast::hash(text).to_le_bytes()].concat();
    sandbox.write("dir/file", sealed(b"first"));
    sandbox.lzar("c a.lza dir").succeeds();
    sandbox.write("dir/file", sealed(b"other"));
    sandbox.lzar("diff a.lza").exits(1);
    sandbox.lzar("x a.lza").exits(1).says("differs");
    sandbox.lzar("a a.lza dir").succeeds();
    assert_eq!(sandbox.lzar("cat a.lza dir/file").output.stdout, sealed(b"other"));
    assert!(
        sandbox.lzar("diff a.lza --against 1").exits(1).stdout().starts_with("M dir/file (content")
    );
}

#[test]
fn add_skips_unchanged_files_and_rescan_replaces_rotten_data() {
    let sandbox = Sandbox::new();
    sandbox.write("dir/file", Random::new(2).bytes(50_000));
    // A file gets no stamp within a tick of its last change.
    std::thread::sleep(std::time::Duration::from_millis(50));
    sandbox.lzar("c a.lza dir").succeeds();
    let mut bytes = sandbox.read("a.lza");
    bytes[20_000] ^= 1;
    sandbox.write("a.lza", bytes);
    sandbox.lzar("a a.lza dir").succeeds();
    sandbox.lzar("cat a.lza dir/file").exits(3);
    sandbox.lzar("a a.lza dir --rescan").succeeds();
    assert_eq!(
        sandbox.lzar("cat a.lza dir/file").succeeds().output.stdout,
        sandbox.read("dir/file")
    );
    sandbox.lzar("t a.lza --snapshot 3").succeeds();
    sandbox.lzar("t a.lza").exits(3).says("dir/file");
}

#[test]
fn sync_keeps_what_lies_outside_its_paths() {
    let sandbox = Sandbox::new();
    ["one/gone", "one/kept", "two/gone"].into_iter().for_each(|name| sandbox.write(name, name));
    sandbox.shell("lzar c a.lza one two; rm one/gone two/gone; lzar a a.lza one --sync").succeeds();
    assert_eq!(sandbox.lzar("l a.lza").lines(), ["one", "one/kept", "two", "two/gone"]);
}

#[test]
fn diff_names_each_kind_of_change() {
    let sandbox = Sandbox::new();
    ["content", "gone", "mode", "same", "type"]
        .into_iter()
        .for_each(|name| sandbox.write(format!("dir/{name}"), "old"));
    sandbox.shell("touch -d @5 dir dir/*; lzar c a.lza dir; lzar diff a.lza").succeeds();
    sandbox.shell("cd dir; printf new > content; rm gone type; mkdir type; chmod 700 mode; touch new; touch -d @5 . *").succeeds();
    let expected = [
        "M dir/content (content)",
        "- dir/gone",
        "M dir/mode (mode)",
        "+ dir/new",
        "M dir/type (type)",
    ];
    assert_eq!(sandbox.lzar("diff a.lza").exits(1).lines(), expected);
    sandbox.lzar("a a.lza dir --sync").succeeds();
    assert_eq!(sandbox.lzar("diff a.lza --against 1").exits(1).lines(), expected);
    assert_eq!(
        sandbox.lzar("diff a.lza --against 1 dir/gone --json").json()[0]["change"],
        "removed"
    );
    sandbox.lzar("diff a.lza --against 2").succeeds();
    sandbox.lzar("diff a.lza --against 9").exits(2).says("no snapshot 9");
}

#[test]
#[ignore = "takes long"]
fn prune_erases_what_was_deleted_and_comes_close_to_a_fresh_archive() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(3));
    let secret = random.bytes(64);
    sandbox.write("dir/secret-name", &secret);
    for round in 0..25 {
        (0..20)
            .for_each(|_| sandbox.write(format!("dir/{}", random.below(300)), random.text(9000)));
        sandbox.lzar(if round == 0 { "a a.lza dir -0" } else { "a a.lza dir" }).succeeds();
    }
    sandbox
        .shell("rm dir/secret-name; lzar delete a.lza dir/secret-name")
        .succeeds()
        .says("--all-snapshots");
    let holds =
        |needle: &[u8]| sandbox.read("a.lza").windows(needle.len()).any(|window| window == needle);
    assert!(holds(&secret) && holds(b"secret-name"));
    let before = sandbox.read("a.lza");
    assert!(
        sandbox
            .lzar("prune a.lza --keep-last 1 --dry-run")
            .succeeds()
            .stdout()
            .contains("drop snapshots 1 to 25")
    );
    assert_eq!(sandbox.read("a.lza"), before);
    sandbox.lzar("prune a.lza --keep-last 1").succeeds();
    assert!(!holds(&secret) && !holds(b"secret-name"));
    assert_eq!(sandbox.lzar("info a.lza --json").json()[0]["snapshots"][0]["number"], 26);

    sandbox.lzar("c b.lza dir").succeeds();
    for _ in 0..25 {
        (0..20)
            .for_each(|_| sandbox.write(format!("dir/{}", random.below(300)), random.text(9000)));
        sandbox.lzar("a b.lza dir").succeeds();
    }
    sandbox.shell("lzar prune b.lza --keep-last 1; lzar c fresh.lza dir").succeeds();
    // The small blocks of the nights stay apart, and so compress a little worse.
    assert!(sandbox.size("b.lza") * 100 <= sandbox.size("fresh.lza") * 105);
}

#[test]
fn prune_copies_live_blocks_as_they_are() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(4));
    sandbox.write("dir/kept", random.text(3 << 20));
    sandbox.write("extra", random.text(1000));
    sandbox
        .shell(
            "lzar c a.lza dir --codec lzss:window=256; lzar a a.lza extra; lzar delete a.lza extra",
        )
        .succeeds();
    let before = sandbox.read("a.lza");
    sandbox.lzar("prune a.lza --keep-last 1").succeeds();
    let after = sandbox.read("a.lza");
    let stretch = &before[before.len() / 4..][..4096];
    assert!(after.windows(stretch.len()).any(|window| window == stretch));
}

#[test]
fn prune_refuses_to_make_damage_final() {
    let sandbox = Sandbox::new();
    sandbox.write("file", Random::new(5).bytes(9000));
    sandbox.shell("lzar c a.lza file; lzar a a.lza file").succeeds();
    let sound = sandbox.read("a.lza");
    for kind in [BLOCK, CATALOG, COMMIT] {
        let damaged = flipped(&sound, &[last(&sound, kind).payload().end - 1]);
        sandbox.write("a.lza", &damaged);
        sandbox.lzar("prune a.lza --keep-last 1").exits(3).says("repair");
        assert_eq!(sandbox.read("a.lza"), damaged);
    }
}

#[test]
#[ignore = "takes long"]
fn the_number_of_threads_changes_no_byte() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(6));
    let files: Vec<_> = (0..300)
        .map(|index| {
            (format!("{}/{index}", index % 7), random.text([0, 900, 30_000, 90_000][index % 4]))
        })
        .chain([("large".into(), Random::new(7).text(7 << 20))])
        .collect();
    files.iter().for_each(|(name, content)| sandbox.write(format!("one/dir/{name}"), content));
    files
        .iter()
        .rev()
        .for_each(|(name, content)| sandbox.write(format!("two/dir/{name}"), content));
    let script = "export SOURCE_DATE_EPOCH=1000000; ln one/dir/large one/dir/link; ln two/dir/large two/dir/link
        lzar c 1.lza -C one dir --reproducible -j1; lzar c 2.lza -C two dir --reproducible -j2; lzar c - -C two dir --reproducible -j7 > 7.lza
        cmp 1.lza 2.lza; cmp 1.lza 7.lza";
    sandbox.shell(script).succeeds();
    assert_eq!(sandbox.lzar("l 1.lza dir/large --json").json()[0]["mtime"], 1_000_000);
}
