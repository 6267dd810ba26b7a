//! `list`, `extract`, `test` and `cat`.

use super::{WRITTEN, with_tree};
use crate::common::Sandbox;

/// The file is read under a name that says nothing, and through a pipe.
fn reads_as_the_tree(sandbox: &Sandbox, file: &str, flags: &str) {
    let script = format!(
        "rm -rf out piped b.lza; cp {file} x; lzar t x {flags}; lzar x x -C out {flags}; cat x | lzar x - -C piped {flags}
        diff <(lzar l x {flags}) <(lzar l a.lza); diff -r --no-dereference out piped; test $(ls -A out) = d
        cat x | lzar cat - d/sub/small d/noise d/holes {flags} | cmp - <(cat d/sub/small d/noise d/holes)
        lzar import b.lza x {flags}; lzar diff b.lza {flags}; lzar diff a.lza -C out"
    );
    sandbox.shell(&script).succeeds();
}

#[test]
fn what_export_writes_is_read_back() {
    let sandbox = with_tree();
    for file in WRITTEN {
        sandbox.lzar(&format!("export a.lza {file}")).succeeds();
        reads_as_the_tree(&sandbox, file, "");
    }
}

#[test]
#[ignore = "needs zip, 7-Zip, bsdtar and the compressors"]
fn what_other_programs_write_is_read() {
    let sandbox = with_tree();
    let in_two = |program: &str| {
        format!("tar cf t d; (head -c 30000 t | {program}; tail -c +30001 t | {program}) > f")
    };
    let tars = ["gzip", "bzip2", "xz", "zstd", "lz4", "pzstd -q"].map(in_two);
    let others = [
        "tar c d | lz4 -l > f",
        "zip -qry f.zip d; mv f.zip f",
        "zip -qry -fz f.zip d; mv f.zip f",
        "zip -qry - d | cat > f",
        "zip -qry - d | cat /bin/true - > f",
        "bsdtar --format zip -cf f d",
        "bsdtar --format 7zip -cf f d",
    ];
    let sevens =
        ["-t7z", "-t7z -m0=ppmd -ms=off", "-tzip -mm=lzma", "-tzip -mm=deflate64", "-tzip -mm=xz"]
            .map(|how| format!("7zz a -snl {how} f.x d; mv f.x f"));
    for script in tars.iter().chain(&sevens).map(String::as_str).chain(others) {
        sandbox.shell(&format!("export LC_ALL=C.UTF-8; rm -f f; {script}")).succeeds();
        reads_as_the_tree(&sandbox, "f", "");
    }
    for script in [
        "zip -qry -P secret f.x d",
        "7zz a -snl -tzip -mem=aes256 -psecret f.x d",
        "7zz a -snl -t7z -psecret -mhe f.x d",
    ] {
        sandbox
            .shell(&format!("export LC_ALL=C.UTF-8; rm -f f.x; {script}; echo secret > password"))
            .succeeds();
        reads_as_the_tree(&sandbox, "f.x", "--password-file password");
        sandbox.lzar("t f.x").exits(2).says("a password is needed");
        assert!(
            !sandbox
                .shell("LZAR_PASSWORD=wrong lzar t f.x")
                .says("password")
                .output
                .status
                .success()
        );
    }
}

#[test]
fn what_is_in_the_target_is_treated_as_for_a_snapshot() {
    let sandbox = with_tree();
    sandbox.shell("lzar export a.lza a.tar.zst; lzar x a.tar.zst -C out; lzar x a.tar.zst -C out --strict --fsync").succeeds();
    sandbox
        .shell("echo SMALL > out/d/sub/small; rm out/d/noise; lzar x a.tar.zst -C out")
        .exits(1)
        .says("d/sub/small: kept");
    sandbox
        .shell("chmod g+s out/d/sub; lzar x a.tar.zst -C out --overwrite; lzar diff a.lza -C out")
        .succeeds();
    sandbox
        .shell("lzar x a.tar.zst -C part '*small' --strip-components 2; test $(ls -A part) = small")
        .succeeds();
    sandbox.lzar("x a.tar.zst -C none --max-size 100K").exits(2).says("more than the limit");
    sandbox.lzar("x a.tar.zst -C none d/absent").exits(2).says("not in the archive");
    assert!(sandbox.tree("none").keys().all(|name| name.as_os_str().is_empty()));
    for flag in ["--delete", "--dry-run", "--snapshot 1"] {
        sandbox.lzar(&format!("x a.tar.zst -C out {flag}")).exits(2).says("lzar archive");
    }
}

#[test]
fn the_last_member_of_a_name_counts_and_a_link_finds_content_that_was_not_chosen() {
    let sandbox = Sandbox::new();
    sandbox.shell("echo old > a; ln a b; tar cf t a b; rm a; echo new > a; tar rf t a").succeeds();
    assert_eq!(sandbox.lzar("cat t a b a").succeeds().stdout(), "new\nold\nnew\n");
    assert_eq!(
        sandbox.shell("lzar x t -C all; lzar x t b -C one; cat all/* one/*").succeeds().stdout(),
        "new\nold\nold\n"
    );
    sandbox.shell("cat t | lzar x - b -C piped").exits(1).says("cannot be read again");
    assert!(
        sandbox
            .lzar("l t --json")
            .json()
            .iter()
            .all(|entry| entry["size"] == 4 && entry["crc32"].is_null())
    );
}

#[test]
fn a_tar_in_the_place_of_an_archive_gets_a_caution_and_zeros_are_no_tar() {
    let sandbox = with_tree();
    sandbox.shell("tar cf b.lza d; lzar t b.lza --strict").exits(2).says("another format");
    sandbox
        .shell("tar cf b.tar d; LZAR_PASSWORD=x lzar x b.tar -C out --strict")
        .exits(2)
        .says("not encrypted");
    sandbox.shell("head -c 10240 /dev/zero > z; lzar t z").exits(2).says("not an lzar archive");
}

#[test]
fn a_stream_needs_no_temporary_space() {
    let sandbox = with_tree();
    sandbox.shell("lzar export a.lza a.tgz; cat a.tgz | TMPDIR=/absent lzar x - -C out; lzar diff a.lza -C out").succeeds();
}
