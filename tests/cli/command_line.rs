//! The command line as a user meets it: selecting, existing files, pipes, JSON and hints.

use crate::common::{Random, Sandbox};

/// Holds `dir` and its archive `a.lza`.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    for name in ["dir/a.txt", "dir/[a].txt", "dir/sub/b.txt", "dir/sub/c.o"] {
        sandbox.write(name, name);
    }
    sandbox.lzar("c a.lza dir/").succeeds();
    sandbox
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn the_readme_examples_run() {
    let readme = include_str!("../../README.md");
    let blocks = readme.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let commands: Vec<&str> =
        blocks.flat_map(str::lines).filter(|line| !line.contains("cargo test")).collect();
    assert!(commands.len() > 8);
    let sandbox = Sandbox::new();
    sandbox.write("dir/notes.txt", "notes");
    sandbox.write("src/main.rs", "fn main() {}");
    // Cargo has built the binary already, and the other host is this one.
    let stand_ins = r#"cargo() { if [ "$1" = run ]; then shift 3; lzar "$@"; fi; }; ssh() { shift; mkdir -p remote; (cd remote; "$@"); }"#;
    sandbox
        .shell(&format!("{stand_ins}\nexport LZAR_PASSWORD=example\n{}", commands.join("\n")))
        .succeeds();
    assert_eq!(sandbox.tree("restored/dir"), sandbox.tree("dir"));
    assert_eq!(sandbox.tree("remote/dir"), sandbox.tree("dir"));
}

