//! `import` and `export` against GNU tar, bsdtar and Python's tarfile.
//!
//! The ignored tests need those three, and most also root, acl, attr, setcap and rsync.
#![cfg(target_os = "linux")]

use std::os::unix::fs::MetadataExt;

use crate::cases::trees;
use crate::common::{Random, Sandbox};
use tar::{EntryType, Header};
use trees::{assert_holes_kept, assert_same_tree, make_every_feature};

const GNU_TAR: &str = "tar --xattrs --xattrs-include='*' --acls";

/// Has `write` pack `tree` into `in.tar`. Importing and extracting that, and extracting our export
/// of it with either tar, must then give what GNU tar makes of it. The delay is for bsdtar's order,
/// in which a folder's content does not follow it at once.
fn assert_matches_gnu_tar(sandbox: &Sandbox, write: &str) {
    let script = format!(
        "rm -rf in.tar a.lza out.tar expected ours gnu bsd; mkdir expected ours gnu bsd
        {write}
        {GNU_TAR} --delay-directory-restore -xf in.tar -C expected
        lzar import a.lza in.tar; lzar t a.lza; lzar x a.lza -C ours
        lzar export a.lza out.tar
        {GNU_TAR} -xf out.tar -C gnu
        LC_ALL=C bsdtar -xpf out.tar -C bsd"
    );
    sandbox.shell(&script).succeeds();
    println!("{write}");
    for found in ["ours/tree", "gnu/tree", "bsd/tree"] {
        assert_same_tree(sandbox, "expected/tree", found);
    }
}

fn assert_all_keep_holes(sandbox: &Sandbox) {
    ["ours/tree", "gnu/tree", "bsd/tree"].iter().for_each(|tree| assert_holes_kept(sandbox, tree));
}

#[test]
#[ignore = "needs root and the tools"]
fn pax_of_gnu_tar_keeps_every_feature_with_each_form_of_sparse_file() {
    let sandbox = Sandbox::new();
    make_every_feature(&sandbox);
    for version in ["0.0", "0.1", "1.0"] {
        assert_matches_gnu_tar(
            &sandbox,
            &format!("{GNU_TAR} --sparse --sparse-version={version} -cf in.tar tree"),
        );
        assert_same_tree(&sandbox, "tree", "ours/tree");
        assert_all_keep_holes(&sandbox);
    }
    // With no attribute beside it, an ACL has to be read from its text.
    assert_matches_gnu_tar(
        &sandbox,
        "tar --acls --pax-option=mtime=1234.5,comment=global -cf in.tar ./tree",
    );
}

#[test]
#[ignore = "needs root and the tools"]
fn the_older_formats_of_gnu_tar_match() {
    let sandbox = Sandbox::new();
    make_every_feature(&sandbox);
    assert_matches_gnu_tar(&sandbox, "tar --format=gnu --sparse --label=volume -cf in.tar tree");
    assert_all_keep_holes(&sandbox);
    assert_matches_gnu_tar(&sandbox, "tar --format=oldgnu --sparse -cf in.tar tree");
    let plain = "rm -r tree/{long*,distant,far,nothing,hole-last}";
    assert_matches_gnu_tar(
        &sandbox,
        &format!("{plain}; mkdir -p tree/$(seq -s/ 1000 1030); tar --format=ustar -cf in.tar tree"),
    );
    assert_matches_gnu_tar(
        &sandbox,
        "rm -r tree/{1000,fifo,null,disk}; tar --format=v7 -cf in.tar tree",
    );
}

#[test]
#[ignore = "needs root and the tools"]
fn an_incremental_dump_imports_as_its_tree() {
    let sandbox = Sandbox::new();
    make_every_feature(&sandbox);
    let script = "tar --listed-incremental=state -cf dump.tar tree; lzar import a.lza dump.tar; lzar x a.lza -C ours
        mkdir expected; tar -cf - tree | tar -xf - -C expected";
    sandbox.shell(script).succeeds();
    assert_same_tree(&sandbox, "expected/tree", "ours/tree");
}

