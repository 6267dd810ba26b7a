//! Restoring in place: the symlinks, folders and metadata that are in the target already.

use crate::common::Sandbox;

/// `lib` leads to `usr/lib`, and the archive holds `lib/app` but not `lib`.
fn archive_through_a_symlink() -> Sandbox {
    let sandbox = Sandbox::new();
    let script = "mkdir -p root/usr/lib/app; ln -s usr/lib root/lib; echo good > root/lib/app/conf
        touch root/zone; lzar c a.lza -C root lib/app zone; rm root/zone root/lib/app/conf";
    sandbox.shell(script).succeeds();
    sandbox
}

#[test]
fn a_symlink_without_an_entry_is_never_replaced_and_the_advice_restores_below_it() {
    let sandbox = archive_through_a_symlink();
    for flag in ["", "--overwrite"] {
        let run = sandbox.lzar(&format!("x a.lza -C root {flag}"));
        run.exits(1).says("-C TARGET/lib with --strip-components").says("lib/app/conf: skipped");
        assert!(sandbox.status("root/lib").is_symlink() && sandbox.status("root/zone").is_file());
        assert!(sandbox.names_in("root/usr/lib/app").is_empty());
    }
    sandbox.lzar("x a.lza lib -C root/lib --strip-components 1").succeeds();
    assert_eq!(sandbox.read("root/usr/lib/app/conf"), b"good\n");
}

#[test]
fn skipping_what_lies_below_a_symlink_gets_one_caution() {
    let sandbox = archive_through_a_symlink();
    sandbox.lzar("x a.lza -C root --skip-existing --strict").exits(2).says("lib: a symlink");
    assert_eq!(sandbox.names_in("root"), ["lib", "usr"]);
    let run = sandbox.lzar("x -q a.lza -C root --skip-existing");
    assert_eq!(run.succeeds().says("caution: lib: a symlink").stderr().lines().count(), 1);
    let run = sandbox.shell("rm root/lib; touch root/lib; lzar x -q a.lza -C root --skip-existing");
    run.succeeds().says("caution: lib: ").says("nothing below it is restored");
}

#[test]
fn a_symlink_gives_way_to_a_folder_only_if_that_folder_is_chosen() {
    let sandbox = Sandbox::new();
    let script = "mkdir -p lib out/other; touch lib/file; lzar c a.lza lib; ln -s other out/lib";
    sandbox.shell(script).succeeds();
    sandbox.lzar("x a.lza -C out --overwrite lib/file").exits(1);
    assert!(sandbox.status("out/lib").is_symlink());
    sandbox.lzar("x a.lza -C out --overwrite lib").succeeds();
    assert!(sandbox.status("out/lib").is_dir() && sandbox.names_in("out/other").is_empty());
}

fn archive_a_diary() -> Sandbox {
    let sandbox = Sandbox::new();
    let script = "mkdir -p tree/home/ada/private; cd tree; touch home/ada/{other,private/diary}
        chmod 710 .; chmod 711 home; chmod 750 home/ada; chmod 500 home/ada/private
        touch -d @5 . home home/ada home/ada/private; lzar c ../a.lza .";
    sandbox.shell(script).succeeds();
    sandbox
}

#[test]
fn folders_made_on_the_way_to_a_chosen_file_get_their_archived_metadata() {
    let sandbox = archive_a_diary();
    let all = "710 5\n711 5\n750 5\n500 5";
    for (arguments, folders, expected) in [
        ("-C 1 home/ada/private/diary", "1 1/home 1/home/ada 1/home/ada/private", all),
        ("-C 2 'home/*/diary' --exclude other", "2 2/home 2/home/ada 2/home/ada/private", all),
        ("-C 3 '*/diary' --strip-components 1", "3/ada 3/ada/private", "750 5\n500 5"),
    ] {
        let report = sandbox.shell(&format!("lzar x --json a.lza {arguments}")).succeeds().json();
        assert_eq!(report[0]["entries"], 1);
        assert_eq!(sandbox.output_of(&format!("stat -c '%a %Y' {folders}")), expected);
    }
}

#[test]
fn a_folder_on_the_way_that_is_there_already_is_left_alone_with_a_note() {
    let sandbox = archive_a_diary();
    let script = "mkdir -p out/home; chmod 755 out out/home
        lzar x a.lza -C out --overwrite --strict home/ada/other; stat -c %a out out/home out/home/ada";
    let run = sandbox.shell(script);
    assert_eq!(run.succeeds().says("note: home: ").says("mode").lines(), ["755", "755", "750"]);
}

#[test]
#[ignore = "needs root, acl and attr"]
fn a_folder_made_on_the_way_gets_its_owner_acl_and_attributes() {
    let sandbox = Sandbox::new();
    let script = "mkdir tree; touch tree/file; chown 4242:4343 tree; setfacl -m u:7:x,d:u:8:r tree
        setfattr -n user.note -v hello tree; lzar c a.lza tree; lzar x a.lza -C out tree/file";
    sandbox.shell(script).succeeds();
    assert_eq!(describe(&sandbox, "out"), describe(&sandbox, "."));
}

