//! What extraction does to a target that is in use, is watched by others, or can hold less.

use super::quirky::Quirks;
use super::system::Mount;
use crate::common::{Random, Sandbox};

#[test]
fn overwriting_leaves_the_other_files_of_a_folder() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/inner/file", "archived");
    sandbox.write("tree/was-folder", "archived");
    let others =
        ["out/other", "out/tree/other", "out/tree/inner/.other", "out/tree/was-folder/other"];
    others.iter().for_each(|name| sandbox.write(name, "mine"));
    sandbox.shell("ln out/other out/tree/inner/file; lzar c a.lza tree").succeeds();
    sandbox.lzar("x a.lza -C out --overwrite").exits(1).says("tree/was-folder");
    assert_eq!(sandbox.read("out/tree/inner/file"), b"archived");
    assert!(others.iter().all(|name| sandbox.read(name) == b"mine"));
}

/// The calls that make something or set its mode or owner, as `lzar x` makes them.
fn traced_extraction(sandbox: &Sandbox, flags: &str) -> Vec<String> {
    let calls = "/^(open|creat$|mkdir|mknod|.?chmod|.?chown)";
    let script = format!(
        "mkdir -p out; umask 022; strace -f -o trace -e 'trace={calls}' lzar x -j1 a.lza -C out {flags}; cat trace"
    );
    let is_of_note = |line: &&str| {
        !line.contains("open") || line.contains("O_CREAT") || line.contains("O_TMPFILE")
    };
    sandbox
        .output_of(&script)
        .lines()
        .filter(is_of_note)
        .filter(|line| !line.contains("\"out\""))
        .map(str::to_owned)
        .collect()
}

/// The mode is the only argument that strace prints in octal.
fn mode_in(call: &str) -> Option<u32> {
    let mut words = call.split([' ', ',', ')', '|']);
    u32::from_str_radix(words.rfind(|word| word.len() >= 3 && word.starts_with('0'))?, 8).ok()
}

#[test]
#[ignore = "needs strace"]
fn private_entries_are_never_open_to_others() {
    let sandbox = Sandbox::new();
    let script = "umask 077; mkdir -p tree/inner; echo key > tree/inner/key; seq 3000000 > tree/big; touch tree/empty; mkfifo tree/fifo";
    sandbox.shell(&format!("{script}; lzar c a.lza tree")).succeeds();
    for flags in ["", "--overwrite"] {
        let calls = traced_extraction(&sandbox, flags);
        let modes: Vec<_> = calls.iter().filter_map(|call| mode_in(call)).collect();
        assert!(modes.len() >= 4 && modes.iter().all(|mode| mode & 0o077 == 0), "{calls:#?}");
    }
}

#[test]
#[ignore = "needs root and strace"]
fn a_file_is_opened_to_its_group_only_once_it_has_that_group() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("echo secret > file; chown 0:4343 file; chmod 640 file; lzar c a.lza file")
        .succeeds();
    let calls = traced_extraction(&sandbox, "");
    let regrouped = calls.iter().position(|call| call.contains("chown") && call.contains("4343"));
    let opened = calls.iter().position(|call| mode_in(call).is_some_and(|mode| mode & 0o070 != 0));
    assert!(regrouped.is_some() && regrouped < opened, "{calls:#?}");
}

/// exFAT folds case, and has no links, owners, modes or attributes.
fn mount_exfat(sandbox: &Sandbox) -> Mount<'_> {
    sandbox.shell("truncate -s 16M image; mkfs.exfat image").succeeds();
    sandbox.mount("-t exfat-fuse -o loop image", "out")
}

