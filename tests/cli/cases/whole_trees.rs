//! Real trees come back with no difference that rsync can find.

use super::trees::{assert_holes_kept, assert_same_tree, make_every_feature};
use crate::common::Sandbox;

fn assert_copy_comes_back(folder: &str) {
    let sandbox = Sandbox::new();
    sandbox.shell(&format!("cp -a {folder} tree")).succeeds();
    sandbox.round_trip();
    assert_same_tree(&sandbox, "tree", "out/tree");
}

#[test]
#[ignore = "needs root and rsync"]
fn a_copy_of_etc_comes_back() {
    assert_copy_comes_back("/etc");
}

#[test]
#[ignore = "needs root, rsync and gigabytes of disk"]
fn a_copy_of_usr_share_comes_back() {
    assert_copy_comes_back("/usr/share");
}

#[test]
#[ignore = "needs root, acl, attr, setcap and rsync"]
fn a_tree_with_every_feature_comes_back_by_every_route() {
    let sandbox = Sandbox::new();
    make_every_feature(&sandbox);
    sandbox.round_trip();
    let script = "lzar c - tree | lzar x - -C piped
        cp -a out again; lzar x a.lza -C again --overwrite
        mkdir inheriting; setfacl -m d:u:4646:rwx inheriting; lzar x a.lza -C inheriting
        mkdir rooted; lzar c root.lza -C tree .; lzar x root.lza -C rooted/tree
        export LZAR_PASSWORD=secret
        seq 99999 > extra; lzar c b.lza --encrypt --recovery 5 extra tree; lzar delete b.lza extra
        lzar a b.lza tree; lzar prune b.lza --keep-last 1; lzar x b.lza -C pruned";
    sandbox.shell(script).succeeds();
    for route in ["out", "piped", "again", "inheriting", "rooted", "pruned"] {
        assert_same_tree(&sandbox, "tree", &format!("{route}/tree"));
        assert_holes_kept(&sandbox, &format!("{route}/tree"));
    }
}
