//! Holes, and sizes and offsets past 32 bits.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::MetadataExt;

use crate::common::{Random, Sandbox};

const GIBIBYTE: u64 = 1 << 30;

const SPARSE_FILES: &str = "mkdir tree; cd tree; truncate -s 1G all-hole
    truncate -s $((2**30 - 5)) hole-first; echo last >> hole-first
    echo first > hole-last; truncate -s 1G hole-last";

#[test]
#[ignore = "takes long"]
fn gibibyte_files_keep_their_bytes_and_their_holes() {
    let sandbox = Sandbox::new();
    sandbox.shell(SPARSE_FILES).succeeds();
    sandbox.round_trip();
    assert!(sandbox.size("a.lza") < 2000);
    for name in ["all-hole", "hole-first", "hole-last"] {
        let restored = sandbox.status(&format!("out/tree/{name}"));
        assert!(
            restored.len() == GIBIBYTE && restored.blocks() * 512 < 1 << 20,
            "{name}: {restored:?}"
        );
        sandbox.shell(&format!("cmp tree/{name} out/tree/{name}")).succeeds();
    }
}

#[test]
#[ignore = "needs a kernel that counts each process's reads"]
fn no_command_reads_a_hole() {
    let sandbox = Sandbox::new();
    sandbox.shell(SPARSE_FILES).succeeds();
    let script = "lzar c a.lza tree; lzar t a.lza; lzar x a.lza -C out; lzar x a.lza -C out
        lzar diff a.lza -C out; lzar a --rescan a.lza tree; lzar export a.lza - | lzar import b.lza -";
    assert!((1..1 << 20).contains(&sandbox.bytes_read_by(script)));
}

#[test]
fn a_sparse_file_one_byte_past_four_gibibytes_is_exact() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("mkdir tree; printf a > tree/big; truncate -s 4G tree/big; printf z >> tree/big")
        .succeeds();
    sandbox.round_trip();
    assert_eq!(sandbox.size("out/tree/big"), 4 * GIBIBYTE + 1);
    assert_eq!(sandbox.output_of("head -c2 out/tree/big; tail -c2 out/tree/big"), "a\0\0z");
    let listed = &sandbox.lzar("l --json a.lza tree/big").succeeds().json()[0];
    assert_eq!(listed["size"], 4 * GIBIBYTE + 1);
}

#[test]
#[ignore = "needs 8 GiB of disk"]
fn a_dense_file_past_four_gibibytes_and_the_entries_behind_it_are_exact() {
    let sandbox = Sandbox::new();
    let (mut random, mut digest) = (Random::new(1), blake3::Hasher::new());
    let mut file = File::create(sandbox.path("big")).unwrap();
    for length in std::iter::repeat_n(1 << 20, 4096).chain([1]) {
        let piece = random.bytes(length);
        digest.update(&piece);
        file.write_all(&piece).unwrap();
    }
    drop(file);
    sandbox.shell("echo same snapshot > late; lzar c -0 a.lza big late; rm big").succeeds();
    assert!(sandbox.size("a.lza") > 4 * GIBIBYTE);
    sandbox
        .shell("echo next snapshot > later; lzar a a.lza later; lzar t a.lza; lzar x a.lza -C out")
        .succeeds();
    assert_eq!(sandbox.output_of("cat out/late out/later"), "same snapshot\nnext snapshot");
    let restored = File::open(sandbox.path("out/big")).unwrap();
    assert_eq!(
        blake3::Hasher::new().update_reader(restored).unwrap().finalize(),
        digest.finalize()
    );
}
