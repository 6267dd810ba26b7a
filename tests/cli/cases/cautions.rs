//! Inputs that give a result which is allowed but probably not meant.

use crate::common::Sandbox;

/// A sandbox with the folder `data`, and `a.lza` that holds it.
fn backed_up() -> Sandbox {
    let sandbox = Sandbox::new();
    ["data/file", "data/keys/id"].into_iter().for_each(|name| sandbox.write(name, name));
    sandbox.lzar("c a.lza data --strict").succeeds();
    sandbox
}

/// Checks that `--strict` refuses `command` and leaves `a.lza` alone, and that without it the
/// command succeeds and says `text` even when quiet. Returns the lines that it then prints.
#[track_caller]
fn cautions(sandbox: &Sandbox, command: &str, text: &str) -> usize {
    let before = sandbox.read("a.lza");
    sandbox.shell(&format!("{command} --strict")).exits(2).says(text);
    assert!(sandbox.read("a.lza") == before, "{command}");
    let run = sandbox.shell(&format!("{command} -q"));
    run.succeeds().says("caution: ").says(text).stderr().lines().count()
}

#[test]
fn one_of_several_inputs_that_is_excluded_whole() {
    let sandbox = backed_up();
    sandbox.shell("mkdir ignored; echo '*' > ignored/.gitignore").succeeds();
    for command in [
        "lzar c b.lza data/file data/keys --exclude keys",
        "lzar c d.lza data ignored --gitignore",
        "lzar a a.lza data/file --exclude file",
    ] {
        assert_eq!(cautions(&sandbox, command, "this input is excluded whole"), 1, "{command}");
    }
}

#[test]
fn entries_that_leave_without_sync() {
    for (change, command, name) in [
        ("rm -r data/keys; touch data/keys", "lzar a a.lza data", "data/keys/id"),
        ("true", "echo dump | lzar a a.lza --stdin-name data/keys", "data/keys/id"),
        (
            "rm data/file; mkdir data/file; touch data/file/new",
            "lzar a a.lza data/file/new",
            "data/file",
        ),
    ] {
        let sandbox = backed_up();
        sandbox.shell(change).succeeds();
        assert_eq!(cautions(&sandbox, command, &format!("{name}: leaves the snapshot")), 1);
    }
}

#[test]
#[ignore = "needs root, to be another user"]
fn an_archive_that_would_change_hands() {
    let sandbox = backed_up();
    let script = r#"lzar delete a.lza data/file
        chmod 777 .; chown 1501:2000 a.lza; chmod 666 a.lza; cp "$(which lzar)" copy"#;
    sandbox.shell(script).succeeds();
    let prune = "setpriv --reuid 1500 --regid 1500 --clear-groups ./copy prune a.lza --keep-last 1";
    cautions(&sandbox, prune, "its owner or group cannot be kept");
}

#[test]
fn an_anchored_pattern_that_cannot_match() {
    let sandbox = backed_up();
    sandbox.lzar("export a.lza a.tar").succeeds();
    for command in [
        "lzar c b.lza data --exclude /elsewhere",
        "lzar l a.lza --exclude /keys",
        "lzar x a.lza -C out --exclude /keys",
        "lzar export a.lza b.tar --exclude /data/none",
    ] {
        assert_eq!(cautions(&sandbox, command, "this pattern excludes nothing"), 1, "{command}");
    }
}

#[test]
#[ignore = "needs root, to mount"]
fn a_mount_point_that_is_passed_over() {
    let sandbox = backed_up();
    let _disk = sandbox.mount("-t tmpfs none", "data/disk");
    let _system = sandbox.mount("-t proc none", "data/proc");
    sandbox.write("data/disk/file", "content");
    let command = "lzar a a.lza data --one-file-system";
    let text = "data/disk: another file system is mounted here; --one-file-system passes over";
    assert_eq!(cautions(&sandbox, command, text), 1);
    sandbox
        .shell(&format!("{command} --exclude disk --strict; {command} data/disk --strict"))
        .succeeds();
}

#[test]
fn many_cases_of_one_sort_take_few_lines() {
    let sandbox = backed_up();
    sandbox.shell("touch {1..50}.o").succeeds();
    assert_eq!(cautions(&sandbox, "lzar a a.lza *.o --exclude '*.o'", "and 46 more like it"), 4);
}

#[test]
fn healthy_jobs_get_no_caution() {
    let sandbox = backed_up();
    let script = r#"mkdir empty data/spool; ln -s data link; touch data/x.o; echo job > data/spool/job
        for night in 1 2; do
            lzar a a.lza data empty link --sync --strict --exclude /data/none --exclude '/*/keys'
            lzar a b.lza -C data . --strict --exclude /cache --exclude ./tmp --exclude '/**/x'
            lzar a c.lza "$PWD/data" --strict --exclude "$PWD/data/none" --one-file-system
            find data | lzar a d.lza --files-from - --exclude '*.o' --exclude keys --strict
            rm -f data/spool/job; : > data/file
        done
        rm -r data/keys; touch data/keys; lzar a a.lza data --sync --strict"#;
    assert!(!sandbox.shell(script).succeeds().stderr().contains("caution"));
}
