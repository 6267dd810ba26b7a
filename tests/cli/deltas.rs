//! A changed file costs its changes, and comes back whole by every way of reading it.
#![cfg(target_os = "linux")]

use std::fs;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;

use crate::common::{Random, Sandbox};

/// An archive of the folder `dir`.
struct Nights {
    sandbox: Sandbox,
    random: Random,
}

impl Nights {
    fn new(seed: u64) -> Self {
        Self { sandbox: Sandbox::new(), random: Random::new(seed) }
    }

    /// Runs a script, and gives the bytes that it adds to the archive.
    fn cost_of(&self, script: &str) -> u64 {
        let before = self.sandbox.path("a.lza").metadata().map_or(0, |status| status.len());
        self.sandbox.shell(script).succeeds();
        self.sandbox.size("a.lza") - before
    }

    /// Stores a version of a file, checks that it comes back, and gives its cost.
    fn store(&self, name: &str, content: &[u8], flags: &str) -> u64 {
        self.sandbox.write(format!("dir/{name}"), content);
        let cost = self.cost_of(&format!("lzar a a.lza dir --sync {flags}"));
        self.sandbox.shell(&format!("lzar cat a.lza dir/{name} | cmp - dir/{name}")).succeeds();
        cost
    }

    /// Overwrites eight bytes in each of so many places.
    fn scatter(&mut self, content: &mut [u8], edits: usize) {
        for _ in 0..edits {
            let at = self.random.below(content.len() - 8);
            content[at..at + 8].copy_from_slice(&self.random.bytes(8));
        }
    }

    /// Stores a file and then a version in which no chunk is intact, which it returns.
    fn without_anchors(&mut self, name: &str, length: usize) -> Vec<u8> {
        let mut content = self.random.bytes(length);
        self.store(name, &content, "");
        content.iter_mut().step_by(50_000).for_each(|byte| *byte ^= 1);
        self.store(name, &content, "");
        content
    }
}

#[test]
fn each_kind_of_edit_costs_little_more_than_its_new_bytes() {
    for length in [20_000, 2_000_000] {
        let mut nights = Nights::new(1);
        let old = nights.without_anchors("file", length);
        let (new, third) = (nights.random.bytes(300), length / 3);
        let (first, second, last) = (&old[..third], &old[third..2 * third], &old[2 * third..]);
        let versions: [(&str, &[&[u8]]); 8] = [
            ("overwritten", &[first, &new, &second[300..], last]),
            ("inserted", &[first, &new, second, last]),
            ("prepended", &[&new, &old]),
            ("appended", &[&old, &new]),
            ("deleted", &[first, last]),
            ("beheaded", &[last]),
            ("moved forward", &[second, last, first]),
            ("moved back", &[last, &new, first, second]),
        ];
        let archive = nights.sandbox.read("a.lza");
        for (what, parts) in versions {
            nights.sandbox.write("a.lza", &archive);
            let cost = nights.store("file", &parts.concat(), "");
            assert!(cost < 1200, "{what} in {length} bytes costs {cost}");
        }
    }
}

#[test]
fn small_pieces_that_are_shuffled_are_found() {
    let mut nights = Nights::new(2);
    let old = nights.random.bytes(3 << 20);
    nights.store("file", &old, "");
    let mut pieces: Vec<&[u8]> = old.chunks(4096).collect();
    (1..pieces.len()).for_each(|last| pieces.swap(last, nights.random.below(last + 1)));
    let cost = nights.store("file", &pieces.concat(), "");
    assert!(cost < 30_000, "{cost}");
}

#[test]
fn without_deltas_a_changed_chunk_is_stored_whole() {
    let mut nights = Nights::new(3);
    let mut content = nights.random.bytes(50_000);
    nights.store("file", &content, "");
    nights.scatter(&mut content, 1);
    assert!(nights.store("file", &content, "--no-delta") > 50_000);
    nights.scatter(&mut content, 1);
    assert!(nights.store("file", &content, "") < 700);
}

#[test]
fn a_stream_builds_on_its_own_name_or_on_that_of_another_date() {
    let mut nights = Nights::new(4);
    let mut content = nights.random.bytes(600_000);
    nights.sandbox.write("other", nights.random.bytes(600_000));
    nights.cost_of("lzar c a.lza other");
    let names =
        ["dump-2026-01-09.sql", "dump-2026-01-09.sql", "dump-2026-01-10.sql", "tuesday.sql"];
    for (night, name) in names.into_iter().enumerate() {
        nights.scatter(&mut content, 30);
        nights.sandbox.write("dump", &content);
        let cost = nights.cost_of(&format!("lzar a a.lza --stdin-name {name} < dump"));
        assert!(night == 0 || cost < 2000, "{name} costs {cost}");
        nights.sandbox.shell(&format!("lzar cat a.lza {name} | cmp - dump")).succeeds();
    }
}

