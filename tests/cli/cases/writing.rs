//! Slips and awkward arrangements when an archive is written.

use std::process::Child;

use crate::common::Sandbox;

fn with_tree() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("tree/inner/file", "content");
    sandbox
}

const TREE: [&str; 3] = ["tree", "tree/inner", "tree/inner/file"];

#[test]
fn an_archive_inside_the_tree_leaves_out_itself_and_its_temporary_file() {
    let sandbox = with_tree();
    for script in [
        "lzar c tree/inner/a.lza tree",
        "lzar a tree/inner/a.lza tree",
        "lzar c --force tree/inner/a.lza tree",
        "ln -s tree/inner alias; lzar a alias/a.lza tree tree/inner/a.lza",
        "lzar c - tree > tree/inner/a.lza",
    ] {
        sandbox.shell(script).succeeds();
        assert_eq!(sandbox.lzar("l tree/inner/a.lza").succeeds().lines(), TREE, "{script}");
    }
}

#[test]
fn inputs_that_overlap_or_repeat_give_each_path_once() {
    let sandbox = with_tree();
    for inputs in [
        "tree tree",
        "tree/ ./tree tree//inner/.",
        "tree/inner/file tree/inner tree",
        "tree tree/inner/file",
    ] {
        sandbox.lzar(&format!("c --force a.lza {inputs}")).succeeds();
        assert_eq!(sandbox.lzar("l a.lza").succeeds().lines(), TREE, "{inputs}");
    }
}

#[test]
fn two_different_files_that_would_share_a_name_are_not_merged_in_silence() {
    let sandbox = Sandbox::new();
    sandbox.write("file", "outer");
    sandbox.write("inner/file", "inner");
    let run = sandbox.lzar("c a.lza -C inner file ../file");
    assert!(matches!(run.says("../file").output.status.code(), Some(1 | 2)));
}

#[test]
fn a_misspelt_input_leaves_a_good_archive_untouched() {
    let sandbox = with_tree();
    sandbox.lzar("c a.lza tree").succeeds();
    let before = sandbox.tree(".");
    for command in [
        "c --force a.lza tere",
        "c --force a.lza tree tere",
        "c --force a.lza -C tere .",
        "a --sync a.lza tere",
        "import --force a.lza tere",
    ] {
        sandbox.lzar(command).exits(2).says("tere");
        assert_eq!(sandbox.tree("."), before, "{command}");
    }
}

#[test]
fn a_replaced_archive_keeps_its_permissions() {
    let sandbox = with_tree();
    let script = "lzar c a.lza tree; chmod 640 a.lza; lzar c --force a.lza tree; stat -c %a a.lza
        lzar a a.lza tree; lzar prune a.lza --keep-last 1 > /dev/null; stat -c %a a.lza";
    assert_eq!(sandbox.output_of(script), "640\n640");
}

#[test]
fn a_second_writer_is_refused_while_readers_see_the_last_commit() {
    let sandbox = with_tree();
    sandbox.lzar("c a.lza tree").succeeds();
    let first = sandbox.start_stalled("a a.lza");
    for second in
        ["a a.lza tree", "c --force a.lza tree", "delete a.lza tree", "prune a.lza --keep-last 1"]
    {
        sandbox.lzar(second).exits(2).says("another process");
    }
    assert_eq!(sandbox.lzar("l a.lza").succeeds().lines(), TREE);
    assert!(first.wait_with_output().unwrap().status.success());
    sandbox.shell("lzar t a.lza; lzar l a.lza stream tree/inner/file").succeeds();
}

#[test]
fn of_two_that_create_one_archive_the_later_is_refused_or_without_a_lock_the_slower() {
    let sandbox = with_tree();
    let slower = sandbox.start_stalled("c a.lza");
    sandbox.lzar("c a.lza tree").exits(2).says("another process");
    sandbox.shell("rm .lzar-*.lock").succeeds();
    sandbox.lzar("c a.lza tree").succeeds();
    assert_eq!(slower.wait_with_output().unwrap().status.code(), Some(2));
    assert_eq!(sandbox.lzar("l a.lza").succeeds().lines(), TREE);
    assert_eq!(sandbox.names_in("."), ["a.lza", "tree"]);
}

#[test]
fn racing_writers_keep_exactly_the_files_of_those_that_succeed() {
    let sandbox = Sandbox::new();
    let names = ["1", "2", "3", "4", "5", "6", "7", "8"];
    names.iter().for_each(|name| sandbox.write(name, name.repeat(100_000)));
    let writers = names.map(|name| sandbox.start(&format!("a a.lza {name}")));
    let codes = writers.map(|writer: Child| writer.wait_with_output().unwrap().status.code());
    assert!(codes.iter().all(|code| matches!(code, Some(0 | 2))), "{codes:?}");
    let stored: Vec<_> = names
        .into_iter()
        .zip(codes)
        .filter(|(_, code)| *code == Some(0))
        .map(|(name, _)| name)
        .collect();
    sandbox.lzar("t a.lza").succeeds();
    assert_eq!(sandbox.lzar("l a.lza").succeeds().lines(), stored);
}

#[test]
#[ignore = "takes long"]
fn a_file_rewritten_with_its_size_and_time_put_back_is_stored_again() {
    let sandbox = Sandbox::new();
    // Without a pause the change may fall in the same tick of the clock; with one, lzar trusts
    // the change time and has only that to go by.
    for (pause, rewrite) in [("0", "> file"), ("0", "> new; mv new file"), ("2.1", "> file")] {
        let script = format!(
            "rm -f a.lza; echo old > file; touch -d @5 file; sleep {pause}; lzar c a.lza file
            echo new {rewrite}; touch -d @5 file; lzar a a.lza file
            lzar cat a.lza file --snapshot 1; lzar cat a.lza file"
        );
        assert_eq!(sandbox.output_of(&script), "old\nnew");
    }
}

#[test]
#[ignore = "needs script"]
fn an_archive_is_not_written_to_a_terminal() {
    let sandbox = with_tree();
    sandbox.shell("lzar c a.lza tree; lzar export a.lza a.tar").succeeds();
    for command in ["c - tree", "c /dev/stdout tree", "import - a.tar", "export a.lza -"] {
        let screen =
            sandbox.shell(&format!("script -qec 'lzar {command}' /dev/null")).exits(2).stdout();
        assert!(
            screen.contains("terminal") && !screen.contains("LZA") && !screen.contains("ustar"),
            "{screen}"
        );
    }
}

#[test]
fn a_tar_that_may_be_cut_short_replaces_no_archive() {
    let sandbox = with_tree();
    let script = "echo 1 > one; lzar c a.lza one tree; cp a.lza before.lza
        lzar export a.lza one.tar one; size=$(grep -abx 1 <(tr '\\0' '\\n' < one.tar) | tail -n 1)
        head -c $((${size%:*} + 512)) one.tar > cut.tar";
    sandbox.shell(script).succeeds();
    sandbox.lzar("import --force a.lza cut.tar").exits(2);
    sandbox.shell("cmp a.lza before.lza").succeeds();
    sandbox.lzar("import --force new.lza cut.tar").exits(1).says("end marker");
}
