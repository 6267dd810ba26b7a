//! `add` finds what is stored through indexes, which no snapshot needs and which keep nothing that was erased.

use crate::common::frames::{self, CATALOG, INDEX, SPARE};
use crate::common::{Random, Sandbox};

const LENGTH: usize = 50_000;

/// `a.lza` has snapshots of `d`, each with a chunk list of its own. Only the first has `d/large` and `d/small`,
/// which are now in `gone`. It is stored at level 0, so that its hints can be seen.
fn history(nights: usize) -> Sandbox {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    sandbox.write("d/large", random.bytes(10 * LENGTH));
    sandbox.write("d/small", random.bytes(LENGTH));
    sandbox.write("d/kept", random.bytes(LENGTH));
    sandbox.shell("lzar c a.lza d -0; mkdir gone; mv d/large d/small gone").succeeds();
    add_nights(&sandbox, 0..nights);
    sandbox
}

/// A hole makes two chunks of a small file.
fn add_nights(sandbox: &Sandbox, nights: std::ops::Range<usize>) {
    let script = format!(
        "for night in $(seq {} {}); do
            echo a$night > d/log; truncate -s 4M d/log; echo b$night >> d/log; lzar add a.lza d -0 --sync --no-delta
        done",
        nights.start + 1,
        nights.end
    );
    sandbox.shell(&script).succeeds();
}

fn written(sandbox: &Sandbox, command: &str) -> usize {
    let report = sandbox.lzar(&format!("{command} --json")).succeeds().json().remove(0);
    report["written"].as_u64().unwrap() as usize
}

fn indexes(sandbox: &Sandbox, archive: &str) -> Vec<Vec<u8>> {
    let bytes = sandbox.read(archive);
    frames::of_kind(&bytes, INDEX).iter().map(|frame| bytes[frame.payload()].to_vec()).collect()
}

fn has_hint_of(bytes: &[u8], content: &[u8]) -> bool {
    memchr::memmem::find(bytes, &crc32fast::hash(content).to_le_bytes()).is_some()
}

/// Damages all frames of these kinds that lie before the last index, so that reading one gives a notice.
fn spoil_covered(sandbox: &Sandbox, kinds: &[u8]) {
    let bytes = sandbox.read("a.lza");
    let end = frames::last(&bytes, INDEX).offset;
    let covered =
        frames::frames(&bytes).into_iter().filter(|it| it.offset < end && kinds.contains(&it.kind));
    // Each kind has its own byte, so that a spare does not make up for it.
    let positions = covered.map(|it| it.payload().end - 1 - usize::from(it.kind == SPARE));
    sandbox.write("a.lza", frames::flipped(&bytes, &Vec::from_iter(positions)));
}

#[test]
fn files_that_were_removed_long_ago_are_found_without_their_chunk_lists_and_catalogs() {
    let sandbox = history(60);
    spoil_covered(&sandbox, &[frames::CHUNKS, SPARE]);
    let bytes = sandbox.read("a.lza");
    let first = frames::of_kind(&bytes, CATALOG)[0];
    sandbox.write("a.lza", frames::flipped(&bytes, &[first.payload().end - 1]));
    let before = sandbox.size("a.lza");
    let run = sandbox.lzar("add a.lza gone -0");
    assert!(!run.succeeds().stderr().contains("damaged"), "{}", run.stderr());
    assert!(sandbox.size("a.lza") - before < LENGTH as u64 / 4);
    sandbox.shell("lzar x a.lza -C out; diff -r gone out/gone").succeeds();
}

#[test]
fn a_damaged_index_costs_no_deduplication_and_is_replaced() {
    let sandbox = history(40);
    let bytes = sandbox.read("a.lza");
    let all = frames::frames(&bytes).into_iter().filter(|it| [INDEX, SPARE].contains(&it.kind));
    let ends = all.map(|it| it.payload().end - 1 - usize::from(it.kind == SPARE));
    sandbox.write("a.lza", frames::flipped(&bytes, &Vec::from_iter(ends)));
    sandbox.lzar("test a.lza").exits(3).says("the index of chunks at");
    sandbox.lzar("add a.lza gone -0 --strict").succeeds().says("the index of chunks at");
    assert!(sandbox.read("a.lza").len() - bytes.len() < LENGTH / 4);
    sandbox.write("d/new", "new");
    assert!(!sandbox.lzar("add a.lza d").succeeds().stderr().contains("damaged"));
    sandbox.shell("lzar prune a.lza --max-unused 0; lzar test a.lza").succeeds();
}

#[test]
fn an_index_stays_through_pruning_until_it_tells_of_erased_or_freed_content() {
    let sandbox = history(60);
    let (before, small) = (indexes(&sandbox, "a.lza"), sandbox.read("gone/small"));
    assert!(has_hint_of(&before.concat(), &small));
    assert!(!has_hint_of(&before.concat(), &sandbox.read("d/kept")), "its catalog is read anyway");
    sandbox.lzar("prune a.lza --drop 60 --max-unused 0").succeeds();
    assert_eq!(indexes(&sandbox, "a.lza")[0], before[0]);

    let script = "cp a.lza freed.lza; lzar prune freed.lza --drop 1 --max-unused 0
        cp a.lza stale.lza; lzar prune stale.lza --drop 2 --max-unused 100
        cp gone/small d; lzar add a.lza d -0; rm d/small; lzar delete a.lza d/small
        lzar prune a.lza --drop 1 --drop 62 --max-unused 100";
    sandbox.shell(script).succeeds();
    assert_eq!(indexes(&sandbox, "stale.lza")[0], before[0]);
    for archive in ["freed.lza", "a.lza"] {
        sandbox.write("d/new", archive);
        sandbox.shell(&format!("lzar add {archive} d -0; lzar test {archive}")).succeeds();
        let rebuilt = indexes(&sandbox, archive).concat();
        assert!(!rebuilt.is_empty() && !has_hint_of(&rebuilt, &small), "{archive}");
    }
    // The erasure stays on record, and must not cost each later index.
    let rebuilt = indexes(&sandbox, "a.lza");
    sandbox.lzar("prune a.lza --max-unused 100").succeeds();
    assert_eq!(indexes(&sandbox, "a.lza"), rebuilt);
}

#[test]
fn a_copy_gets_its_own_index_and_a_pipe_passes_one() {
    let sandbox = history(40);
    sandbox.shell("cat a.lza | lzar test -; lzar copy a.lza b.lza").succeeds();
    assert!(indexes(&sandbox, "b.lza").is_empty());
    assert!(written(&sandbox, "add b.lza gone -0") < LENGTH / 4);
    assert_eq!(indexes(&sandbox, "b.lza").len(), 1);
    sandbox.lzar("test b.lza").succeeds();
}

#[test]
#[ignore = "needs strace"]
fn the_reads_of_an_add_do_not_grow_with_the_snapshots() {
    let sandbox = history(200);
    let script = r#"lzar copy a.lza v.lza --volume-size 1M; echo 1 > d/new; lzar add v.lza d; echo 2 > d/new
        for archive in a v; do
            strace -f -y -o trace -e trace=read,pread64 lzar add $archive.lza d; grep -c "$archive\.lza" trace
        done"#;
    for count in sandbox.shell(script).succeeds().lines() {
        assert!(count.parse::<usize>().unwrap() <= 100, "{count}");
    }
    let before = indexes(&sandbox, "a.lza").len();
    sandbox.lzar("prune a.lza --max-unused 0").succeeds();
    assert!((1..before).contains(&indexes(&sandbox, "a.lza").len()), "superseded ones are waste");
}
