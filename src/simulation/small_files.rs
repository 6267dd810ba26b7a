//! Deduplication past its budgets, which are tiny in these tests.

use std::fs;
use std::path::Path;

use crate::archive::dedup::earlier::MOST_SMALL_HINTS;
use crate::archive::dedup::index::{ChunkIndex, Digest};
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::tree::Tree;
use crate::archive::write::slots::Slots;
use crate::common::checksum::Crc;
use crate::common::monitor::Reporter;
use crate::common::testing::noise;
use crate::common::threads::pool::with_pool;
use crate::{Settings, WriteOptions};

const FILES: usize = 3 * MOST_SMALL_HINTS;

/// The last file repeats the first, which has been forgotten by then.
fn content(number: usize) -> Vec<u8> {
    noise((number % (FILES - 1)) as u64, 20)
}

/// How many files of the archive are found at their old places, if `offer` gives their content.
fn found_again(folder: &Path, passes_entries: bool, offer: fn(usize) -> Vec<u8>) -> usize {
    let settings = Settings::default();
    let reader = Reader::open(&folder.join("a.lza"), &settings.password).unwrap();
    let tree = Tree::load(&reader, reader.newest().unwrap().as_ref()).unwrap();
    let (reporter, mut slots) = (Reporter::new(&settings.monitor), Slots::default());
    with_pool(1, |pool| {
        let mut index = ChunkIndex::new(Some(&reader), pool, &reporter);
        let files = tree.entries().filter(|entry| entry.file().is_some()).enumerate();
        let stays = files.filter(|(number, entry)| {
            let (block, span) = entry.data().next().unwrap();
            let (digest, crc) = (Digest::of(&offer(*number)), Crc::of(&content(*number)));
            index.begin_file(passes_entries.then_some(entry));
            let found = index
                .find_known(digest)
                .or_else(|| index.find(digest, 20, crc, |block| slots.adopt(block)).unwrap());
            found == Some((slots.adopt(block), span.start))
        });
        stays.count()
    })
}

#[test]
fn a_small_file_with_the_same_content_keeps_its_place_past_the_budgets() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, tree) = (folder.path(), folder.path().join("tree"));
    fs::create_dir(&tree).unwrap();
    (0..FILES).for_each(|it| fs::write(tree.join(format!("{it:04}")), content(it)).unwrap());
    let (options, settings) = (WriteOptions::default(), Settings::default());
    assert!(
        crate::create(folder.join("a.lza"), [tree], &options, &settings).unwrap().is_complete()
    );

    assert!((1..=MOST_SMALL_HINTS).contains(&found_again(folder, false, content)));
    assert_eq!(found_again(folder, true, content), FILES);
    assert_eq!(found_again(folder, true, |_| vec![0; 20]), 0, "an equal CRC proves nothing");
}
