//! No archive makes a reader take much memory or repeat its work.

use super::forge::{Entry, Extent, Forge, counted, id, packed, varint};
use crate::common::frames::{BLOCK, CATALOG, KEY_FRAME, LEDGER};
use crate::common::{Random, Sandbox};

/// The limits on memory and processor time kill a reader that believes the archive.
fn assert_refused_cheaply(what: &str, archive: &[u8]) {
    let sandbox = Sandbox::new();
    sandbox.write("a.lza", archive);
    for command in ["l a.lza", "t a.lza", "x a.lza -C out", "export a.lza -"] {
        let run = sandbox
            .shell(&format!("ulimit -d 32768 -t 10; LZAR_PASSWORD=secret lzar -j1 {command}"));
        assert_eq!(run.output.status.code(), Some(3), "{what}: {command}: {}", run.stderr());
    }
    assert_eq!(sandbox.names_in("out"), [""; 0], "{what}");
}

/// The length is claimed by the head, by the table, or by both.
fn assert_payload_refused_cheaply(length: u64) {
    for lengths in [[Some(length), None], [None, Some(length)], [Some(length); 2]] {
        let archive = Forge::new().frame_claiming(CATALOG, b"short", lengths).commit();
        assert_refused_cheaply("payload", &archive);
    }
}

#[test]
fn lengths_past_the_limits_are_refused() {
    for length in [(1 << 28) + 1025, 1 << 40, u64::MAX] {
        assert_payload_refused_cheaply(length);
        assert_refused_cheaply(
            "catalog",
            &Forge::new().frame(CATALOG, &packed(b"short", length)).commit(),
        );
        let file = Entry { extents: vec![Extent::Data(0, 0..5)], ..Entry::file("file") };
        assert_refused_cheaply(
            "block",
            &Forge::new().frame(BLOCK, &packed(b"short", length)).catalog(&[file]).commit(),
        );
    }
}

#[test]
fn a_payload_within_the_limit_but_past_the_end_of_the_file_is_not_allocated() {
    assert_payload_refused_cheaply(1 << 28);
}

#[test]
fn counts_past_the_limits_are_refused() {
    for count in [(1 << 23) + 1, 1 << 40, u64::MAX] {
        for (what, fields) in [
            ("owners", vec![1, 0, count]),
            ("blocks", vec![1, 0, 0, count]),
            ("column", vec![1, 0, 0, 0, count]),
        ] {
            let catalog: Vec<u8> = fields.into_iter().flat_map(varint).collect();
            assert_refused_cheaply(what, &Forge::new().stored(CATALOG, &catalog).commit());
        }
        let attributes = Entry { type_bits: 0x11, details: varint(count), ..Entry::file("file") };
        assert_refused_cheaply("attributes", &Forge::new().catalog(&[attributes]).commit());
        assert_refused_cheaply(
            "items",
            &Forge::new().end_pack(&[1, 1, 0, count].map(varint).concat()),
        );
        assert_refused_cheaply("dropped", &Forge::new().frame(LEDGER, &varint(count)).commit());
        assert_refused_cheaply(
            "runs",
            &Forge::new().commit_naming([&varint(count), &[0], &[0], &[0], &[0]]),
        );
    }
    let records: Vec<_> = (0..=1 << 16).map(|number| Entry::file(number.to_string())).collect();
    assert_refused_cheaply("records", &Forge::new().catalog(&records).commit());
}

#[test]
fn a_commit_that_names_millions_of_missing_frames_is_refused() {
    for count in [1 << 26, (1 << 26) + 1, 1 << 40] {
        let set = [vec![1], id(9), varint(count)].concat();
        for place in 0..4 {
            let sets = [0, 1, 2, 3, 4].map(|at| if at == place { &set[..] } else { &[0] });
            assert_refused_cheaply(
                &format!("{count} in set {place}"),
                &Forge::new().commit_naming(sets),
            );
        }
    }
}

