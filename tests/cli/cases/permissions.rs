//! Extraction gives nobody a permission that the user has not meant them to have.

use crate::common::Sandbox;

/// The tree `d` with bits that only one's own backup brings back, as `own.lza`, `a.tar` and `a.zip`.
const RISKY: &str =
    "umask 022; mkdir -p d/drop d/team; echo a > d/tool; echo b > d/notes; mkfifo d/pipe
    chmod 6755 d/tool; chmod 666 d/notes d/pipe; chmod 1777 d/drop; chmod 2775 d/team
    lzar c own.lza d; tar cf a.tar d; lzar export own.lza a.zip --exclude pipe
    modes() { stat -c %a $1/d/{tool,notes,drop,team} | xargs; }";
const AS_ARCHIVED: &str = "6755 666 1777 2775";
const SAFE: &str = "755 644 755 755";

#[test]
fn an_ordinary_user_gets_the_modes_of_a_tar_or_zip_only_on_request_even_after_an_import() {
    for archive in ["a.tar", "a.zip", "tar.lza", "zip.lza", "copy.lza"] {
        let script = format!(
            "{RISKY}; lzar import tar.lza a.tar; lzar import zip.lza a.zip --add; lzar copy tar.lza copy.lza
            lzar x {archive} -C safe --strict; lzar x {archive} -C safe --strict; modes safe
            lzar x {archive} -C same --same-permissions; modes same
            umask 0; lzar x {archive} -C wide; modes wide; umask 027; lzar x {archive} -C tight; modes tight"
        );
        let run = Sandbox::new().shell_as_user(&script);
        let expected = [SAFE, AS_ARCHIVED, "755 664 775 775", "750 640 750 750"];
        assert_eq!(run.succeeds().says("--same-permissions").lines(), expected, "{archive}");
    }
}

#[test]
fn a_backup_of_ones_own_comes_back_exactly_even_if_it_began_as_an_import() {
    let script = format!(
        "{RISKY}; lzar import history.lza a.tar; lzar a history.lza d; umask 077
        for archive in own history; do lzar x $archive.lza -C $archive; modes $archive; done"
    );
    assert_eq!(Sandbox::new().shell_as_user(&script).succeeds().lines(), [AS_ARCHIVED; 2]);
}

#[test]
#[ignore = "needs root"]
fn the_backup_of_another_user_is_like_a_tar_and_root_gets_all_as_it_is() {
    let sandbox = Sandbox::new();
    let script = format!("{RISKY}; chmod 644 own.lza; lzar x a.tar -C root; modes root");
    assert_eq!(sandbox.output_of(&script), AS_ARCHIVED);
    let script = "umask 022; lzar x own.lza -C safe; lzar x own.lza -C same --same-permissions
        for out in safe same; do stat -c %a $out/d/{tool,notes,drop,team} | xargs; done";
    assert_eq!(sandbox.shell_as_user(script).succeeds().lines(), [SAFE, AS_ARCHIVED]);
}

#[test]
#[ignore = "needs acl and tar"]
fn an_acl_from_a_tar_lets_nobody_else_write_now_or_later() {
    let script = "umask 002; mkdir d; touch d/file; setfacl -m u:7:rw,g::-,o::rw d/file; setfacl -m d:u:7:rwx,d:o::rwx d
        tar --acls -cf a.tar d; lzar x a.tar -C out; lzar x a.tar -C out --strict; touch out/d/later
        getfacl -cnE out/d/file | xargs; getfacl -cnE out/d/later | grep -E '^(user:7|other)' | xargs";
    assert_eq!(
        Sandbox::new().shell_as_user(script).succeeds().lines(),
        ["user::rw- user:7:r-- group::--- mask::rw- other::r--", "user:7:r-x other::r--"]
    );
}

/// A zip of `d/file` as Windows writes it, without modes.
fn with_a_zip_without_modes() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.shell("mkdir d; echo a > d/file; lzar c - d | lzar export - a.zip").succeeds();
    let mut zip = sandbox.read("a.zip");
    for header in Vec::from_iter(memchr::memmem::find_iter(&zip, b"PK\x01\x02")) {
        zip[header + 5] = 0;
    }
    sandbox.write("a.zip", zip);
    sandbox
}

#[test]
fn modes_that_were_never_recorded_follow_the_umask_of_the_extraction() {
    let sandbox = with_a_zip_without_modes();
    sandbox.lzar("import a.lza a.zip").succeeds();
    for arguments in ["a.zip", "a.lza", "a.zip --same-permissions"] {
        let script = format!(
            "for mask in 077 022 002; do rm -rf out; umask $mask; lzar x {arguments} -C out; stat -c %a out/d out/d/file; done | xargs"
        );
        assert_eq!(sandbox.output_of(&script), "700 600 755 644 775 664", "{arguments}");
    }
}

#[test]
fn a_mode_that_was_never_recorded_changes_no_folder_and_is_no_difference() {
    let script = "umask 077; lzar x a.zip -C out; umask 022; lzar x a.zip -C out --strict
        lzar x a.zip -C out --overwrite; stat -c %a out/d";
    assert_eq!(with_a_zip_without_modes().output_of(script), "700");
}