#[test]
fn equal_content_under_a_narrower_mode_gets_a_caution_that_strict_refuses_beforehand() {
    let sandbox = Sandbox::new();
    let script = "mkdir tree; cd tree; echo key > key; touch empty lost; mkfifo fifo; chmod 644 *
        cd ..; lzar c a.lza tree; chmod 600 tree/*; chmod 777 tree; rm tree/lost";
    sandbox.shell(script).succeeds();
    let before = sandbox.tree(".");
    let assert_cautions = |flag, code| {
        let run = sandbox.lzar(&format!("x -q a.lza {flag}"));
        for name in ["key", "empty", "fifo"] {
            run.exits(code).says(&format!("caution: tree/{name}: ")).says("in its mode;");
        }
    };
    assert_cautions("--strict", 2);
    assert_eq!(sandbox.tree("."), before);
    assert_cautions("", 0);
    assert_eq!(sandbox.output_of("stat -c %a tree/key tree/lost"), "600\n644");
    for flag in ["--skip-existing", "--overwrite", ""] {
        assert_eq!(sandbox.lzar(&format!("x -q --strict a.lza {flag}")).succeeds().stderr(), "");
    }
    assert_eq!(sandbox.output_of("stat -c %a tree/key"), "644");
    assert_eq!(sandbox.names_in("."), ["a.lza", "tree"]);
}

#[test]
fn other_content_of_the_same_size_is_a_warning_and_no_caution() {
    let sandbox = Sandbox::new();
    let script =
        "echo old > file; chmod 600 file; lzar c a.lza file; echo new > file; chmod 644 file";
    sandbox.shell(script).succeeds();
    for flag in ["", "--strict"] {
        let run = sandbox.lzar(&format!("x a.lza {flag}"));
        assert!(!run.exits(1).says("differs from").stderr().contains("caution"));
    }
}

#[test]
fn a_name_outside_the_target_keeps_its_mode() {
    let sandbox = Sandbox::new();
    let script = "echo key > file; chmod 600 file; lzar c a.lza file; chmod 644 file; mkdir out
        ln file out/file; lzar x a.lza -C out || test $? = 1; lzar x a.lza -C out --overwrite; stat -c %a file out/file";
    assert_eq!(sandbox.output_of(script), "644\n600");
}

#[test]
fn a_missing_name_is_not_linked_to_a_file_with_other_metadata() {
    let sandbox = Sandbox::new();
    let script = "echo key > a; chmod 600 a; ln a b; lzar c a.lza a b; rm b; chmod 644 a
        lzar x a.lza || test $? = 1; stat -c %a a b";
    assert_eq!(sandbox.output_of(script), "644\n600");
}

/// The modes, owners, ACLs and attributes of `tree` in `folder`.
fn describe(sandbox: &Sandbox, folder: &str) -> String {
    sandbox.output_of(&format!(
        "cd {folder}; find tree | sort | while read -r name; do
            stat -c '%n %a %u %g' $name; getfattr -h -d -m - -e hex $name | sort; done"
    ))
}

#[test]
#[ignore = "needs root, acl and attr"]
fn stray_owners_acls_and_attributes_are_named_or_removed() {
    let sandbox = Sandbox::new();
    let script =
        "mkdir -p tree/inner; cd tree; touch owner acl stray changed inner/lost; ln -s acl link
        chmod 664 acl; setfattr -n user.kept -v 1 . changed; cd ..; lzar c a.lza tree";
    sandbox.shell(script).succeeds();
    let archived = describe(&sandbox, ".");
    let script = "cd tree; chown -h 4242 owner link; setfacl -m u:7:r acl; rm inner/lost
        setfattr -n user.stray -v 1 . stray; setfattr -n trusted.stray -v 1 inner
        setfattr -n user.kept -v 2 . changed; setfacl -m u:7:rwx,d:u:7:rwx inner
        chgrp 4343 inner; chmod g+s inner";
    sandbox.shell(script).succeeds();
    let messages = sandbox.lzar("x -q a.lza").succeeds().stderr();
    let attributes = "extended attributes";
    for (name, what) in [
        ("owner", "owner"),
        ("link", "owner"),
        ("acl", "ACL"),
        ("stray", attributes),
        ("changed", attributes),
    ] {
        let line = messages.lines().find(|line| line.contains(&format!("tree/{name}: ")));
        assert!(line.is_some_and(|line| line.contains(&format!("its {what};"))), "{messages}");
    }
    assert_eq!(sandbox.lzar("x -q a.lza --overwrite").succeeds().stderr(), "");
    assert_eq!(describe(&sandbox, "."), archived);
}

#[test]
#[ignore = "needs root, acl and attr"]
fn nothing_is_inherited_from_the_target_folder() {
    let sandbox = Sandbox::new();
    let script =
        "mkdir -p tree/inner out; touch tree/inner/file; mkfifo tree/fifo; lzar c a.lza tree
        chgrp 4343 out; chmod g+s out; setfacl -m d:u:7:rwx out; lzar x a.lza -C out --strict";
    sandbox.shell(script).succeeds();
    assert_eq!(describe(&sandbox, "out"), describe(&sandbox, "."));
}

#[test]
#[ignore = "needs root and attr"]
fn a_label_that_the_system_assigns_is_no_stray() {
    let sandbox = Sandbox::new();
    let script = "mkdir tree; touch tree/file; lzar c a.lza tree
        setfattr -n security.selinux -v system_u:object_r:etc_t:s0 tree tree/file
        lzar x a.lza --strict; getfattr -n security.selinux tree tree/file";
    sandbox.shell(script).succeeds();
}

#[test]
#[ignore = "needs root and setcap"]
fn what_an_ordinary_user_cannot_restore_is_no_difference() {
    let sandbox = Sandbox::new();
    let script =
        "echo program > file; chown 4242:4343 file; chmod 6755 file; setcap cap_net_raw+ep file
        lzar c a.lza file; chmod 644 a.lza";
    sandbox.shell(script).succeeds();
    sandbox.shell_as_user("lzar x a.lza -C out --strict; lzar x a.lza -C out --strict").succeeds();
}