#[test]
#[ignore = "takes long"]
fn a_file_that_is_renamed_rotated_or_copied_and_also_changed_is_found() {
    let scripts = [
        "mv dir/log dir/unrelated; echo more >> dir/unrelated",
        "echo more >> dir/log; mv dir/log dir/log.1; seq 400 > dir/log",
        "echo more >> dir/log; cp dir/log dir/log.1; : > dir/log",
        "mkdir dir/sub; { echo more; cat dir/log; } > dir/sub/log",
        "{ echo more; cat dir/log; } > dir/unrelated; rm dir/log",
        "cp dir/log dir/copy",
        "cp -a dir/log dir/copy; touch -r dir/log dir/decoy",
    ];
    for length in [60_000, 900_000] {
        for script in scripts {
            let mut nights = Nights::new(5);
            for name in ["dir/log.1", "dir/decoy"] {
                nights.sandbox.write(name, nights.random.bytes(length / 2));
            }
            nights.without_anchors("log", length);
            let cost =
                nights.cost_of(&format!("{script}; lzar a a.lza dir --sync; lzar diff a.lza"));
            assert!(cost < 2500, "`{script}` costs {cost} with {length} bytes");
        }
    }
}

#[test]
fn the_next_release_of_a_tree_builds_on_the_last_among_unrelated_files() {
    let mut nights = Nights::new(17);
    let mut files: Vec<_> = (0..60).map(|_| nights.random.text(8000)).collect();
    let write = |nights: &Nights, release: &str, files: &[Vec<u8>]| {
        for (file, index) in files.iter().zip(0..) {
            nights.sandbox.write(format!("dir/tool-{release}/src/part{index}.c"), file);
        }
    };
    write(&nights, "1.9", &files);
    let first = nights.cost_of("lzar a a.lza dir");
    files.iter_mut().for_each(|file| nights.scatter(file, 1));
    write(&nights, "1.10", &files);
    (0..50).for_each(|index| nights.sandbox.write(format!("dir/new/part{index}.c"), [index; 8000]));
    let second = nights.cost_of("lzar a a.lza dir; lzar diff a.lza");
    assert!(second < first / 15, "{second} after {first}");
}

#[test]
#[ignore = "takes long"]
fn a_copy_of_a_folder_of_patched_files_costs_only_their_entries() {
    for copy in ["cp -a", "cp -r"] {
        let mut nights = Nights::new(18);
        for index in 0..12 {
            nights.without_anchors(&format!("old/{index}"), 450_000);
        }
        let cost =
            nights.cost_of(&format!("{copy} dir/old dir/new; lzar a a.lza dir; lzar diff a.lza"));
        assert!(cost < 4000, "{copy} costs {cost}");
    }
}

#[test]
fn edits_to_content_that_a_file_has_twice_are_cheap_too() {
    let mut nights = Nights::new(19);
    let mut half = nights.random.bytes(1 << 20);
    nights.store("file", &half.repeat(2), "");
    nights.scatter(&mut half, 100);
    let cost = nights.store("file", &half.repeat(2), "");
    assert!(cost < 4000, "{cost}");
}

#[test]
fn hard_links_that_are_added_one_by_one_stay_linked() {
    let mut nights = Nights::new(20);
    nights.sandbox.shell("mkdir dir; touch dir/a; ln dir/a dir/b").succeeds();
    let mut content = nights.without_anchors("a", 900_000);
    nights.scatter(&mut content, 5);
    nights.sandbox.write("dir/a", content);
    nights.cost_of(
        "lzar a a.lza dir/a; lzar a a.lza dir/b; lzar x a.lza -C out; test out/dir/a -ef out/dir/b",
    );
}

#[test]
fn what_a_rewrite_has_put_together_deduplicates_again() {
    let mut nights = Nights::new(21);
    let mut content = nights.without_anchors("file", 6 << 20);
    nights.sandbox.shell("lzar prune a.lza --keep-last 1; cp a.lza pruned.lza").succeeds();
    nights.sandbox.shell("touch x; lzar a a.lza x; lzar delete a.lza x --all-snapshots").succeeds();
    nights.scatter(&mut content, 1);
    let cost = nights.store("file", &content, "--no-delta");
    assert!(cost < 1 << 20, "{cost}");
    // `prune` leaves the file in its pieces, where a delta finds them.
    nights.sandbox.shell("mv pruned.lza a.lza").succeeds();
    let cost = nights.store("file", &content, "");
    assert!(cost < 5000, "{cost}");
}