#[test]
fn a_path_selects_all_below_it_and_is_a_glob_only_if_no_entry_has_its_name() {
    let sandbox = sandbox();
    let list = |paths: &str| sandbox.lzar(&format!("l a.lza {paths}")).succeeds().lines();
    assert_eq!(list("./dir/sub/"), ["dir/sub", "dir/sub/b.txt", "dir/sub/c.o"]);
    assert_eq!(list("dir/[a].txt"), ["dir/[a].txt"]);
    assert_eq!(list("dir/[ab].txt *.o"), ["dir/a.txt", "dir/sub/c.o"]);
    assert_eq!(list("--exclude sub --exclude a.*"), ["dir", "dir/[a].txt"]);
    sandbox.lzar("x a.lza dir/a.txt dir/su -C out").exits(2).says("dir/su: not in snapshot 1");
    assert!(!sandbox.path("out").exists());
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn names_are_stored_relative() {
    let sandbox = sandbox();
    sandbox
        .lzar("c b.lza -C dir/sub ../a.txt ./b.txt")
        .succeeds()
        .says("without the leading `../`");
    assert_eq!(sandbox.lzar("l b.lza").lines(), ["a.txt", "b.txt"]);
    sandbox.shell("chmod 750 dir; lzar c c.lza -C dir .; lzar x c.lza -C new/dir; mkdir used; touch used/x; lzar x c.lza -C used").succeeds();
    assert_eq!(
        sandbox.tree("new")[std::path::Path::new("dir")],
        sandbox.tree(".")[std::path::Path::new("dir")]
    );
    assert_ne!(sandbox.tree(".")[std::path::Path::new("used")].mode & 0o777, 0o750);
}

#[test]
fn a_file_that_differs_is_kept_unless_told_otherwise() {
    let sandbox = sandbox();
    sandbox.lzar("x a.lza").succeeds();
    sandbox.write("dir/a.txt", "dir/a.TXT");
    sandbox.lzar("x a.lza").exits(1).says("dir/a.txt: kept");
    assert_eq!(sandbox.lzar("x a.lza --skip-existing").succeeds().stderr(), "");
    assert_eq!(sandbox.read("dir/a.txt"), b"dir/a.TXT");
    sandbox.lzar("x a.lza --overwrite").succeeds();
    assert_eq!(sandbox.read("dir/a.txt"), b"dir/a.txt");
    sandbox.lzar("c a.lza dir").exits(2).says("lzar add").says("--force");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn stripping_components_reports_names_that_then_clash() {
    let sandbox = sandbox();
    sandbox.lzar("x a.lza --strip-components 2 -C out").succeeds();
    assert_eq!(sandbox.tree("out"), sandbox.tree("dir/sub"));
    sandbox.write("other/a.txt", "other");
    sandbox
        .shell("lzar a a.lza other; lzar x a.lza --strip-components 1 -C both")
        .exits(1)
        .says("other/a.txt: skipped");
    assert_eq!(sandbox.read("both/a.txt"), b"dir/a.txt");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn lists_and_ignore_files_choose_what_is_stored() {
    let sandbox = sandbox();
    let stored =
        |flags: &str| sandbox.shell(&format!("lzar c - {flags} | lzar l -")).succeeds().lines();
    sandbox.write("patterns", "\u{feff}*.txt \r\n\r\n/c.o");
    assert_eq!(stored("dir --exclude-from patterns"), ["dir", "dir/sub", "dir/sub/c.o"]);
    assert_eq!(
        stored("--files-from <(printf 'dir/a.txt\\r\\n\\ndir/sub/c.o')"),
        ["dir/a.txt", "dir/sub/c.o"]
    );
    assert_eq!(
        stored("--null --files-from <(find dir/sub -print0)"),
        ["dir/sub", "dir/sub/b.txt", "dir/sub/c.o"]
    );
    sandbox.lzar("c b.lza --files-from /dev/null").exits(2).says("names no path");

    sandbox.write(".git/HEAD", "");
    sandbox.write(".gitignore", "*.txt\r\n/dir/sub/c.o\r\n");
    sandbox.write("dir/sub/.gitignore", "!b.txt\n");
    assert_eq!(
        stored("dir --gitignore"),
        ["dir", "dir/sub", "dir/sub/.gitignore", "dir/sub/b.txt"]
    );
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn dereferencing_stores_targets_and_reports_loops() {
    let sandbox = sandbox();
    sandbox.shell("mkdir links; ln -s ../dir/sub links/folder; ln -s . links/loop; lzar c b.lza links --dereference").exits(1).says("links/loop: skipped");
    assert_eq!(sandbox.lzar("cat b.lza links/folder/b.txt").succeeds().stdout(), "dir/sub/b.txt");
}

#[test]
#[ignore = "needs root, to mount"]
fn one_file_system_stores_a_mount_point_but_not_its_content() {
    let sandbox = sandbox();
    let script = "unshare -m bash -ec 'mount -t tmpfs none dir/sub; touch dir/sub/inner; lzar c b.lza dir --one-file-system'; lzar l b.lza dir/sub";
    assert_eq!(sandbox.shell(script).exits(1).says("not all of it").lines(), ["dir/sub"]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn standard_input_is_stored_as_a_file() {
    let sandbox = sandbox();
    sandbox.write("dump", Random::new(1).text(5 << 20));
    sandbox.shell("cat dump | lzar a a.lza --stdin-name dir/sub; cat a.lza | lzar cat - dir/sub | cmp - dump; lzar t a.lza").succeeds();
    assert_eq!(sandbox.lzar("l a.lza dir/sub").lines(), ["dir/sub"]);
    sandbox
        .lzar("c b.lza --stdin-name x --files-from - dir")
        .exits(2)
        .says("both read standard input");
    sandbox.lzar("c b.lza --stdin-name dir/a.txt dir").exits(2).says("taken by another input");
}

#[test]
fn a_pipe_gets_no_progress_summary_or_colour() {
    let sandbox = sandbox();
    for command in ["c b.lza dir", "a b.lza dir", "x b.lza -C out", "prune b.lza --keep-last 1"] {
        let run = sandbox.lzar(command);
        assert_eq!(run.succeeds().stderr() + &run.stdout(), "");
    }
    assert!(!sandbox.lzar("l missing.lza").exits(2).stderr().contains('\x1b'));
    assert_eq!(sandbox.lzar("x a.lza dir/a.txt -v -C more").stderr(), "dir/a.txt\n");
}

#[test]
#[ignore = "needs script(1), for a terminal"]
fn a_terminal_gets_a_summary_colour_and_a_second_prompt() {
    let sandbox = sandbox();
    let on_terminal = |input: &str, command: &str| {
        sandbox
            .shell(&format!("({input}) | TERM=xterm script -qec '{command}' /dev/null || true"))
            .stdout()
    };
    assert!(on_terminal("true", "lzar c b.lza dir").contains("b.lza: 6 entries"));
    assert!(on_terminal("true", "lzar l missing").contains('\x1b'));
    assert!(!on_terminal("true", "NO_COLOR=1 lzar l missing").contains('\x1b'));
    assert!(
        on_terminal("sleep 1; echo one; sleep 1; echo two; sleep 1", "lzar c c.lza dir --encrypt")
            .contains("passwords differ")
    );
    assert!(!sandbox.path("c.lza").exists());
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn json_has_the_promised_fields() {
    let sandbox = Sandbox::new();
    sandbox
        .shell(
            r"printf 123456789 > $'\xff\e\xc2\x9b'; chmod 640 *; touch -d @-1.5 *; lzar c a.lza *",
        )
        .succeeds();
    let run = sandbox.lzar("l a.lza --json");
    assert!(!run.stdout().contains(['\x1b', '\u{9b}']));
    let entry = &run.json()[0];
    let expected = serde_json::json!({
        "path": "\u{fffd}\x1b\u{9b}", "path_hex": "ff1bc29b", "type": "file", "size": 9, "mode": 0o640,
        "mtime": -2, "mtime_nsec": 500_000_000, "crc32": "cbf43926",
    });
    expected
        .as_object()
        .unwrap()
        .iter()
        .for_each(|(field, value)| assert_eq!(&entry[field], value, "{field}"));
    sandbox.write("new", "new");
    for command in [
        "c b.lza new",
        "a a.lza new",
        "x a.lza -C out",
        "t a.lza",
        "delete a.lza new",
        "prune a.lza --keep-last 1",
        "repair a.lza -o c.lza",
    ] {
        assert_eq!(
            sandbox.lzar(&format!("{command} --json")).succeeds().json()[0]["status"],
            "ok",
            "{command}"
        );
    }
    assert_eq!(sandbox.lzar("info a.lza --json").json()[0]["version"], 2);
    assert_eq!(sandbox.lzar("codecs --json").json()[1]["name"], "lzsplit");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn test_without_arguments_takes_every_archive_here() {
    let sandbox = sandbox();
    sandbox.shell("head -c 99 a.lza > b.lza; cp a.lza c.lza").succeeds();
    assert_eq!(sandbox.lzar("t").exits(3).lines(), ["a.lza: OK", "b.lza: DAMAGED", "c.lza: OK"]);
    sandbox.shell("cd dir; lzar t").exits(2).says("no *.lza");
}

#[test]
fn codecs_mix_across_snapshots() {
    let sandbox = Sandbox::new();
    let mut random = Random::new(2);
    for codec in lzar::codec::Codec::all().map(lzar::codec::Codec::name) {
        sandbox.write(format!("dir/{codec}"), random.text(20_000));
        sandbox.lzar(&format!("a a.lza dir --codec {codec}")).succeeds();
        assert_eq!(sandbox.lzar(&format!("l a.lza dir/{codec} --json")).json()[0]["codec"], codec);
    }
    sandbox.lzar("x a.lza -C out").succeeds();
    assert_eq!(sandbox.tree("out/dir"), sandbox.tree("dir"));
    sandbox.lzar("a a.lza dir --codec zip").exits(2).says("lzsplit, lzmix");
}

#[test]
fn random_bytes_hardly_grow() {
    let sandbox = Sandbox::new();
    sandbox.write("noise", Random::new(3).bytes(40_000_000));
    sandbox.lzar("c a.lza noise").succeeds();
    assert!(sandbox.size("a.lza") < 40_000_000 + 4000 + 1024);
}

#[test]
fn slips_get_a_hint() {
    let sandbox = sandbox();
    for (command, hint) in [
        ("xvf a.lza", "try: lzar x -v a.lza"),
        ("-czf b.lza dir", "try: lzar c b.lza dir"),
        ("x -f a.lza", "try: lzar x a.lza"),
        ("a.lza", "try: lzar x a.lza"),
        ("c dir b.lza", "did you mean: lzar c b.lza dir"),
        ("c dir/a.txt a.lza --force", "did you mean: lzar c a.lza dir/a.txt"),
        ("x dir a.lza", "did you mean: lzar x a.lza dir"),
        ("x a.lza out/", "use -C out/"),
        ("lsit a.lza", "list"),
    ] {
        sandbox.lzar(command).exits(2).says(hint);
    }
    assert_eq!(sandbox.read("dir/a.txt"), b"dir/a.txt");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn help_opens_with_examples_and_the_manual_has_every_command() {
    let sandbox = Sandbox::new();
    assert!(sandbox.lzar("--help").succeeds().stdout().starts_with("Examples:"));
    assert!(
        sandbox
            .lzar("c --help")
            .succeeds()
            .stdout()
            .contains("extracts as slowly as it compresses")
    );
    let manual = sandbox.lzar("man").succeeds().stdout();
    assert!(
        manual.starts_with(".") && manual.contains("lzar prune") && manual.contains(r"keep\-last")
    );
    sandbox.shell("source <(lzar completions bash); complete -p lzar").succeeds();
}
