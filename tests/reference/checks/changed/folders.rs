//! Both readers give the same verdict on folders with any mixture of ledgers, marks and lost volumes.

use super::assert_judged_alike;
use crate::checks::making::Stored;
use crate::checks::making::sample::{self, WRITERS, commit, ledger, volume};
use crate::checks::making::writer::{Frame, Pack, packed};
use crate::common::Random;
use crate::container::frame::BLOCK;

#[test]
#[ignore = "takes long"]
fn readers_accept_the_same_folders() {
    assert_judged_alike(600, |random, _| {
        // The third writer adds snapshot 5 in two packs, and the fourth a ledger.
        let block = Pack::new(3, 5, vec![Frame::new(BLOCK, 3, packed(b"unused"))]);
        let commit = Pack::new(4, 5, vec![commit(5, 4, [3, 2, 1, 1, 0])]);
        let (dropped, skipped) = (either(random, &[1], &[1, 5]), either(random, &[2], &[2, 5]));
        let (overtaken, retired) = (either(random, &[], &[5]), either(random, &[], &[2]));
        let ledger = Pack::new(5, 0, vec![ledger(dropped, skipped, overtaken, retired)]);

        let mut files = sample::folder(&sample::packs());
        for (pack, writer) in [(block, WRITERS[2]), (commit, WRITERS[2]), (ledger, WRITERS[3])] {
            let bytes = pack.to_bytes();
            let cut = 1 + random.below(bytes.len() - 1);
            let halves = [(0, &bytes[..cut]), (cut, &bytes[cut..])];
            let kept = &halves[[0..2, 0..2, 0..2, 0..0, 0..1, 1..2][random.below(6)].clone()];
            for (offset, half) in kept {
                files.insert(volume(pack.serial, writer, *offset), half.to_vec());
            }
        }
        for ending in ["-5-0.claim", ".done", ".void", "-3.undo", "-4.undo"] {
            if random.below(3) == 0 {
                files.insert(format!("{}{ending}", WRITERS[2]), Vec::new());
            }
        }
        Stored::Folder(files)
    });
}

fn either(random: &mut Random, usual: &'static [u8], other: &'static [u8]) -> &'static [u8] {
    if random.below(3) == 0 { other } else { usual }
}