#[test]
fn a_chunk_that_is_intact_leads_to_the_file_that_it_came_from() {
    let mut nights = Nights::new(6);
    let mut content = nights.random.bytes(2 << 20);
    nights.sandbox.write("dir/large.a", [content.clone(), nights.random.bytes(1 << 20)].concat());
    nights.sandbox.write("dir/decoy.b", nights.random.bytes(2 << 20));
    nights.cost_of("lzar c a.lza dir");
    nights.scatter(&mut content[1 << 20..], 50);
    let archive = nights.sandbox.read("a.lza");
    // With a rescan, the intact chunks are known from the other file before this one is read.
    for flag in ["", "--rescan"] {
        nights.sandbox.write("a.lza", &archive);
        assert!(nights.store("part.b", &content, flag) < 3000, "{flag}");
    }
}

#[test]
fn a_file_that_changed_throughout_costs_what_it_does_without_deltas() {
    let kinds: [fn(&mut Random) -> Vec<u8>; 3] = [
        |random| random.bytes(1 << 20),
        |random| random.text(1 << 20),
        |random| {
            let line = |_| {
                let (id, took) = (random.below(1 << 30), random.below(999));
                format!(
                    "{id} GET /api/v2/orders?expand=items,customer HTTP/1.1 200 {took} ms Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101\n"
                )
            };
            (0..9000).map(line).collect::<String>().into_bytes()
        },
    ];
    for kind in kinds {
        let mut nights = Nights::new(7);
        let [old, new] = [(); 2].map(|()| kind(&mut nights.random));
        nights.store("file", &old, "");
        let archive = nights.sandbox.read("a.lza");
        let with = nights.store("file", &new, "");
        nights.sandbox.write("a.lza", archive);
        let without = nights.store("file", &new, "--no-delta");
        assert!(with * 100 <= without * 101, "{with} against {without}");
    }
}

#[test]
fn a_block_that_decodes_slowly_is_not_searched() {
    let mut nights = Nights::new(8);
    let mut content = nights.random.text(20_000);
    nights.store("file", &content, "-9");
    nights.scatter(&mut content, 1);
    assert!(nights.store("file", &content, "") > 3000);
    nights.scatter(&mut content, 1);
    assert!(nights.store("file", &content, "") < 500);
}

#[test]
fn no_delta_leans_on_a_rotten_block_and_a_rescan_replaces_one() {
    for (edits, flag) in [(1, ""), (0, "--rescan")] {
        let mut nights = Nights::new(9);
        let mut content = nights.without_anchors("file", 600_000);
        let mut bytes = nights.sandbox.read("a.lza");
        bytes[300_000] ^= 1;
        nights.sandbox.write("a.lza", &bytes);
        nights.scatter(&mut content, edits);
        nights.sandbox.write("dir/file", &content);
        nights.sandbox.lzar(&format!("a a.lza dir {flag} --strict")).exits(2).says("damaged");
        assert!(nights.sandbox.read("a.lza") == bytes);
        nights.sandbox.lzar(&format!("a a.lza dir {flag}")).succeeds().says("caution");
        nights.sandbox.shell("lzar cat a.lza dir/file | cmp - dir/file").succeeds();
        nights.sandbox.shell("lzar prune a.lza --keep-last 1; lzar diff a.lza").succeeds();
    }
}

#[test]
fn a_patched_file_that_is_read_again_keeps_its_entry_and_its_links() {
    let mut nights = Nights::new(10);
    nights.sandbox.shell("mkdir dir; touch dir/large; ln dir/large dir/link").succeeds();
    nights.without_anchors("large", 900_000);
    nights.without_anchors("small", 9000);
    assert_eq!(nights.sandbox.lzar("a a.lza dir --rescan --json").json()[0]["entries"], 0);
    nights.sandbox.shell("lzar x a.lza -C out; test out/dir/large -ef out/dir/link").succeeds();
    assert_eq!(nights.sandbox.tree("out/dir"), nights.sandbox.tree("dir"));
}

