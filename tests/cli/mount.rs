//! `mount`. These need `/dev/fuse`, and most need root.
#![cfg(target_os = "linux")]

use std::os::unix::fs::FileExt;

use crate::common::{Random, Run, Sandbox};

/// `mount ARGUMENTS` mounts on `m`, and `unmount` gives that command's exit code.
const HELPERS: &str = r#"
    mount() {
        mkdir -p m; ${AS:-} lzar mount "$@" m & pid=$!
        until grep -q " $PWD/m " /proc/mounts; do kill -0 $pid; sleep 0.02; done
    }
    unmount() { umount m; wait $pid; }
    trap 'umount -l m 2> /dev/null || :' EXIT"#;

fn run(sandbox: &Sandbox, script: &str) -> Run {
    sandbox.shell(&format!("{HELPERS}\n{script}"))
}

#[test]
#[ignore = "needs FUSE, rsync and root"]
fn eight_readers_find_no_difference_in_a_tree_with_every_feature() {
    let sandbox = Sandbox::new();
    sandbox.write("d/noise", Random::new(1).bytes(9 << 20));
    let script = r#"
        cd d; mkdir -p a/b many; touch many/{1..700} $'odd\xff\n'; echo text > a/b/text; ln a/b/text hard; ln -s a/b link; mkfifo fifo
        mknod char c 1 3; mknod block b 259 70000; truncate -s 5M holes; echo middle >> holes; truncate -s 9M holes
        chown 12:34 hard; chmod 4711 hard; setfattr -n user.x -v y noise; setfacl -m u:7:r noise; setfacl -dm g:8:rx a; touch -d @-5.25 a/b; cd ..
        lzar c a.lza -C d . --encrypt --password-file <(echo x); mount a.lza --password-file <(echo x)
        grep " $PWD/m " /proc/mounts | grep -q ro,nosuid,nodev
        for reader in latest snapshots/1; do for copy in 1 2 3 4; do rsync -naHAXci --delete d/ m/$reader/ & readers+=($!); done; done
        for reader in ${readers[@]}; do wait $reader; done
        facts() { cd $1; stat -c '%n %h %y %t:%T' hard a a/b block; lzar c - holes | lzar t - > /dev/null; cp holes $2; du -k $2 | cut -f1; }
        diff <(facts d $PWD/one) <(facts m/latest $PWD/two); test $(stat -c %b m/latest/holes) -lt 100
        ! touch m/latest/new 2> /dev/null || exit 9; unmount"#;
    assert_eq!(run(&sandbox, script).succeeds().stdout(), "");
}

#[test]
#[ignore = "needs FUSE and root"]
fn seeded_reads_match_each_version_of_a_file_of_many_extents() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(2));
    let mut versions = vec![random.text(6 << 20)];
    for night in 0..3 {
        let mut content = versions[night].clone();
        (0..300).for_each(|_| content[random.below(6 << 20)] ^= 1);
        sandbox.write("above/file", &content);
        sandbox.lzar("a a.lza above/file --volume-size 300K").succeeds();
        versions.push(content);
    }
    sandbox.shell("mkdir m").succeeds();
    let archive = lzar::Archive::open(sandbox.path("a.lza"), &Default::default()).unwrap();
    let mount = archive.mount(sandbox.path("m"), &Default::default()).unwrap();
    for _ in 0..500 {
        let (number, offset, mut bytes) =
            (1 + random.below(3), random.below(6 << 20), vec![0; random.below(200_000)]);
        let file =
            std::fs::File::open(sandbox.path(format!("m/snapshots/{number}/above/file"))).unwrap();
        let length = file.read_at(&mut bytes, offset as u64).unwrap();
        assert!(bytes[..length] == versions[number][offset..(offset + bytes.len()).min(6 << 20)]);
    }
    drop(mount);
    assert_eq!(sandbox.shell("ls m").succeeds().stdout(), "");
}

#[test]
#[ignore = "needs FUSE, rsync and root"]
fn the_golden_archives_mount() {
    let sandbox = Sandbox::new();
    for name in [
        "entries",
        "holes",
        "snapshots",
        "parity",
        "gap",
        "pruned",
        "deduplication",
        "deltas",
        "codec-lzw",
        "filter-code",
    ] {
        let archive = format!("{}/testdata/valid/{name}.lza", env!("CARGO_MANIFEST_DIR"));
        let script = format!(
            "rm -rf out; lzar x {archive} -C out || :; mount {archive}; rsync -nrlci --delete --specials --devices --max-size 64M out/ m/latest/; unmount"
        );
        assert_eq!(run(&sandbox, &script).succeeds().stdout(), "", "{name}");
    }
}