#[test]
fn a_private_target_stays_private_and_an_open_one_gets_the_archived_mode() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("mkdir -m 755 d; echo a > d/file; tar cf a.tar -C d .; lzar c a.lza -C d .")
        .succeeds();
    for (before, flag, after) in [
        ("700", "--strict", "700"),
        ("750", "--overwrite", "750"),
        ("770", "", "750"),
        ("777", "", "755"),
        ("700", "--same-permissions", "755"),
    ] {
        for archive in ["a.tar", "a.lza"] {
            let script = format!(
                "umask 022; rm -rf out; mkdir -m {before} out; lzar x {archive} -C out {flag}; stat -c %a out"
            );
            assert_eq!(sandbox.output_of(&script), after, "{before} {archive} {flag}");
        }
    }
}

#[test]
fn a_private_folder_is_opened_up_only_on_request() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("mkdir -m 755 d; echo a > d/file; lzar c a.lza d; chmod 700 d; rm d/file")
        .succeeds();
    sandbox.lzar("x a.lza --strict").exits(2).says("not opened up");
    assert!(sandbox.names_in("d").is_empty());
    for (flag, mode) in [("", "700"), ("--overwrite", "755"), ("--same-permissions", "755")] {
        let script = format!("chmod 700 d; lzar x a.lza {flag}; cat d/file; stat -c %a d");
        assert_eq!(sandbox.output_of(&script), format!("a\n{mode}"));
    }
}

#[test]
#[ignore = "needs strace"]
fn the_folders_of_a_killed_extraction_are_finished_by_the_next() {
    let sandbox = Sandbox::new();
    sandbox.shell("umask 022; mkdir -p d/sub; echo a > d/sub/file; lzar c a.lza d").succeeds();
    assert!(sandbox.lzar_with_fault("x a.lza -C out", "renameat2", "signal=KILL", 1).is_some());
    let script = "lzar x a.lza -C out --strict; stat -c %a out/d out/d/sub | xargs";
    assert_eq!(sandbox.output_of(script), "755 755");
}

#[test]
#[ignore = "needs root and acl"]
fn a_private_target_gets_neither_another_owner_nor_an_acl() {
    for opening in ["chown 4242 d", "setfacl -m u:7:rx d"] {
        let script = format!(
            "mkdir -m 700 d out; touch d/file; {opening}; lzar c - -C d . | lzar x - -C out; stat -c '%a %u' out; getfacl -s out"
        );
        assert_eq!(Sandbox::new().output_of(&script), "700 0");
    }
}

/// `opening` changes the restored file `key`, which was archived with the mode 640.
fn assert_reported_as_open(opening: &str) {
    let sandbox = Sandbox::new();
    let script = "echo a > key; chmod 640 key; lzar c a.lza key; tar cf a.tar key";
    sandbox.shell(&format!("{script}; {opening}")).succeeds();
    for arguments in ["a.lza", "a.lza --dry-run", "a.tar"] {
        sandbox.lzar(&format!("x {arguments}")).exits(1).says("key: ").says("more open");
    }
    sandbox.shell("lzar x a.lza --overwrite; lzar x a.lza --strict").succeeds();
}

#[test]
fn a_file_that_stays_more_open_than_it_was_archived_is_a_failure() {
    ["644", "660", "4640"]
        .iter()
        .for_each(|mode| assert_reported_as_open(&format!("chmod {mode} key")));
}

#[test]
#[ignore = "needs root and acl"]
fn so_is_one_that_another_owner_group_or_acl_opens() {
    ["chown 4242 key", "chgrp 4343 key", "setfacl -m u:7:r key"]
        .into_iter()
        .for_each(assert_reported_as_open);
}

#[test]
fn what_a_private_folder_held_stays_private_in_a_folder_that_has_been_opened() {
    let sandbox = Sandbox::new();
    let script = "umask 022; mkdir -p d/sub; echo a | tee d/file > d/sub/inner; chmod 700 d
        lzar c a.lza d; lzar c dot.lza -C d .";
    sandbox.shell(script).succeeds();
    let prepare = "rm -rf d; mkdir -m 755 d; touch d/other";
    for (arguments, modes) in [
        ("a.lza d/file d/sub/inner", "755 600 700 644"),
        ("a.lza --skip-existing", "755 600 700 644"),
        ("dot.lza -C d", "755 600 700 644"),
        ("dot.lza -C d --delete", "700 644 755 644"),
        ("a.lza", "700 644 755 644"),
        ("a.lza d/file d/sub --same-permissions", "755 644 755 644"),
    ] {
        let script =
            format!("{prepare}; lzar x {arguments}; stat -c %a d d/file d/sub d/sub/inner | xargs");
        assert_eq!(sandbox.output_of(&script), modes, "{arguments}");
    }
    sandbox.lzar("x a.lza d/file").exits(1).says("more open");
    sandbox
        .shell(&format!("{prepare}; lzar x a.lza d/file --strict"))
        .exits(2)
        .says("closed to them");
    assert_eq!(sandbox.names_in("d"), ["other"]);
}
