//! Patterns and lists choose what they say, and reading an input asks as little of it as it can.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;

use crate::common::Sandbox;

const BUILDS: &str = "mkdir -p tree/build tree/bin; touch tree/build/object tree/bin/build";

#[test]
fn a_pattern_with_a_trailing_slash_matches_only_folders() {
    let sandbox = Sandbox::new();
    sandbox
        .shell(&format!("{BUILDS}; lzar c all.lza tree; lzar export all.lza all.tar"))
        .succeeds();
    for command in [
        "lzar c - tree --exclude build/ | lzar l -",
        "lzar l all.lza --exclude build/",
        "lzar x all.lza -C out --exclude build/; cd out; find tree",
        "lzar import imported.lza all.tar --exclude build/; lzar l imported.lza",
    ] {
        assert_eq!(sandbox.output_of(command), "tree\ntree/bin\ntree/bin/build", "{command}");
    }
    let named = sandbox.output_of("lzar c - tree/bin/build --exclude build/ --strict | lzar l -");
    assert_eq!(named, "tree/bin/build");
}

#[test]
fn a_vanished_or_closed_path_in_a_list_costs_only_that_path() {
    let sandbox = Sandbox::new();
    let script = "mkdir -p tree/closed; touch tree/kept tree/brief tree/closed/file
        find tree -type f > list; rm tree/brief; chmod 0 tree/closed; lzar c a.lza --files-from list";
    sandbox.shell_as_user(script).exits(1).says("tree/brief: ").says("tree/closed/file: ");
    assert_eq!(sandbox.lzar("l a.lza").lines(), ["tree/kept"]);
}

#[test]
fn a_listed_path_that_is_missing_stays_in_the_archive() {
    let sandbox = Sandbox::new();
    let script = "mkdir one two; touch one/file two/file; printf 'one\\ntwo\\n' > list
        lzar c a.lza --files-from list; rm -r two; lzar a a.lza --sync --files-from list";
    sandbox.shell(script).exits(1).says("two: cannot read");
    assert_eq!(
        sandbox
            .shell("lzar prune a.lza --keep-last 1; lzar l a.lza two/file --snapshot 1")
            .succeeds()
            .lines(),
        ["two/file"]
    );
}

#[test]
fn a_missing_argument_or_a_list_of_only_missing_paths_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.shell("touch here; echo here > good; echo gone > bad").succeeds();
    sandbox.lzar("c a.lza gone --files-from good").exits(2).says("gone: cannot read");
    sandbox.lzar("c a.lza --files-from bad").exits(2).says("gone: cannot read");
    assert!(!sandbox.path("a.lza").exists());
}

#[test]
fn storing_and_comparing_leave_access_times_alone() {
    let sandbox = Sandbox::new();
    let names = ["tree", "tree/file", "tree/empty", "tree/.gitignore"];
    let script = format!(
        "mkdir tree; echo content > tree/file; echo '*.o' > tree/.gitignore; touch tree/empty
        touch -a -d @1000 {}; lzar c a.lza tree --gitignore; lzar diff a.lza",
        names.join(" ")
    );
    sandbox.shell_as_user(&script).succeeds();
    assert_eq!(names.map(|name| sandbox.status(name).atime()), [1000; 4]);
}

#[test]
fn absolute_paths_need_no_access_to_the_current_folder() {
    let sandbox = Sandbox::new();
    let script = r#"top=$PWD; mkdir closed tree; echo content > tree/file; cd closed; chmod 0 .
        lzar c "$top/a.lza" "$top/tree" --gitignore --strict
        echo dump | lzar a "$top/a.lza" --stdin-name dump
        lzar cat "$top/a.lza" "$top/tree/file" dump; lzar c "$top/b.lza" relative"#;
    let run = sandbox.shell_as_user(script);
    assert_eq!(
        run.exits(2).says("relative: cannot read: Permission denied").lines(),
        ["content", "dump"]
    );
}

#[test]
#[ignore = "needs python3"]
fn a_leased_file_is_waited_for() {
    const SLOW_HOLDER: &str = "
import fcntl, signal, time
asked = []
signal.signal(signal.SIGIO, lambda *_: asked.append(True))
with open('tree/file', 'a') as file:
    fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
    print('leased', flush=True)
    deadline = time.time() + 30
    while not asked and time.time() < deadline:
        time.sleep(0.01)
    time.sleep(0.2)
    file.write(' and what was cached')
";
    let sandbox = Sandbox::new();
    sandbox.write("tree/file", "what was saved");
    let mut python = sandbox.command("python3");
    let mut holder = python.args(["-c", SLOW_HOLDER]).stdout(Stdio::piped()).spawn().unwrap();
    BufReader::new(holder.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    let stored = sandbox.output_of("lzar c a.lza tree; lzar cat a.lza tree/file");
    assert!(holder.wait().unwrap().success());
    assert_eq!(stored, "what was saved and what was cached");
}

#[test]
fn a_wrong_password_from_a_file_with_spaces_around_it_says_so() {
    let sandbox = Sandbox::new();
    [("right", "secret\n"), ("padded", "secret \n"), ("wrong", "other one\n")]
        .into_iter()
        .for_each(|(name, line)| sandbox.write(name, line));
    sandbox.lzar("c a.lza wrong --encrypt --password-file right").succeeds();
    let padded = sandbox.lzar("l a.lza --password-file padded");
    padded.exits(2).says("wrong password; the line in padded has spaces around it");
    let wrong = sandbox.lzar("l a.lza --password-file wrong");
    assert!(wrong.exits(2).stderr().ends_with("wrong password\n"));
}
