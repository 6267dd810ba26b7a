//! Inputs, streams and disks that have lost their content, which must not push a good backup out.

use crate::common::Sandbox;

/// A sandbox with the folders `data` and `other`, and `a.lza` that holds both.
fn backed_up() -> Sandbox {
    let sandbox = Sandbox::new();
    ["data/file", "data/keys/id", "other/file"]
        .into_iter()
        .for_each(|name| sandbox.write(name, name));
    sandbox.lzar("c a.lza data other").succeeds();
    sandbox
}

/// Checks that `command` is refused with `text` and changes nothing, and that `--allow-empty` lets it through.
#[track_caller]
fn needs_the_flag(sandbox: &Sandbox, command: &str, text: &str) {
    let before = sandbox.read("a.lza");
    sandbox.shell(command).exits(2).says(text).says("--allow-empty");
    assert!(sandbox.read("a.lza") == before, "{command}");
    sandbox.shell(&format!("{command} --allow-empty")).succeeds();
}

#[test]
fn an_input_that_was_full_and_is_now_empty_is_refused() {
    for (change, command) in [
        ("rm -r data/*", "lzar a a.lza data other --sync"),
        ("rm -r data/*", "lzar a a.lza data"),
        ("rm -r data/*", "lzar a a.lza data --dry-run"),
        ("rm -r data/*", "lzar c a.lza data other --force"),
        ("rm -r data/*; mkdir data/lost+found", "lzar a a.lza data --sync"),
        ("rm -r data/*; echo data > list", "lzar a a.lza --files-from list --sync"),
        (": > data/file", "lzar a a.lza data/file"),
    ] {
        let sandbox = backed_up();
        sandbox.shell(change).succeeds();
        needs_the_flag(&sandbox, command, "is empty now");
    }
}

#[test]
fn a_night_on_which_an_input_was_unreadable_does_not_hide_that_it_is_empty() {
    let sandbox = Sandbox::new();
    let script =
        "mkdir data; echo 1 > data/file; lzar c a.lza data; chmod 0 data; lzar a a.lza data --sync";
    sandbox.shell_as_user(script).exits(1);
    sandbox.shell("chmod 755 data; rm data/file").succeeds();
    needs_the_flag(&sandbox, "lzar a a.lza data --sync", "is empty now");
}

#[test]
fn exclusions_that_leave_nothing_of_a_backup_are_refused() {
    for command in [
        "lzar c b.lza data/keys --exclude data",
        "lzar c b.lza data --exclude 'data/*'",
        "lzar c b.lza --files-from <(echo data/file) --exclude data",
        "lzar a a.lza data other --exclude data/",
        "touch data/.skip; lzar a a.lza data other --exclude-if-present .skip",
    ] {
        needs_the_flag(&backed_up(), command, "this input is excluded whole");
    }
}

#[test]
fn a_symlink_does_not_pass_for_what_it_leads_to() {
    for command in [
        "lzar a a.lza data --sync",
        "lzar c b.lza data other",
        "ln -sf moved/file link; lzar c b.lza link",
    ] {
        let sandbox = backed_up();
        sandbox.shell("mv data moved; ln -s moved data").succeeds();
        sandbox
            .shell("lzar a a.lza data --dereference; lzar a a.lza data/; lzar c c.lza data moved")
            .succeeds();
        needs_the_flag(&sandbox, command, "it is a symlink");
    }
}

#[test]
fn an_empty_stream_does_not_replace_a_full_one() {
    let sandbox = backed_up();
    let command = "lzar a a.lza --stdin-name data/file";
    needs_the_flag(&sandbox, command, "data/file: no bytes were read for it");
    sandbox.shell(&format!("{command}; lzar a a.lza --stdin-name new")).succeeds();
    needs_the_flag(
        &backed_up(),
        "lzar c a.lza other --force --stdin-name data/file",
        "no bytes were read",
    );
}

#[test]
fn an_archive_without_content_does_not_replace_a_full_one() {
    for command in [
        "lzar c a.lza --force --stdin-name dump",
        "head -c 1024 /dev/zero | lzar import a.lza - --force",
    ] {
        let sandbox = backed_up();
        needs_the_flag(&sandbox, command, "the archive that is to replace it has none");
        sandbox.shell(&format!("{command}; : > a.lza; {command}")).succeeds();
    }
}

#[test]
#[ignore = "needs root, to mount"]
fn a_disk_that_is_not_mounted_is_no_deletion() {
    for (source, inputs) in
        [("-t tmpfs none", "data"), ("--bind other", "data"), ("-t tmpfs none", "data/disk")]
    {
        for afterwards in ["true", "echo stray > data/disk/log", "rmdir data/disk; mkdir data/disk"]
        {
            let sandbox = backed_up();
            let disk = sandbox.mount(source, "data/disk");
            sandbox.write("data/disk/photo", "photo");
            let add = format!("lzar a a.lza {inputs} --sync");
            sandbox
                .shell(&format!("{add}; lzar a a.lza other; lzar prune a.lza --keep-last 1"))
                .succeeds();
            drop(disk);
            sandbox.shell(afterwards).succeeds();
            needs_the_flag(&sandbox, &add, "not mounted");
            sandbox.shell(&add).succeeds();
        }
    }
}

#[test]
#[ignore = "needs root, to mount"]
fn a_disk_is_missed_if_it_is_wiped_or_its_mount_point_is_gone_but_not_if_its_files_have_moved() {
    let sandbox = backed_up();
    let disk = sandbox.mount("-t tmpfs none", "data/disk");
    let add = "lzar a a.lza data --sync";
    sandbox
        .shell(&format!("echo 1 > data/disk/photo; {add}; cp -a data/disk kept; rm data/disk/*"))
        .succeeds();
    sandbox.shell(add).exits(2).says("data/disk: it had content");
    drop(disk);
    sandbox.shell(&format!("rmdir data/disk; {add}")).exits(2).says("data/disk: the disk");
    sandbox.shell(&format!("mv kept data/disk; {add}")).succeeds();
}

#[test]
#[ignore = "needs root, to mount"]
fn a_disk_above_an_input_is_missed_although_a_file_has_been_left_in_its_place() {
    for inputs in ["disk/photos", "-C disk photos", "-C disk/photos .", "link/"] {
        let (sandbox, add) = (Sandbox::new(), format!("lzar a a.lza {inputs} --sync"));
        let disk = sandbox.mount("-t tmpfs none", "disk");
        sandbox.write("disk/photos/one", "photo");
        sandbox.shell(&format!("ln -s disk/photos link; {add}")).succeeds();
        drop(disk);
        sandbox.write("disk/photos/.thumbnails", "stray");
        sandbox.shell("mkdir other; touch other/file; lzar a a.lza other --sync").succeeds();
        needs_the_flag(&sandbox, &add, "is not mounted");
        sandbox.shell(&format!("mv disk/photos/{{.thumbnails,new}}; {add}")).succeeds();
    }
}
