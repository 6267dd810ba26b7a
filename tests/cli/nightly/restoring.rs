//! `extract` with `--delete`, `--dry-run` and `--fsync`.

use super::{BLOCK, CATALOG, damage_frame};
use crate::common::Sandbox;

/// An archive of `d`, which has been restored to `out`.
fn restored() -> Sandbox {
    let sandbox = Sandbox::new();
    for name in ["d/a", "d/sub/b", "d/was-a-file", "outside/precious"] {
        sandbox.write(name, name);
    }
    sandbox.shell("lzar c a.lza d; lzar x a.lza -C out").succeeds();
    sandbox
}

fn below(sandbox: &Sandbox, folder: &str) -> Vec<String> {
    sandbox.tree(folder).keys().map(|path| path.display().to_string()).collect()
}

#[test]
fn deleting_makes_the_restored_folders_as_they_were_and_follows_no_symlink() {
    let sandbox = restored();
    sandbox.shell("
        cd out; touch beside; cd d; mkdir -p new/deep; touch new/deep/x stray; chmod 500 new/deep
        ln -s ../../outside link; rm -r sub; ln -s ../../outside sub; rm was-a-file; mkdir was-a-file; touch was-a-file/x
    ").succeeds();
    sandbox.lzar("x a.lza -C out --delete").exits(1);
    assert_eq!(below(&sandbox, "out/d"), ["a", "sub", "was-a-file", "was-a-file/x"]);
    let run = sandbox.lzar("x a.lza -C out --delete --overwrite --json -v");
    assert_eq!(run.succeeds().says("removed d/was-a-file/x").json()[0]["removed"], 1);
    assert_eq!(sandbox.tree("out/d"), sandbox.tree("d"));
    assert!(sandbox.path("out/beside").exists() && sandbox.path("outside/precious").exists());
}

#[test]
fn deleting_spares_what_is_excluded_or_not_chosen_and_the_archive() {
    let sandbox = restored();
    sandbox.shell("cd out/d; mkdir -p new sub/new; touch stray sub/stray sub/new/x sub/new/x.log; cp ../../a.lza new").succeeds();
    sandbox.lzar("x a.lza d/a -C out --delete").succeeds();
    sandbox.lzar("x a.lza d/sub -C out/d --strip-components 1 --delete --exclude *.log --exclude /d/sub/b --exclude /d/sub/stray").succeeds();
    assert_eq!(below(&sandbox, "out/d/sub"), ["b", "new", "new/x.log", "stray"]);
    assert!(sandbox.path("out/d/stray").exists());
    sandbox.lzar("x out/d/new/a.lza -C out --delete").succeeds();
    assert_eq!(below(&sandbox, "out/d"), ["a", "new", "new/a.lza", "sub", "sub/b", "was-a-file"]);
}

#[test]
fn the_target_itself_is_cleared_only_by_an_archive_of_a_whole_folder() {
    let sandbox = restored();
    sandbox
        .shell("lzar c b.lza -C d .; touch out/d/stray; lzar x b.lza sub -C out/d --delete")
        .succeeds();
    assert!(sandbox.path("out/d/stray").exists());
    sandbox.lzar("x b.lza -C out/d --delete").succeeds();
    assert_eq!(sandbox.tree("out/d"), sandbox.tree("d"));
}

#[test]
fn a_damaged_snapshot_removes_nothing_even_if_the_damage_need_not_be_read() {
    for kind in [BLOCK, CATALOG] {
        let sandbox = restored();
        sandbox.shell("touch d/more; lzar a a.lza d; touch out/d/stray").succeeds();
        damage_frame(&sandbox, kind, 0);
        for flags in ["--skip-existing", "--overwrite", "--dry-run"] {
            let run = sandbox.lzar(&format!("x a.lza -C out --delete {flags}"));
            assert!(!run.exits(3).says("nothing is removed").stdout().contains("- "));
            assert!(sandbox.path("out/d/stray").exists() && sandbox.path("out/d/sub/b").exists());
        }
    }
}

#[test]
fn a_caution_under_strict_comes_before_anything_is_removed() {
    let sandbox = restored();
    sandbox
        .shell("touch out/d/stray; lzar x a.lza -C out --delete --exclude /nowhere --strict")
        .exits(2);
    sandbox.shell("chmod 600 out/d/a; lzar x a.lza -C out --delete --strict").exits(2);
    assert!(sandbox.path("out/d/stray").exists());
}

#[test]
#[ignore = "needs root, to mount"]
fn deleting_stays_out_of_mounts_that_the_snapshot_has_nothing_of() {
    let sandbox = restored();
    let script = "mkdir out/d/bound; mount --bind outside out/d/bound; mount -t tmpfs none out/d/sub; touch out/d/sub/stray; \
        lzar x a.lza -C out --delete; mkdir d/bound; lzar a a.lza d; lzar x a.lza d/bound -C out --delete; ls out/d/sub out/d/bound";
    let run = sandbox.shell(&format!("unshare -m bash -ec '{script}'"));
    assert_eq!(
        run.succeeds().says("d/bound: nothing is removed").lines(),
        ["out/d/bound:", "precious", "", "out/d/sub:", "b"]
    );
}

#[test]
fn a_dry_run_lists_what_would_end_up_different_and_touches_nothing() {
    let sandbox = restored();
    sandbox
        .shell("cd out/d; printf D/A > a; touch -r ../../d/a a; rm -r sub; touch sub stray")
        .succeeds();
    let before = sandbox.tree("out");
    let dry = |flags: &str| sandbox.lzar(&format!("x a.lza -C out --dry-run {flags}"));
    assert_eq!(
        dry("--overwrite --delete").succeeds().lines(),
        ["M d/a", "- d/stray", "M d/sub", "+ d/sub/b"]
    );
    assert_eq!(dry("").exits(1).says("d/a: kept").says("d/sub/b: skipped").stdout(), "");
    assert_eq!(dry("--skip-existing").succeeds().stdout(), "");
    assert_eq!(sandbox.tree("out"), before);
    assert_eq!(
        sandbox.lzar("x a.lza d/sub -C missing --dry-run").succeeds().lines(),
        ["+ d", "+ d/sub", "+ d/sub/b"]
    );
    assert!(!sandbox.path("missing").exists());
}

#[test]
#[ignore = "needs strace"]
fn syncing_comes_last_or_before_a_replacement_and_its_failure_is_the_commands() {
    let sandbox = restored();
    let calls = |flags: &str| {
        let script = format!(
            "strace -f -qq -o log -e trace=fsync,syncfs,renameat,renameat2 lzar x a.lza d/a -j1 {flags}; grep -o '[a-z]*sync[a-z]*\\|rename' log | uniq"
        );
        sandbox.shell(&script).succeeds().lines()
    };
    assert_eq!(calls("-C one"), ["rename"]);
    assert_eq!(calls("-C two --fsync"), ["rename", "syncfs"]);
    assert_eq!(calls("-C two --fsync --overwrite"), ["fsync", "rename", "syncfs"]);
    for (call, flags) in [("syncfs", "-C three"), ("fsync", "-C out --overwrite")] {
        sandbox.write("out/d/a", "old");
        let script =
            format!("strace -f -qq -o log -e inject={call}:error=EIO lzar x a.lza --fsync {flags}");
        sandbox.shell(&script).exits(2).says("Input/output error");
        assert_eq!(sandbox.read("out/d/a"), b"old");
    }
}

#[test]
fn a_snapshot_that_repair_could_not_save_whole_removes_nothing() {
    let sandbox = restored();
    sandbox.shell("echo only copy > d/thesis; lzar a a.lza d").succeeds();
    damage_frame(&sandbox, BLOCK, 1);
    sandbox.lzar("repair a.lza -o b.lza").exits(3);
    sandbox
        .shell("lzar prune b.lza --keep-last 2; lzar x b.lza --delete --overwrite")
        .exits(2)
        .says("lost to damage");
    assert!(sandbox.path("d/thesis").exists());
    sandbox
        .shell("lzar x b.lza --snapshot 1 -C out --delete; lzar a b.lza d; lzar x b.lza --delete")
        .succeeds();
}

#[test]
fn a_complete_snapshot_that_is_named_removes_even_before_an_unfinished_one() {
    let sandbox = restored();
    sandbox.write("d/new", "new");
    super::add_unfinished(&sandbox, "d");
    sandbox.write("out/d/stray", "");
    sandbox.lzar("x a.lza -C out --delete").exits(3).says("nothing is removed");
    sandbox.lzar("x a.lza -C out --delete --snapshot 1").exits(3);
    assert_eq!(below(&sandbox, "out/d"), ["a", "sub", "sub/b", "was-a-file"]);
}

#[test]
fn what_is_protected_from_deleting_stays_without_a_caution() {
    let sandbox = restored();
    sandbox.shell("echo pw > out/d/password; touch out/d/stray; lzar passwd a.lza --new-password-file out/d/password").succeeds();
    let _socket = std::os::unix::net::UnixListener::bind(sandbox.path("out/d/socket")).unwrap();
    let extract = "x a.lza -C out --delete --strict --password-file out/d/password --exclude";
    assert_eq!(
        sandbox.lzar(&format!("{extract} /d/stray --json")).succeeds().json()[0]["removed"],
        0
    );
    sandbox.lzar(&format!("{extract} /out/d/stray")).exits(2).says("excludes nothing");
}

#[test]
fn a_dry_run_knows_when_a_folder_cannot_give_way_to_a_file() {
    let sandbox = restored();
    sandbox.shell("rm out/d/a; mkdir out/d/a; touch out/d/a/x.log").succeeds();
    for (flags, code) in [("", 1), ("--delete --exclude *.log", 1), ("--delete", 0)] {
        for dry in ["--dry-run", ""] {
            sandbox.lzar(&format!("x a.lza -C out --overwrite {flags} {dry}")).exits(code);
        }
    }
}

#[test]
#[ignore = "needs root, to mount exFAT"]
fn a_name_in_another_case_is_no_stray_where_case_is_folded() {
    let sandbox = restored();
    let script = r#"
        truncate -s 8M image; mkfs.exfat image > /dev/null; device=$(losetup -f --show image); mkdir fat
        trap "umount fat; losetup -d $device" EXIT; mount.exfat-fuse $device fat > /dev/null
        mkdir fat/d; echo edited > fat/d/A; touch -d @0 fat/d/stray
        lzar x a.lza -C fat --delete --no-same-owner || cat fat/d/A; ls fat/d
        mv fat/d fat/between; mv fat/between fat/D; echo mine > fat/D/sub/mine
        lzar x a.lza d/sub -C fat --delete --no-same-owner || cat fat/D/sub/mine"#;
    assert_eq!(sandbox.shell(script).lines(), ["edited", "A", "sub", "was-a-file", "mine"]);
}

#[test]
fn a_dry_run_leaves_the_access_time_of_a_folder_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("dir/file", "content");
    let script = "lzar c a.lza dir; touch -a -d @5 dir; lzar x a.lza --dry-run; stat -c %X dir";
    assert_eq!(sandbox.shell(script).succeeds().lines(), ["5"]);
}