#[test]
#[ignore = "needs root and the tools"]
fn the_formats_of_bsdtar_match() {
    let sandbox = Sandbox::new();
    make_every_feature(&sandbox);
    assert_matches_gnu_tar(&sandbox, "LC_ALL=C.UTF-8 bsdtar --format=pax -cf in.tar tree");
    assert_same_tree(&sandbox, "tree", "ours/tree");
    assert_all_keep_holes(&sandbox);
    assert_matches_gnu_tar(&sandbox, "LC_ALL=C.UTF-8 bsdtar -cf in.tar tree");
    assert_matches_gnu_tar(
        &sandbox,
        "touch tree/nothing tree/hole-last; bsdtar --format=gnutar -cf in.tar tree",
    );
}

#[test]
#[ignore = "needs root and the tools"]
fn the_formats_of_python_match_and_python_reads_our_export() {
    let sandbox = Sandbox::new();
    make_every_feature(&sandbox);
    let program = r"
import sys, tarfile
def annotate(member):
    if member.isreg():
        member.pax_headers['SCHILY.xattr.user.python'] = 'two\nlines'
    return member
with tarfile.open('in.tar', 'w', format=getattr(tarfile, sys.argv[1])) as archive:
    archive.add('tree', filter=annotate)";
    sandbox.write("write.py", program);
    for format in ["GNU_FORMAT", "PAX_FORMAT"] {
        assert_matches_gnu_tar(&sandbox, &format!("python3 write.py {format}"));
    }
    sandbox.shell("getfattr -n user.python ours/tree/text").succeeds();

    let read = "import tarfile
for member in (archive := tarfile.open('own.tar')):
    if member.isreg():
        assert archive.extractfile(member).read() == open(member.name, 'rb').read(), member.name
print(len(archive.getmembers()))";
    sandbox.write("read.py", read);
    let counts = sandbox
        .shell(
            "lzar c - tree | lzar export - own.tar; python3 read.py; find tree -printf . | wc -c",
        )
        .succeeds()
        .lines();
    assert_eq!(counts[0], counts[1]);
}

#[test]
#[ignore = "needs root and the tools"]
fn a_read_only_root_and_awkward_metadata_pass_through_gnu_tar() {
    let sandbox = Sandbox::new();
    let script = format!(
        "mkdir tree gnu; echo content > tree/file; touch -d @-1.25 tree/file
        for name in 'a=b' '100%' '%3D' 'é space'; do setfattr -n \"user.$name\" -v \"$name\" tree/file; done
        chmod 555 tree; touch -d @5 tree
        lzar c - -C tree . | lzar export - - | {GNU_TAR} -xf - -C gnu
        {GNU_TAR} -cf - -C tree . | lzar import - - | lzar x - -C ours
        touch -d @7 tree/file; bsdtar --format=pax -cf - -C tree . | lzar import - - | lzar x - -C bsd
        touch -d @-1.25 tree/file bsd/file"
    );
    sandbox.shell(&script).succeeds();
    ["gnu", "ours", "bsd"].iter().for_each(|found| assert_same_tree(&sandbox, "tree", found));
}

#[test]
#[ignore = "needs root and the tools"]
fn sparse_files_past_the_octal_size_field_pass_both_ways() {
    let sandbox = Sandbox::new();
    sandbox.shell("truncate -s 9G big; echo end >> big").succeeds();
    for (write, read) in
        [("tar --format=gnu -S", "bsdtar"), ("tar --format=pax -S", "tar"), ("bsdtar", "tar")]
    {
        let script = format!(
            "rm -rf out; mkdir out; {write} -cf - big | lzar import - - | lzar export - - | {read} -xf - -C out; tail -c5 out/big"
        );
        assert_eq!(sandbox.shell(&script).succeeds().stdout(), "\0end\n");
        assert_eq!(sandbox.size("out/big"), (9 << 30) + 4);
    }
}

#[test]
#[ignore = "needs tar and the compressors"]
fn a_tar_in_a_compressor_that_lzar_lacks_gets_the_pipe_that_imports_it() {
    let sandbox = Sandbox::new();
    sandbox.write("file", "content");
    for compressor in ["xz --format=lzma", "compress"] {
        let run = sandbox.shell(&format!(
            "rm -f a.lza; tar -cf - file | {compressor} > \"it's old\"; lzar import a.lza it*"
        ));
        let message = run.exits(2).says("not an lzar archive: it is a").stderr();
        let (_, advice) = message.split_once("try: ").unwrap();
        assert_eq!(
            sandbox.shell(&format!("{advice}lzar cat a.lza file")).succeeds().stdout(),
            "content"
        );
    }
}

