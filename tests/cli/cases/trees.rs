//! A tree with every kind of entry and metadata, and the comparison of two such trees.

use crate::common::Sandbox;

/// Makes the folder `tree`. Needs root, `acl`, `attr` and `setcap`.
pub fn make_every_feature(sandbox: &Sandbox) {
    let script = r#"
        mkdir tree && cd tree
        long=$(printf 'long-%.0s' {1..40})
        mkdir -p empty sticky shared/inherited locked/inner "$long/$long"
        seq 50000 > text
        : > nothing
        for name in $'new\nline' $'caf\xc3\xa9' $'cafe\xcc\x81' $'\xff\xfe' 'back\slash' ' a b ' -dash \
            "$long/$long/file" "$long/$long/"$'\xff' "$long/$long/"$'e\xcc\x81' locked/inner/file; do
            echo "$name" > "./$name"
        done

        ln text second && ln text "$long/third" && ln "$long/$long/file" zlink
        ln -s text near && ln -s /no/such/file far && ln -s "$long/$long/file" distant
        ln -P near near-again
        mkfifo fifo && mknod null c 1 3 && mknod disk b 259 70000

        truncate -s 5M all-hole hole-first && echo data >> hole-first
        echo data > hole-last && truncate -s 5M hole-last
        for place in {1..40}; do
            echo "$place" | dd of="$long/many-holes" bs=64K seek="$place" conv=notrunc status=none
        done

        echo program > program && chown 4242:4343 program && chmod 6750 program
        setfacl -m u:daemon:rx,u:4444:r,g:adm:rwx,g::-,m::rx program
        setcap cap_net_raw+ep program
        setfattr -n user.note -v 'two words' program
        setfattr -n user.binary -v 0x000a3d00ff text && setfattr -n user.empty text
        setfattr -n user.folder -v yes shared && setfattr -n trusted.secret -v 1 nothing
        echo before > shared/plain
        setfacl -m u:bin:rwx -m d:u:bin:rwx,d:g:4545:rx shared && chmod g+s shared
        echo after > shared/inherited/file && echo after > shared/with-acl
        chown daemon:adm nothing fifo && chown -h 3000000000:3000000001 far
        chmod 1777 sticky && chmod 444 locked/inner/file && chmod 555 locked/inner locked

        touch -d @-86400 nothing && touch -d @0 empty && touch -d @9000000000.5 hole-last
        touch -h -d '2001-02-03 04:05:06.123456789' near shared locked
    "#;
    sandbox.shell(script).succeeds();
}

/// Needs `rsync`. Times are compared to the nanosecond.
#[track_caller]
pub fn assert_same_tree(sandbox: &Sandbox, expected: &str, found: &str) {
    // rsync sees the links that `found` lacks, but only the other direction shows extra ones.
    for (from, to) in [(expected, found), (found, expected)] {
        let run =
            sandbox.shell(&format!("rsync -naHAXci --delete --modify-window=-1 {from}/ {to}/"));
        assert_eq!(run.succeeds().stdout(), "", "{to} differs from {from}");
    }
}

/// Checks the sparse files of [`make_every_feature`], which rsync takes for their dense equals.
#[track_caller]
pub fn assert_holes_kept(sandbox: &Sandbox, tree: &str) {
    let run = sandbox.shell(&format!("du -k {tree}/*hole* {tree}/long*/many-holes | cut -f1"));
    let kibibytes: Vec<u64> =
        run.succeeds().lines().iter().map(|line| line.parse().unwrap()).collect();
    assert!(
        kibibytes.len() == 4 && kibibytes.iter().all(|&size| size < 512),
        "{tree}: {kibibytes:?}"
    );
}
