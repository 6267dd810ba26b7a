//! Both readers give the same verdict on structures that are changed under valid CRCs.

use super::assert_judged_alike;
use super::streams::change;
use crate::checks::making::writer::{Frame, format_1_archive, packed};
use crate::checks::making::{Stored, sample};
use crate::common::Random;
use crate::container::frame::{self, Head};
use crate::container::{header, packed_body};

#[test]
#[ignore = "takes long"]
fn readers_accept_the_same_catalogs_and_commits_of_format_1() {
    // It has one snapshot, with every type of entry, in a block and a catalog.
    let file = include_bytes!("../../../../testdata/valid/crafted-entries.lza");
    let block = Head::read(file, header::LENGTH).unwrap();
    let catalog = Head::read(file, block.end()).unwrap();
    let intact = packed_body::unpack(catalog.payload(file).unwrap()).unwrap().bytes;
    assert_judged_alike(1000, |random, round| {
        let (mut catalog, changes_catalog) = (intact.clone(), round % 5 > 0);
        if changes_catalog {
            change(random, &mut catalog);
        }
        let catalog = packed(&catalog);
        let frames = [(frame::BLOCK, block.payload(file).unwrap()), (frame::CATALOG, &catalog)];
        Stored::File(format_1_archive(&frames, |commit| {
            if !changes_catalog {
                change(random, commit);
            }
        }))
    });
}

#[test]
#[ignore = "takes long"]
fn readers_accept_the_same_frames_and_tables() {
    assert_judged_alike(1000, |random, round| {
        let mut packs = sample::packs();
        if round % 5 == 0 {
            packs[1].summary = packs[0].summary_entry();
            let mut table = packs[1].table();
            change(random, &mut table);
            return Stored::File([packs[0].to_bytes(), packs[1].with_table(&table)].concat());
        }
        let frames = &mut packs[random.below(2)].frames;
        let index = random.below(frames.len());
        change_frame(random, &mut frames[index]);
        Stored::File(sample::file(&packs))
    });
}

/// What is packed is packed again.
fn change_frame(random: &mut Random, frame: &mut Frame) {
    let part = match random.below(12) {
        0 => return frame.serial = random.below(4),
        1 => return frame.detail = random.below(6),
        2..7 if !frame.clear_part.is_empty() => &mut frame.clear_part,
        _ => &mut frame.body,
    };
    if let Ok(packed_body::Unpacked { mut bytes, .. }) = packed_body::unpack(part) {
        change(random, &mut bytes);
        *part = packed(&bytes);
    } else {
        change(random, part);
    }
}