#[test]
#[ignore = "needs root, FUSE, a loop device, exfat-fuse and exfatprogs"]
fn names_that_the_target_treats_as_one_are_a_reported_conflict() {
    for flags in ["", "--overwrite"] {
        let sandbox = Sandbox::new();
        let _mount = mount_exfat(&sandbox);
        for name in ["README", "readme", "Folder/file", "folder/file", "other"] {
            sandbox.write(format!("tree/{name}"), name);
        }
        sandbox.lzar("c a.lza tree").succeeds();
        // The second run finds the names taken before it starts.
        for _ in 0..2 {
            let run = sandbox.lzar(&format!("x a.lza -C out {flags}"));
            run.exits(1);
            assert_eq!(sandbox.names_in("out/tree").len(), 3);
            for pair in [["README", "readme"], ["Folder/file", "folder/file"]] {
                let kept = sandbox.read(format!("out/tree/{}", pair[0]));
                let lost = pair[usize::from(kept == pair[0].as_bytes())];
                assert!(pair.iter().any(|name| kept == name.as_bytes()));
                run.says(&format!("tree/{lost}: "));
            }
            let forecast = sandbox.lzar(&format!("x a.lza -C out --dry-run {flags}"));
            forecast.exits(1).says("treats as the same");
        }
    }
}

#[test]
#[ignore = "needs root, FUSE, a loop device, exfat-fuse and exfatprogs"]
fn a_dry_run_foresees_that_two_new_names_clash_if_the_file_system_has_a_name_to_try() {
    let sandbox = Sandbox::new();
    let _mount = mount_exfat(&sandbox);
    let script =
        "mkdir -p tree/Dir tree/dir out/empty; touch tree/{Dir/a,dir/b,F,f}; lzar c a.lza tree";
    sandbox.shell(script).succeeds();
    for target in ["out", "out/empty", "out/new/deeper"] {
        let dry = sandbox.lzar(&format!("x a.lza -C {target} --dry-run"));
        assert_eq!(dry.exits(1).lines(), ["+ tree", "+ tree/Dir", "+ tree/Dir/a", "+ tree/F"]);
        sandbox.lzar(&format!("x a.lza -C {target}")).exits(1).says(&dry.stderr());
        assert_eq!(sandbox.names_in(&format!("{target}/tree")), ["Dir", "F"]);
    }
    assert_eq!(sandbox.lzar("x a.lza -C plain --dry-run").succeeds().lines().len(), 7);
}

#[test]
#[ignore = "needs root, FUSE, a loop device, attr, exfat-fuse and exfatprogs"]
fn a_target_without_metadata_gets_the_content_and_one_warning() {
    let sandbox = Sandbox::new();
    let _mount = mount_exfat(&sandbox);
    let script = "mkdir tree; cd tree; for name in {1..30}; do echo $name > $name; done
        chown 4242 *; setfattr -n user.note -v hello *; ln 1 again; cd ..; lzar c a.lza tree";
    sandbox.shell(script).succeeds();
    let run = sandbox.lzar("x a.lza -C out");
    assert_eq!(run.exits(1).stderr().lines().count(), 1, "{}", run.stderr());
    sandbox.shell("diff -r tree out/tree").succeeds();
}

#[test]
#[ignore = "needs root, FUSE, a loop device, exfat-fuse and exfatprogs"]
fn a_private_file_that_the_target_leaves_open_is_a_failure() {
    let sandbox = Sandbox::new();
    let _mount = mount_exfat(&sandbox);
    sandbox
        .shell("touch open key; chmod 644 open; chmod 600 key; lzar c a.lza open key")
        .succeeds();
    sandbox.lzar("x a.lza open -C out").succeeds().says("caution");
    sandbox.lzar("x a.lza key -C out").exits(1).says("others may read what was private");
}