#[test]
fn entries_past_the_limits_are_refused() {
    let attribute = |name: &[u8], value| Entry {
        type_bits: 0x11,
        details: [vec![1], counted(name), value].concat(),
        ..Entry::file("file")
    };
    for (what, entry) in [
        ("name", Entry::file(vec![b'n'; 1 << 16])),
        ("depth", Entry::file("d/".repeat(4096) + "file")),
        ("link target", Entry::symlink("link", &"t".repeat(1 << 16))),
        ("attribute name", attribute(&[b'a'; 256], counted(b""))),
        ("attribute value", attribute(b"user.a", varint(1 << 32))),
        ("size", Entry { extents: vec![Extent::Hole(1 << 62); 4], ..Entry::file("file") }),
        ("mode", Entry { mode: 0o10000, ..Entry::file("file") }),
    ] {
        assert_refused_cheaply(what, &Forge::new().catalog(&[entry]).commit());
    }
}

#[test]
fn key_derivation_costs_past_the_limits_are_refused() {
    for costs in [[(1 << 20) + 1, 1, 1], [u32::MAX, 1, 1], [16_384, u32::MAX, 1], [1 << 20, 1, 17]]
    {
        let key = [costs.map(u32::to_le_bytes).as_flattened(), &[0; 88]].concat();
        assert_refused_cheaply("costs", &Forge::with_header(2, 1).frame(KEY_FRAME, &key).commit());
    }
}

#[test]
fn max_size_refuses_a_small_archive_that_unpacks_to_much() {
    let sandbox = Sandbox::new();
    let mut forge = Forge::new();
    let file = forge.file("bomb", &[7; 1 << 16]);
    let bomb = Entry { extents: vec![file.extents[0].clone(); 1 << 14], ..file };
    sandbox.write("a.lza", forge.catalog(&[bomb]).commit());
    for command in ["x a.lza -C out", "t a.lza", "cat a.lza bomb", "export a.lza out.tar"] {
        sandbox.lzar(&format!("{command} --max-size 100M")).exits(2).says("--max-size");
    }
    assert_eq!(sandbox.names_in("."), ["a.lza"]);
}

#[test]
#[ignore = "needs a gigabyte of disk, and a kernel that counts each process's reads"]
fn a_file_of_shuffled_pieces_takes_bounded_memory_and_reads_each_block_once() {
    const BLOCKS: usize = 80;
    const BLOCK_LENGTH: usize = 4 << 20;
    const PIECE: usize = 64 << 10;
    let (sandbox, mut random, mut forge) = (Sandbox::new(), Random::new(1), Forge::new());
    let data = random.bytes(BLOCKS * BLOCK_LENGTH);
    for block in data.chunks(BLOCK_LENGTH) {
        forge.stored(BLOCK, block);
    }
    let mut starts: Vec<_> = (0..data.len()).step_by(PIECE).collect();
    (1..starts.len()).for_each(|index| starts.swap(index, random.below(index + 1)));
    let content =
        starts.iter().map(|&start| &data[start..start + PIECE]).collect::<Vec<_>>().concat();
    let extent = |start: usize| {
        let within = (start % BLOCK_LENGTH) as u64;
        Extent::Data(start / BLOCK_LENGTH, within..within + PIECE as u64)
    };
    let file = Entry {
        extents: starts.into_iter().map(extent).collect(),
        crc: crc32fast::hash(&content),
        ..Entry::file("file")
    };
    sandbox.write("a.lza", forge.catalog(&[file]).commit());

    // Output in order has to park blocks in a temporary file, and so reads the data a second time.
    for (command, passes) in [
        ("t a.lza", 1),
        ("x a.lza -C out", 1),
        ("cat a.lza file > printed", 2),
        ("export a.lza -", 2),
    ] {
        let read = sandbox.bytes_read_by(&format!("ulimit -d 200000; lzar -j2 {command}"));
        assert!(
            (data.len()..passes * data.len() + BLOCK_LENGTH).contains(&(read as usize)),
            "{command} read {read} bytes"
        );
    }
    assert!(sandbox.read("out/file") == content && sandbox.read("printed") == content);
}