/// Each member is a type, a name, and the content or the link's target.
fn tar_of(members: &[(u8, &str, &str)]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for &(flag, name, text) in members {
        let mut header = Header::new_ustar();
        let (target, content) = if matches!(flag, b'1' | b'2') { (text, "") } else { ("", text) };
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_link_name_literal(target).unwrap();
        header.set_entry_type(EntryType::new(flag));
        header.set_mode(0o750);
        header.set_size(content.len() as u64);
        header.set_cksum();
        builder.append(&header, content.as_bytes()).unwrap();
    }
    builder.into_inner().unwrap()
}

fn with_tar(members: &[(u8, &str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("in.tar", tar_of(members));
    sandbox
}

#[test]
fn later_members_replace_earlier_ones_and_links_keep_their_inode() {
    let sandbox = with_tar(&[
        (b'0', "file", "first"),
        (b'1', "link", "./file"),
        (b'1', "link-to-link", "link"),
        (b'0', "file", "second"),
        (b'1', "file", "file"),
        (b'0', "changes", "superseded"),
        (b'5', "changes/", ""),
        (b'0', "changes/inner", "third"),
    ]);
    sandbox.shell("lzar import -0 a.lza in.tar; lzar t a.lza; lzar x a.lza -C out").succeeds();
    let script = "cd out; for name in link link-to-link file changes/inner; do echo $(cat $name) $(stat -c %h $name); done";
    assert_eq!(
        sandbox.shell(script).succeeds().lines(),
        ["first 2", "first 2", "second 1", "third 1"]
    );
    assert!(!String::from_utf8_lossy(&sandbox.read("a.lza")).contains("superseded"));
}

#[test]
fn the_root_is_kept_and_leading_slashes_and_dots_are_dropped_with_a_notice() {
    let sandbox = with_tar(&[
        (b'5', "./", ""),
        (b'0', "/a", "a"),
        (b'0', "/b//c", "c"),
        (b'0', "./d", "d"),
        (b'1', "./e", "/a"),
    ]);
    let run = sandbox.lzar("import a.lza in.tar");
    assert_eq!(run.succeeds().says("leading `/`").stderr().lines().count(), 1);
    assert_eq!(sandbox.lzar("l a.lza").succeeds().lines(), ["a", "b/c", "d", "e"]);
    sandbox.lzar("x a.lza -C out").succeeds();
    assert_eq!(sandbox.path("out").metadata().unwrap().mode() & 0o777, 0o750);
}

#[test]
fn unsafe_members_are_named_and_skipped() {
    let kept = [(b'0', "folder/file", "kept"), (b'5', "plain", ""), (b'2', "symlink", "..")];
    for (member, reason) in [
        ((b'0', "folder/../../escaped", "x"), "`..`"),
        ((b'0', "../escaped", "x"), "`..`"),
        ((b'1', "link", "../folder/file"), "hard link"),
        ((b'0', "symlink/escaped", "x"), "not a folder"),
        ((b'2', "folder", ".."), "not empty"),
        ((b'2', ".", ".."), "name is empty"),
        ((b'1', "link", "/etc/passwd"), "hard link"),
        ((b'1', "link", "plain"), "hard link"),
        ((b'2', "link", ""), "link target"),
        ((b'M', "continued", "x"), "type `M`"),
    ] {
        let sandbox = with_tar(&[&kept[..], &[member, (b'0', "z", "last")]].concat());
        sandbox
            .lzar("import a.lza in.tar")
            .exits(1)
            .says(&format!("{}: skipped", member.1))
            .says(reason);
        // Only an entry that had its place in the tree is recorded as missing from it.
        let listed = sandbox.shell("lzar t -q a.lza; lzar l a.lza");
        let lines = listed.exits(i32::from(reason == "link target")).lines();
        assert_eq!(lines, ["folder/file", "plain", "symlink", "z"]);
    }
}

#[test]
fn a_link_keeps_its_content_when_its_first_name_is_left_out() {
    let sandbox = with_tar(&[(b'0', "first", "content"), (b'1', "second", "first")]);
    let script = "lzar import a.lza in.tar --exclude first; lzar l a.lza; lzar cat a.lza second
        lzar import - in.tar | lzar export - - second | lzar import - - | lzar cat - second";
    assert_eq!(sandbox.shell(script).succeeds().stdout(), "second\ncontentcontent");
}

#[test]
fn a_stream_that_is_no_whole_tar_leaves_no_archive() {
    let sandbox = Sandbox::new();
    let whole = tar_of(&[(b'0', "file", "content")]);
    for (bytes, message) in [
        (&whole[..515], "cut short in file"),
        (&whole[..1023], "cut short in file"),
        (&whole[1..], "not a tar"),
        (b"\x1f\x8b\x08", "gzip stream is cut short"),
        (b"\x1f\x9d\x90", "gzip -dc in.tar | lzar import a.lza -"),
        (b"", "empty"),
    ] {
        sandbox.write("in.tar", bytes);
        sandbox.lzar("import a.lza in.tar").exits(2).says(message);
        assert_eq!(sandbox.tree(".").len(), 1);
    }
    sandbox.write("in.tar", whole.repeat(2));
    sandbox.lzar("import a.lza in.tar").exits(1).says("another tar follows");
}

#[test]
fn a_tar_without_its_end_marker_is_imported_with_a_warning() {
    let sandbox = Sandbox::new();
    let whole = tar_of(&[(b'0', "file", "content")]);
    for length in [1024, 1100] {
        sandbox.write("in.tar", &whole[..length]);
        sandbox
            .shell("rm -f a.lza; lzar import a.lza in.tar")
            .exits(1)
            .says("after file without an end marker");
        assert_eq!(sandbox.lzar("cat a.lza file").succeeds().stdout(), "content");
        sandbox.lzar("l a.lza").exits(1).says("not all of it is in snapshot 1");
    }
}

#[test]
#[ignore = "takes long"]
fn an_import_is_stored_as_asked_and_later_snapshots_share_its_data() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/big", Random::new(1).bytes(3 << 20));
    let script = "export LZAR_PASSWORD=secret
        lzar c - tree | lzar export - - | lzar import --encrypt --recovery 5 a.lza -
        echo more >> tree/big; lzar a a.lza tree; lzar t a.lza; lzar x a.lza -C out";
    sandbox.shell(script).succeeds();
    assert_eq!(sandbox.tree("out/tree"), sandbox.tree("tree"));
    assert!(((3 << 20) * 21 / 20..4 << 20).contains(&sandbox.size("a.lza")));
    sandbox.lzar("l a.lza").exits(2).says("password");
}

#[test]
fn a_file_and_a_pipe_import_to_the_same_reproducible_bytes() {
    let sandbox = Sandbox::new();
    sandbox.write("text", Random::new(1).text(3 << 20));
    let script = "lzar c - text | lzar export - in.tar; lzar import --reproducible -j1 a.lza in.tar
        cat in.tar | lzar import --reproducible -j3 - - | cmp - a.lza";
    sandbox.shell(script).succeeds();
}

#[test]
fn export_replaces_only_what_it_is_told_to() {
    let sandbox = with_tar(&[(b'0', "file", "content")]);
    sandbox.lzar("import a.lza in.tar").succeeds();
    let before = sandbox.tree(".");
    sandbox.lzar("export a.lza in.tar").exits(2).says("--force");
    sandbox.lzar("export a.lza ./a.lza --force").exits(2).says("archive itself");
    sandbox.lzar("export in.tar a.lza --force").exits(2).says("lzar export a.lza in.tar");

    assert_eq!(sandbox.tree("."), before);
    let report = &sandbox.lzar("export a.lza in.tar --force --json").succeeds().json()[0];
    assert_eq!(
        (&report["entries"], &report["written"]),
        (&1.into(), &sandbox.size("in.tar").into())
    );
}

#[test]
fn export_names_damaged_files_and_still_writes_a_whole_tar() {
    for (size, consequence, names) in
        [(1000, "left out", &["later"][..]), (17 << 20, "zeros", &["damaged", "later"])]
    {
        let sandbox = Sandbox::new();
        sandbox.write("damaged", Random::new(1).bytes(size));
        sandbox.shell("ln damaged link; lzar c -0 a.lza damaged link; echo later > later; lzar a a.lza later").succeeds();
        let mut archive = sandbox.read("a.lza");
        archive[size / 2] ^= 1;
        sandbox.write("a.lza", archive);
        sandbox
            .lzar("export a.lza out.tar")
            .exits(3)
            .says("damaged: ")
            .says(consequence)
            .says("link: left out");
        assert_eq!(sandbox.shell("lzar import - out.tar | lzar l -").succeeds().lines(), names);
    }
}