#[test]
#[ignore = "needs root to mount"]
fn a_target_that_fills_up_is_left_with_whole_files_only() {
    let sandbox = Sandbox::new();
    let _mount = sandbox.mount("-t tmpfs -o size=1m none", "out");
    sandbox.shell("echo small > a; seq 1000000 > big; lzar c a.lza a big").succeeds();
    sandbox.lzar("x a.lza -C out").exits(2).says("big").says("No space left");
    assert_eq!(sandbox.names_in("out"), ["a"]);
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_write_that_fails_only_at_close_leaves_the_old_version() {
    // The larger file is assembled from several blocks.
    for (size, quota) in [(50_000, 4096), (20 << 20, 4096), (20 << 20, (20 << 20) - 1)] {
        let sandbox = Sandbox::new();
        sandbox.write("file", Random::new(1).bytes(size));
        sandbox.write("back/file", "old");
        let quirks = Quirks { quota: Some(quota), ..Quirks::default() };
        let _mount = sandbox.mount_quirky("back", "out", quirks);
        sandbox.lzar("c -1 a.lza file").succeeds();
        sandbox.lzar("x a.lza -C out --overwrite").exits(2).says("file").says("quota");
        assert_eq!(sandbox.names_in("back"), ["file"]);
        assert_eq!(sandbox.read("back/file"), b"old");
    }
}

#[test]
#[ignore = "needs root and FUSE"]
fn standard_output_that_fails_only_at_close_is_a_failure() {
    let sandbox = Sandbox::new();
    let _mount =
        sandbox.mount_quirky("back", "out", Quirks { quota: Some(2), ..Quirks::default() });
    sandbox.shell("echo content > file; lzar c a.lza file").succeeds();
    for command in ["cat a.lza file", "l a.lza", "info --json a.lza", "export a.lza -", "man"] {
        sandbox.shell(&format!("lzar {command} > out/text")).exits(2).says("quota");
    }
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_target_without_links_modes_or_true_inode_numbers_gets_the_content() {
    let sandbox = Sandbox::new();
    let quirks =
        Quirks { one_inode_number: true, refuses_modes_and_owners: true, ..Quirks::default() };
    let _mount = sandbox.mount_quirky("back", "out", quirks);
    let script = "mkdir tree; seq 9 > tree/a; seq 99 > tree/b; ln tree/a tree/c; ln -s a tree/d";
    sandbox.shell(&format!("{script}; lzar c a.lza tree")).succeeds();
    for (before, flag) in [(":", ""), ("rm out/tree/c", ""), ("seq 5 > out/tree/b", "--overwrite")]
    {
        sandbox.shell(&format!("{before}; lzar x a.lza -C out {flag}")).exits(1).says("modes (");
        sandbox.shell("diff -r --no-dereference tree back/tree").succeeds();
    }
}

#[test]
#[ignore = "needs root and FUSE"]
fn modes_and_owners_that_the_target_ignores_get_a_caution() {
    let sandbox = Sandbox::new();
    let quirks = Quirks { ignores_modes_and_owners: true, ..Quirks::default() };
    let _mount = sandbox.mount_quirky("back", "out", quirks);
    let script = "touch a b c; chmod 600 a; chmod 755 b c; chown 4242 c; lzar c a.lza a b c";
    sandbox.shell(script).succeeds();
    sandbox.lzar("x a.lza -C out --strict").exits(2).says("modes (");
    assert!(sandbox.names_in("back").is_empty());
    for flag in ["", "--overwrite"] {
        let run = sandbox.lzar(&format!("x -q a.lza -C out {flag}"));
        run.succeeds().says("caution").says("modes (2,").says("owners (1, such as on c");
    }
}

#[test]
fn signals_that_were_ignored_at_the_start_stay_ignored() {
    let sandbox = Sandbox::new();
    // More than a pipe holds, so that lzar is reading by the time that the signals come.
    let script = "mkfifo pipe; trap '' INT TERM HUP; lzar c a.lza --stdin-name file < pipe &
        exec 3> pipe; seq 300000 >&3; for signal in INT TERM HUP; do kill -$signal $!; done
        echo last >&3; exec 3>&-; wait $!; lzar cat a.lza file | tail -n 1";
    assert_eq!(sandbox.output_of(script), "last");
}