#[test]
#[ignore = "takes long"]
fn a_long_history_stays_cheap_and_prune_leaves_a_few_bytes_for_each_edit() {
    let mut nights = Nights::new(11);
    let mut content = nights.random.text(200_000);
    let fresh = nights.store("file", &content, "");
    let mut versions = Vec::new();
    let mut night = || {
        nights.scatter(&mut content, 40);
        nights.sandbox.write("dir/file", &content);
        versions.push(content.clone());
        nights.cost_of("lzar a a.lza dir")
    };
    let costs: Vec<u64> = (0..70).map(|_| night()).collect();
    // A list that was never cut short would by now cost a quarter of a fresh copy each night.
    let lately = costs[40..].iter().sum::<u64>() / 30;
    assert!(lately < fresh / 7, "{lately} of {fresh}: {costs:?}");

    nights.sandbox.shell("lzar prune a.lza --keep-last 3; lzar c fresh.lza dir").succeeds();
    let fresh = nights.sandbox.size("fresh.lza");
    // The file stays in its pieces. Each edit has made two, which must be listed and compress worse.
    let in_pieces = fresh + 70 * 40 * 14;
    assert!(nights.sandbox.size("a.lza") < in_pieces + costs[68] + costs[69]);
    for number in 69..=71 {
        let run = nights.sandbox.lzar(&format!("cat a.lza dir/file --snapshot {number}"));
        assert!(run.succeeds().output.stdout == versions[number - 2]);
    }
    nights.sandbox.lzar("prune a.lza --keep-last 1").succeeds();
    assert!(nights.sandbox.size("a.lza") < in_pieces);
    let rewrite = "touch x; lzar a a.lza x; lzar delete a.lza x --all-snapshots";
    nights.sandbox.shell(&format!("{rewrite}; lzar prune a.lza --keep-last 1")).succeeds();
    assert!(nights.sandbox.size("a.lza") * 100 <= fresh * 101);
    nights.scatter(&mut content, 1);
    assert!(nights.store("file", &content, "") < 800);
}

#[test]
fn prune_erases_the_bytes_that_a_delta_has_replaced() {
    let mut nights = Nights::new(12);
    let mut content = nights.random.bytes(100_000);
    let secret = content[5000..5016].to_vec();
    nights.store("file", &content, "");
    content[5000..5016].fill(0);
    nights.store("file", &content, "");
    let holds = || nights.sandbox.read("a.lza").windows(16).any(|window| window == secret);
    assert!(holds());
    nights.sandbox.lzar("prune a.lza --keep-last 1").succeeds();
    assert!(!holds());
}

#[test]
fn a_file_of_many_extents_and_holes_comes_back_by_every_way() {
    let mut nights = Nights::new(13);
    let mut data = nights.random.bytes(2 << 20);
    fs::create_dir(nights.sandbox.path("dir")).unwrap();
    for _ in 0..4 {
        let file = fs::File::create(nights.sandbox.path("dir/file")).unwrap();
        file.write_all_at(&data[..1 << 20], 1 << 20).unwrap();
        file.write_all_at(&data[1 << 20..], 3 << 20).unwrap();
        file.set_len(5 << 20).unwrap();
        nights.cost_of("lzar a a.lza dir");
        nights.scatter(&mut data, 1500);
    }
    assert!(nights.sandbox.size("a.lza") < 2_300_000);
    let script = "lzar t a.lza; lzar diff a.lza; lzar cat a.lza dir/file | cmp - dir/file
        lzar x a.lza -C out; cmp out/dir/file dir/file; lzar x a.lza -C out
        test $(stat -c %b out/dir/file) -le $(stat -c %b dir/file)
        lzar export a.lza a.tar; lzar import b.lza a.tar; lzar diff b.lza";
    nights.sandbox.shell(script).succeeds();
    let script = "printf x | dd of=out/dir/file seek=9 bs=1 conv=notrunc; lzar x a.lza -C out";
    nights.sandbox.shell(script).exits(1).says("differs");

    let content = nights.sandbox.read("dir/file");
    let archive = lzar::Archive::open(nights.sandbox.path("a.lza"), &Default::default()).unwrap();
    let snapshot = archive.snapshot(None).unwrap();
    let mut reader = snapshot.open("dir/file").unwrap();
    let mut found = Vec::new();
    reader.read_to_end(&mut found).unwrap();
    assert!(found == content);
    for _ in 0..200 {
        let (at, mut found) = (nights.random.below(content.len() - 9000), [0; 9000]);
        reader.seek(SeekFrom::Start(at as u64)).unwrap();
        reader.read_exact(&mut found).unwrap();
        assert!(found == content[at..at + 9000]);
    }

    let mut bytes = nights.sandbox.read("a.lza");
    bytes[1_500_000] ^= 1;
    nights.sandbox.write("a.lza", bytes);
    nights.sandbox.lzar("x a.lza -C damaged").exits(3).says("dir/file");
    assert!(nights.sandbox.tree("damaged/dir").is_empty());
}

