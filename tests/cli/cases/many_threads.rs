//! With four threads or more, the workers read, cut and copy large files. That must change nothing but the time.

use std::os::unix::fs::FileExt;

use crate::common::{Random, Sandbox};

/// What one worker reads at a time.
const PIECE: usize = (2 << 20) - (384 << 10);

#[test]
fn files_that_end_or_have_holes_around_a_piece_give_the_same_bytes() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    for length in [PIECE, PIECE + 1, PIECE + 2, 2 * PIECE + 1] {
        sandbox.write(format!("dir/{length}"), random.bytes(length));
    }
    sandbox.write("dir/uncut", [random.bytes(100), vec![7; 3 * PIECE]].concat());
    let sparse = std::fs::File::create(sandbox.path("dir/sparse")).unwrap();
    for (offset, length) in [(1 << 20, 5 << 20), (8 << 20, 4096), (12 << 20, 4 << 20)] {
        sparse.write_all_at(&random.bytes(length), offset).unwrap();
    }
    sparse.set_len(20 << 20).unwrap();
    let script = "for j in 1 3 4 9; do lzar c $j.lza dir -1 --reproducible -j$j; cmp 1.lza $j.lza; done; lzar x 9.lza -C out";
    sandbox.shell(script).succeeds();
    assert!(sandbox.tree("out/dir") == sandbox.tree("dir"));
}

#[test]
fn a_file_is_cut_where_the_same_bytes_from_a_pipe_are() {
    let sandbox = Sandbox::new();
    sandbox.write("file", Random::new(2).bytes(5 * PIECE));
    sandbox.shell("cat file | lzar c a.lza --stdin-name piped; cp a.lza before; lzar a a.lza file --no-delta -j8").succeeds();
    assert!(sandbox.size("a.lza") < sandbox.size("before") + 1000);
}

#[test]
#[ignore = "takes long"]
fn parity_from_several_threads_is_the_same_and_mends_sealed_blocks() {
    let sandbox = Sandbox::new();
    sandbox.write("file", Random::new(3).bytes(50 << 20));
    let script = "for j in 1 6; do lzar c $j.lza file --recovery 3 --reproducible -j$j; done; cmp 1.lza 6.lza
        lzar c v.lza file --volume-size 8M --reproducible -j6; lzar a v.lza file --recovery 3 --reproducible -j6; lzar t v.lza
        export LZAR_PASSWORD=secret; lzar c e.lza file --recovery 3 --encrypt -j6; cp e.lza whole
        dd if=/dev/zero of=e.lza bs=64K seek=300 count=9 conv=notrunc status=none
        lzar repair e.lza -o mended; cmp mended whole; lzar cat mended file | cmp - file";
    sandbox.shell(script).succeeds();
}

#[test]
#[ignore = "needs strace"]
fn a_piece_that_cannot_be_read_costs_only_its_file_and_one_that_can_on_a_second_try_costs_nothing()
{
    let sandbox = Sandbox::new();
    sandbox.write("dir/large", Random::new(4).bytes(12 * PIECE));
    sandbox.write("dir/other", Random::new(5).bytes(3 * PIECE));
    for threads in [1, 8] {
        let create = |when: &str| {
            let faults = format!(
                r#"strace -f -o /dev/null -P "$PWD/dir/large" -e inject=pread64:error=EIO:when={when}"#
            );
            sandbox.shell(&format!("{faults} lzar c --force a.lza dir -j{threads}"))
        };
        create("2+").exits(1).says("dir/large: cannot read");
        sandbox
            .shell("lzar t a.lza; lzar cat a.lza 'dir/*' --exclude large | cmp - dir/other")
            .succeeds();
        // Each thread counts its own calls, and the calling thread's second may be the one that tries again.
        if threads == 1 {
            create("2").succeeds();
            sandbox.shell("lzar cat a.lza dir/large | cmp - dir/large").succeeds();
        }
    }
}
