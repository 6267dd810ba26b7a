//! One table of commands, on each kind of store.

use super::place::Place;

/// Each row is a script and its exit code. `$W` is the archive for writing and `$A` the same for reading,
/// which differ only for HTTP. `$V` has the flags for a new archive.
const TABLE: [(&str, i32); 20] = [
    ("lzar list $A", 2),
    ("lzar create $W d $V --encrypt --recovery 10 --label first; cp -a d first", 0),
    ("lzar create $W d $V --encrypt", 2),
    (
        "echo more >> d/sub/text; seq 40000 > d/new; lzar add $W d --dry-run | grep -x '+ d/new'; lzar add $W d --sync",
        0,
    ),
    ("lzar add $W d --stdin-name s --from-command false", 2),
    ("lzar list $A | diff - <(find d | sort)", 0),
    ("lzar cat $A d/new | cmp - d/new", 0),
    (
        "lzar extract $A -C out; diff -r d out/d; lzar extract $A -C old --snapshot first; diff -r first old/d",
        0,
    ),
    (
        "lzar test $A; lzar diff $A; lzar log $A d/sub/text | grep -c ' d/sub/text' | grep -x 2; lzar info $A | grep -w first",
        0,
    ),
    ("lzar export $A - | tar -tf - | grep -x d/new", 0),
    (
        "lzar copy $A plain.lza; lzar test plain.lza; lzar copy plain.lza ${TO}b.lza $V; lzar test ${AT}b.lza",
        0,
    ),
    (
        "lzar delete $W d/new; lzar copy $A ${TO}b.lza; lzar copy ${AT}b.lza plain.lza; lzar list plain.lza | (! grep new)",
        0,
    ),
    ("lzar prune $W --keep-last 2; lzar test $A; lzar cat $A d/new --snapshot 2 | cmp - d/new", 0),
    (
        "lzar copy $A ${TO}b.lza; lzar cat ${AT}b.lza d/sub/text --snapshot first | cmp - first/sub/text",
        0,
    ),
    (
        "lzar copy $A ${TO}b.lza --force; lzar cat ${AT}b.lza d/new --snapshot 2 | cmp - d/new; ! lzar list ${AT}b.lza --snapshot 1",
        0,
    ),
    ("lzar repair $A -o ${TO}c.lza $V; lzar copy ${AT}c.lza - | cmp - <(lzar copy $A -)", 0),
    (
        "lzar passwd $W --new-password-file <(echo new); export LZAR_PASSWORD=new; lzar delete $W d/noise --all-snapshots; lzar test $A",
        0,
    ),
    ("lzar copy $A ${TO}b.lza", 2),
    (
        "tar -cf - d | lzar import $W - --force --encrypt; lzar extract $A -C again; diff -r d again/d",
        0,
    ),
    ("lzar add $W d --recovery 5; lzar test $A", 0),
];

fn run_the_table(place: &Place, writable: &str, volumes: &str) {
    for (script, code) in TABLE {
        let setting = format!(
            "export LZAR_PASSWORD=old LC_ALL=C; TO={writable}; W=${{TO}}a.lza; V='{volumes}'"
        );
        place.run(&format!("{setting}; {script}")).exits(code);
    }
}

/// What the table leaves is an ordinary archive once it is joined, and nothing else.
fn run_the_table_in_volumes(place: Place, writable: &str) {
    run_the_table(&place, writable, "--volume-size 100K");
    let Some(folder) = place.folder else { return };
    place
        .run(&format!(
            "cat {folder}/a.lza/*.vol > joined.lza;  LZAR_PASSWORD=old lzar test joined.lza"
        ))
        .succeeds();
    let (volumes, others): (Vec<_>, Vec<_>) =
        place.files().into_iter().partition(|name| name.ends_with(".vol"));
    assert!(
        volumes.len() > 3
            && volumes
                .iter()
                .all(|name| place.sandbox.size(format!("{folder}/a.lza/{name}")) <= 100 << 10)
    );
    assert!(
        matches!(&others[..], [head] if head.starts_with("00000004-") && head.ends_with(".head")),
        "{others:?}"
    );
}

#[test]
#[ignore = "takes long"]
fn in_one_file() {
    run_the_table(&Place::local(), "", "");
}

#[test]
fn in_a_local_folder() {
    run_the_table_in_volumes(Place::local(), "");
}

#[test]
#[ignore = "needs s3s-fs"]
fn on_s3s_fs() {
    run_the_table_in_volumes(Place::s3s_fs(), "$AT");
}

#[test]
#[ignore = "needs moto"]
fn on_moto() {
    run_the_table_in_volumes(Place::moto(), "$AT");
}

#[test]
#[ignore = "needs sshd, and root"]
fn over_sftp() {
    run_the_table_in_volumes(Place::sftp(), "$AT");
}

#[test]
#[ignore = "needs nginx"]
fn over_http() {
    run_the_table_in_volumes(Place::http(), "www/");
    run_the_table(&Place::http(), "www/", "");
}

#[test]
#[ignore = "needs s3s-fs, sshd, nginx and root"]
fn one_file_on_a_server_can_be_read_but_not_changed_and_a_missing_volume_is_mended() {
    for place in [Place::s3s_fs(), Place::sftp(), Place::http()] {
        let folder = place.folder.unwrap();
        place.run(&format!("lzar c {folder}/one.lza d; lzar x ${{AT}}one.lza -C out; diff -r d out/d; lzar t ${{AT}}one.lza")).succeeds();
        for command in [
            "add ${AT}one.lza d",
            "prune ${AT}one.lza --keep-last 1",
            "create ${AT}one.lza d --force",
        ] {
            place.run(&format!("lzar {command}")).exits(2).says("can only be read");
        }
        place.run(&format!("lzar c {folder}/a.lza d --volume-size 16K --recovery 20; cat {folder}/a.lza/*.vol > whole.lza")).succeeds();
        let lost = &place.files()[3];
        place.run(&format!("rm {folder}/a.lza/{lost}; lzar t $A")).exits(3).says(lost);
        place.run("lzar repair $A -o mended.lza; cmp mended.lza whole.lza").succeeds();
    }
}