#[test]
#[ignore = "takes long"]
fn a_small_file_does_not_come_to_lean_on_many_large_blocks() {
    let mut nights = Nights::new(14);
    let (mut content, mut ends) = (nights.random.bytes(100_000), vec![0]);
    for _ in 0..24 {
        nights.scatter(&mut content, 1);
        nights.sandbox.write("dir/noise", nights.random.bytes(14 << 20));
        ends.push(ends[ends.len() - 1] + nights.store("a-file", &content, ""));
    }
    // Without a bound, damage to the start of any night's data would lose the last version.
    let archive =
        fs::File::options().read(true).write(true).open(nights.sandbox.path("a.lza")).unwrap();
    let flip = |at: u64| {
        let mut byte = [0];
        archive.read_exact_at(&mut byte, at).unwrap();
        archive.write_all_at(&[!byte[0]], at).unwrap();
    };
    let is_needed = |start: &&u64| {
        flip(**start + 1000);
        let is_lost = !nights.sandbox.lzar("cat a.lza dir/a-file").output.status.success();
        flip(**start + 1000);
        is_lost
    };
    let needed = ends[..24].iter().filter(is_needed).count();
    assert!((2..=11).contains(&needed), "{needed}");
}

#[test]
#[ignore = "takes long"]
fn patches_that_do_not_fit_in_memory_together_are_read_all_the_same() {
    let mut nights = Nights::new(15);
    let mut content = nights.random.bytes(200 << 20);
    // Each night's new bytes fill blocks of 16 MiB or less, which are spread over the whole file.
    for night in 0..26 {
        nights.sandbox.write("dir/file", &content);
        assert!(nights.cost_of("lzar a a.lza dir -5") < 210 << 20);
        let new = nights.random.bytes(5 << 20);
        for (page, new) in content.chunks_mut(40 << 10).zip(new.chunks(1 << 10)) {
            page[night * 1500..][..1 << 10].copy_from_slice(new);
        }
    }
    let script = "lzar cat a.lza dir/file | cmp - dir/file
        TMPDIR=/nowhere lzar cat a.lza dir/file | cmp - dir/file
        TMPDIR=/nowhere lzar x a.lza -C out; cmp out/dir/file dir/file";
    nights.sandbox.shell(script).succeeds();
    let archive = lzar::Archive::open(nights.sandbox.path("a.lza"), &Default::default()).unwrap();
    let (snapshot, mut found) = (archive.snapshot(None).unwrap(), Vec::new());
    snapshot.open("dir/file").unwrap().read_to_end(&mut found).unwrap();
    assert!(found == nights.sandbox.read("dir/file"));
    nights
        .sandbox
        .shell("TMPDIR=/nowhere lzar prune a.lza --keep-last 1; lzar diff a.lza")
        .succeeds();
}

#[test]
#[ignore = "takes long"]
fn the_number_of_threads_changes_no_byte_of_a_delta() {
    let mut nights = Nights::new(16);
    let mut large = nights.random.text(40 << 20);
    let mut small: Vec<_> = (0..200).map(|_| nights.random.text(50_000)).collect();
    for night in 0..3 {
        nights.sandbox.write(format!("dir/large-{night}"), &large);
        small
            .iter()
            .zip(0..)
            .for_each(|(each, name)| nights.sandbox.write(format!("dir/{name}"), each));
        let script = "for j in 1 2 7; do lzar a $j.lza dir --reproducible -j$j; done
            cmp 1.lza 2.lza; cmp 1.lza 7.lza; lzar cat 1.lza 'dir/large*' | cmp - <(cat dir/large*)";
        nights.sandbox.shell(script).succeeds();
        nights.scatter(&mut large, 2000);
        large.rotate_left(17 << 20);
        small.iter_mut().step_by(3).for_each(|each| nights.scatter(each, 2));
    }
    nights.sandbox.shell("lzar c fresh.lza dir/large-0 dir/[0-9]*").succeeds();
    assert!(nights.sandbox.size("1.lza") * 100 < nights.sandbox.size("fresh.lza") * 103);
}