#[test]
#[ignore = "needs FUSE and root"]
fn damage_gives_an_error_and_exit_3() {
    for (kind, failing) in [(1, "cat m/latest/d/first"), (2, "ls m/latest/d")] {
        let sandbox = Sandbox::new();
        sandbox.shell("mkdir d; seq 9999 > d/first; lzar c a.lza d; echo second > d/second; lzar a a.lza d").succeeds();
        let mut bytes = sandbox.read("a.lza");
        let head = memchr::memmem::find(&bytes, &[0xf7, b'z', b'f', kind]).unwrap();
        bytes[head + 30] ^= 1;
        sandbox.write("a.lza", bytes);
        let script = format!(
            "mount a.lza; ! {failing} > /dev/null || exit 9; cat m/latest/d/second; unmount"
        );
        assert_eq!(
            run(&sandbox, &script).exits(3).says("Input/output error").says("is damaged").stdout(),
            "second\n"
        );
    }
}

#[test]
#[ignore = "needs FUSE and root"]
fn other_users_get_in_only_if_allowed_and_a_signal_frees_a_busy_folder() {
    let sandbox = Sandbox::new();
    let script = "
        chmod 755 .; mkdir d; echo open > d/open; echo private > d/private; chmod 600 d/private; lzar c a.lza d
        other() { setpriv --reuid 65534 --regid 65534 --clear-groups cat m/latest/d/$1 2> /dev/null || echo refused; }
        mount a.lza; other open; unmount; mount a.lza --allow-other; other open; other private
        exec 3< m/latest/d/open; kill -TERM $pid; wait $pid; ls m; touch m/x; lzar mount a.lza m";
    assert_eq!(
        run(&sandbox, script).exits(2).says("not empty").stdout(),
        "refused\nopen\nrefused\n"
    );
}

#[test]
#[ignore = "needs FUSE, fusermount3 and root"]
fn an_ordinary_user_mounts_it_and_reads_all() {
    let sandbox = Sandbox::new();
    // Some systems keep the device from ordinary users, so this test has one of its own.
    let script = format!(
        "chmod 755 .; mkdir -p d m bin; echo private > d/private; chmod 600 d/private; lzar c a.lza d; chown 65534 m a.lza
        cp $(command -v lzar) bin; PATH=$PWD/bin:$PATH; mkdir dev; command mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; command mount --bind dev/fuse /dev/fuse
        {HELPERS}
        AS='setpriv --reuid 65534 --regid 65534 --clear-groups'; mount a.lza; $AS cat m/latest/d/private; kill -TERM $pid; wait $pid; ls m"
    );
    sandbox.write("script", script);
    assert_eq!(sandbox.shell("unshare -m bash -eu script").succeeds().stdout(), "private\n");
}

#[test]
#[ignore = "needs FUSE and root"]
fn a_backup_leaves_out_a_mounted_archive_unless_that_is_what_it_is_told_to_store() {
    let script = "echo 1 > file; lzar c a.lza file; mount a.lza; lzar a a.lza . --sync
        lzar c b.lza m/latest/; lzar l a.lza; lzar l b.lza; unmount";
    assert_eq!(
        run(&Sandbox::new(), script).succeeds().lines(),
        ["file", "m/latest", "m/latest/file"]
    );
}

#[test]
#[ignore = "needs FUSE and root"]
fn a_mount_claims_no_permission_that_its_entries_lack() {
    let sandbox = Sandbox::new();
    let script = "
        mkdir -m 700 d; cd d; touch plain program; chmod 644 plain; chmod 755 program; mkdir folder; cd ..; lzar c a.lza -C d .
        for flag in '' --allow-other; do
            mount a.lza $flag; ls m/snapshots > /dev/null; stat -c %a m/snapshots/1
            for name in plain program folder; do for test in r w x; do test -$test m/latest/$name && printf $test || printf -; done; echo; done
            unmount
        done";
    assert_eq!(run(&sandbox, script).succeeds().lines(), ["700", "r--", "r-x", "r-x"].repeat(2));
}
