//! What happens to an archive's bytes between commands.

use crate::archive::packs::index::PackIndex;
use std::fs;
use std::ops::Range;
use std::path::Path;

use super::dice::Dice;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan::{self, Depth};
use crate::archive::recovery::parity;
use crate::format::frame::Offset;

const SECTOR: usize = 512;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Damage {
    Flip,
    /// A flip that the parity agrees with, as when a writer read the byte back wrong.
    FlipBeforeParity,
    Cut,
    ZeroedSector,
}

/// Damages the file, and says how and where.
pub(super) fn inflict(path: &Path, dice: &mut Dice) -> (Damage, usize) {
    let mut bytes = fs::read(path).unwrap();
    let raw = RawArchive::new(path, crate::store::one_file(path).open().unwrap());
    let index = PackIndex::load(&raw, None).unwrap();
    let at = choose_place(&index, bytes.len(), dice);
    let pack = index.packs.iter().find(|pack| pack.range.contains(&Offset(at as u64))).unwrap();
    let (start, scan) = (
        pack.range.start.0 as usize,
        scan::all(&raw.window(pack.range.clone()), Depth::Payloads).unwrap(),
    );
    let run = scan.runs.iter().find(|run| {
        (run.group.start..run.group.end).contains(&Offset((at - start) as u64))
            && run.end().0 <= pack.length()
            && scan.has_room_for(**run)
    });
    let kind = match (dice.below(16), run) {
        (0, Some(run)) => {
            bytes[at] ^= 1;
            let right = parity::compute(*run, 1, |offset, shard| {
                shard.copy_from_slice(&bytes[start + offset.0 as usize..][..shard.len()]);
                Ok(())
            });
            bytes[start..][run.offset.0 as usize..run.end().0 as usize]
                .copy_from_slice(&right.unwrap());
            Damage::FlipBeforeParity
        }
        (0..=10, _) => {
            bytes[at] ^= 1 << dice.below(8);
            Damage::Flip
        }
        (11..=14, _) => {
            bytes.truncate(at.max(bytes.len() / 2).max(1));
            Damage::Cut
        }
        _ => {
            let sector = sector_of(at, bytes.len());
            bytes[sector].fill(0);
            Damage::ZeroedSector
        }
    };
    fs::write(path, bytes).unwrap();
    (kind, at)
}

/// Catalogs and commits are small and matter most, so they get more than their share.
fn choose_place(index: &PackIndex, length: usize, dice: &mut Dice) -> usize {
    let frames = Vec::from_iter(index.in_order());
    match dice.below(4) {
        0 => dice.below(length),
        1..=2 if !frames.is_empty() => {
            let frame = frames[frames.len() - 1 - dice.mostly_small(frames.len())];
            frame.offset.0 as usize + dice.below(frame.size() as usize)
        }
        _ => length - 1 - dice.mostly_small(length),
    }
}

/// Drops some of the bytes from `unsynced` on, and says how and which.
pub(super) fn lose_power(path: &Path, unsynced: usize, dice: &mut Dice) -> (Damage, Range<usize>) {
    let mut bytes = fs::read(path).unwrap();
    let at = unsynced + dice.below(bytes.len() - unsynced + 1);
    let lost = if dice.one_in(2) {
        let range = at..bytes.len();
        bytes.truncate(at);
        (Damage::Cut, range)
    } else {
        let sector = sector_of(at, bytes.len());
        let range = sector.start.max(unsynced)..sector.end;
        bytes[range.clone()].fill(0);
        (Damage::ZeroedSector, range)
    };
    fs::write(path, bytes).unwrap();
    lost
}

fn sector_of(at: usize, length: usize) -> Range<usize> {
    let start = at / SECTOR * SECTOR;
    start..length.min(start + SECTOR)
}
