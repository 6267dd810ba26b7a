//! `import --add` and `export`.

use super::{WRITTEN, with_tree};

#[test]
fn tarballs_fold_into_a_history_in_which_each_costs_what_changed() {
    for flags in ["", "--encrypt --recovery 5 --volume-size 1M"] {
        let sandbox = with_tree();
        let import = |year: u32| {
            let script = format!(
                "export LZAR_PASSWORD=x; cp -a d {year}; tar c d | lzar import h.lza - --add --time {year}-06-01 {flags} --json"
            );
            sandbox.shell(&script).succeeds().json()[0]["written"].as_u64().unwrap()
        };
        assert!(import(2001) > 700_000);
        sandbox.shell("echo edit | dd of=d/noise bs=1 seek=300000 conv=notrunc; rm -r d/sub d/empty; echo file > d/sub; mkdir d/empty; ln d/noise d/empty/same").succeeds();
        assert!(import(2002) < 10_000 && import(2003) < 10_000);
        let check = "export LZAR_PASSWORD=x; lzar a h.lza d --sync; lzar prune h.lza --keep-last 4; lzar t h.lza
            for year in 2001 2002 2003; do lzar x h.lza --at $year-12-31 -C out$year; diff -r --no-dereference $year out$year/d; done
            test out2003/d/noise -ef out2003/d/empty/same";
        sandbox.shell(check).succeeds();
    }
}

#[test]
fn a_failed_import_adds_nothing() {
    let sandbox = with_tree();
    let before = sandbox.read("a.lza");
    sandbox
        .shell("tar cf t d; head -c 400000 t | lzar import a.lza - --add")
        .exits(2)
        .says("cannot import");
    sandbox.shell("tar c d/empty | lzar import a.lza - --add").exits(2).says("without any content");
    sandbox
        .lzar("import a.lza t --add --time 2001-01-01")
        .exits(2)
        .says("dated before")
        .says("--force");
    sandbox
        .shell("cp t t.lza; lzar import t.lza ./t.lza --force")
        .exits(2)
        .says("the input itself");
    sandbox.lzar("import a.lza t").exits(2).says("--add appends");
    assert!(sandbox.read("a.lza") == before);
}

#[test]
fn an_older_tree_is_appended_on_request() {
    let sandbox = with_tree();
    let script = "tar c d/sub | lzar import a.lza - --add --time 2001-01-01 --force --strict
        lzar cat a.lza d/noise --snapshot 1 | cmp - d/noise; lzar l a.lza | wc -l";
    assert_eq!(sandbox.shell(script).succeeds().lines(), ["3"]);
}

#[test]
fn a_tar_that_is_read_only_in_part_replaces_no_archive() {
    let sandbox = with_tree();
    let before = sandbox.read("a.lza");
    for rest in ["echo junk", "tar c d"] {
        let script = format!("(tar c d/sub; {rest}) > t; lzar import a.lza t --force");
        sandbox.shell(&script).exits(2).says("replaces no archive");
    }
    let empty_link =
        "ln -s gone d/dangling; tar cf t --transform 's/^gone$//' d; lzar import a.lza t --force";
    sandbox.shell(empty_link).exits(2).says("not all of it can be stored");
    assert!(sandbox.read("a.lza") == before);
}

#[test]
fn what_a_zip_cannot_hold_is_named() {
    let sandbox = with_tree();
    sandbox
        .shell("mkfifo d/pipe; ln d/noise d/same; lzar a a.lza d; lzar export a.lza a.zip")
        .exits(1)
        .says("d/pipe: left out");
    sandbox.shell("lzar cat a.zip d/same | cmp - d/noise").succeeds();
    sandbox.lzar("export a.lza a.7z").exits(2).says("cannot write that format");
}

#[test]
#[ignore = "needs bsdtar, unzip and 7-Zip"]
fn other_programs_read_what_export_writes() {
    let sandbox = with_tree();
    let with_bsdtar = WRITTEN.map(|file| (file, format!("bsdtar -xpf ../{file}")));
    let with_others = [
        ("a.zip", "unzip -q ../a.zip"),
        ("a.tar.xz", "tar xpf ../a.tar.xz"),
        ("a.zip", "7zz t ../a.zip; cp -a ../d ."),
    ];
    for (file, unpack) in
        with_bsdtar.into_iter().chain(with_others.map(|(file, unpack)| (file, unpack.into())))
    {
        let script = format!(
            "export LC_ALL=C.UTF-8; rm -rf out; mkdir out; lzar export a.lza {file} --force; cd out; {unpack}
            diff -r --no-dereference d ../d; test \"$(stat -c '%a %Y' d/noise)\" = '751 1700000000'"
        );
        sandbox.shell(&script).succeeds();
    }
}
