//! Exclusions as people type them: each leaves out what it names, or is refused.

use crate::common::Sandbox;

fn home() -> Sandbox {
    let sandbox = Sandbox::new();
    ["home/ann/notes", "home/ann/.ssh/id"].into_iter().for_each(|name| sandbox.write(name, name));
    sandbox.shell("ln -s home link; mkdir above; ln -s ../home above/in").succeeds();
    sandbox
}

#[test]
fn a_path_on_the_disk_excludes_what_lies_there() {
    let sandbox = home();
    for arguments in [
        r#"home --exclude "$PWD/home/ann/.ssh""#,
        r#"-C home/ann . --exclude "$PWD/home/ann/.ssh/""#,
        r#"-C home/ann . --exclude "$PWD/home/*/.s*""#,
        r#"-C home/ann . --exclude "$PWD/**/id""#,
        "-C home/ann . --exclude home/ann/.ssh",
        r#"-C home/ann/.ssh .. --exclude "$PWD/home/ann/.ssh""#,
        r#""$PWD/home" --exclude ./home/ann/.ssh"#,
        r#"link/ --exclude "$PWD/home/ann/.ssh""#,
        r#"home --exclude "$PWD/link/ann/.ssh""#,
        r#"-C home --files-from <(cd home; find . -type f) --exclude "$PWD/home/ann/.ssh""#,
        "--files-from <(find link/) --exclude '~/.ssh'",
        "-C home/ann . --exclude ann/.ssh",
        "-C home/ann . --exclude '**/home/ann/.ssh'",
        "link --dereference --exclude '~/.ssh'",
        "-C above . --dereference --exclude '~/.ssh'",
        "home --exclude '~/.ssh'",
        "-C home . --exclude-from <(echo '$HOME/.ssh')",
        r#""$HOME" --exclude '${HOME}/.ssh'"#,
        "home --exclude 'home/$WHO/.ssh'",
    ] {
        let script =
            format!("export HOME=$PWD/home/ann WHO=ann; lzar c - --strict {arguments} | lzar l -");
        let names = sandbox.shell(&script).succeeds().stdout();
        assert!(names.contains("notes") && !names.contains(".ssh/id"), "{arguments}: {names}");
    }
}

#[test]
fn a_pattern_is_not_read_as_a_path_where_it_is_meant_for_names() {
    let sandbox = home();
    sandbox.shell(r#"mkdir -p "home/$(echo "$PWD" | cut -d/ -f2)" home/ann/cache"#).succeeds();
    for (arguments, kept) in [
        (r#"-C home . --exclude "$PWD/*" --exclude "$PWD/**""#, "ann/notes"),
        ("-C home/ann . --exclude '*/*/notes' --exclude '*/notes'", "notes"),
        ("-C home/ann .. --exclude ../cache", "ann/cache"),
        (". --exclude 'link/ann/*'", "home/ann/notes"),
        (r#"home above --exclude "$PWD/above/in/**" --dereference"#, "home/ann/notes"),
        ("--files-from <(find . -type f; echo link) --exclude 'link/ann/*'", "home/ann/notes"),
        (r#"-C home . --exclude "/$(echo "$PWD" | cut -d/ -f2)/**/notes""#, "ann/notes"),
    ] {
        let names = sandbox.shell(&format!("lzar c - {arguments} | lzar l -")).succeeds().lines();
        assert!(names.contains(&kept.into()), "{arguments}: {names:?}");
    }
}

#[test]
fn a_pattern_that_would_miss_what_it_means_is_refused() {
    let sandbox = home();
    sandbox.shell("lzar c a.lza home; lzar export a.lza a.tar").succeeds();
    for (command, message) in [
        ("c b.lza home --exclude-from <(printf 'no*\\n!notes')", "cannot bring back"),
        ("c b.lza home --exclude '~ann/.ssh'", "~ann, whose value is not known"),
        ("c b.lza home --exclude-from <(echo '- .ssh')", "another program's prefix"),
        (r#"c b.lza -C home/ann . --exclude "$PWD/home""#, "excluded whole"),
        ("c b.lza home --exclude-if-present '.nob*'", "without a path or a wildcard"),
        ("c b.lza home --exclude /ann/.ssh", "write /home/ann/.ssh"),
        (r#"c b.lza "$PWD/home/ann" --exclude ./.ssh"#, "excludes nothing"),
        ("export a.lza b.tar --exclude /ann/.ssh", "excludes nothing"),
        ("import b.lza a.tar --exclude /ann/.ssh", "excludes nothing"),
        ("x a.lza --delete --exclude /ann/.ssh", "excludes nothing"),
        ("x a.tar --overwrite --exclude /ann/.ssh", "excludes nothing"),
    ] {
        sandbox.shell(&format!("lzar {command}")).exits(2).says(message);
        assert!(!sandbox.path("b.lza").exists() && !sandbox.path("b.tar").exists(), "{command}");
    }
}

#[test]
fn a_path_in_the_target_is_neither_removed_nor_overwritten() {
    for arguments in ["a.lza --delete", "a.lza --delete -C home --strip-components 1", "a.tar"] {
        let sandbox = home();
        let script = format!(
            r#"lzar c a.lza home; lzar export a.lza a.tar; echo new | tee home/ann/.ssh/{{id,new}} home/ann/notes
            lzar x {arguments} --overwrite --exclude "$PWD/home/ann/.ssh" --strict"#
        );
        sandbox.shell(&script).succeeds();
        assert_eq!(
            sandbox.output_of("cat home/ann/.ssh/{id,new} home/ann/notes"),
            "new\nnew\nhome/ann/notes"
        );
    }
}

#[test]
fn markers_and_git_apply_to_listed_files() {
    let sandbox = home();
    ["home/ann/.ssh/Gru\u{308}n", "home/.git/HEAD"]
        .into_iter()
        .for_each(|name| sandbox.write(name, ""));
    sandbox.write("home/.gitignore", ".ssh/");
    for flag in ["--exclude-if-present Gr\u{fc}n", "--gitignore"] {
        for find in ["find home", "find home -type f", r#"find "$PWD/home/ann" -type f"#] {
            let script = format!("{find} | lzar c - --files-from - {flag} --strict | lzar l -");
            let names = sandbox.shell(&script).succeeds().stdout();
            assert!(names.contains("notes") && !names.contains(".ssh/id"), "{script}: {names}");
        }
    }
}
