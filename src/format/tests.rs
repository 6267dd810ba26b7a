//! Each structure survives a round trip, and no damage to it causes a panic.

use std::collections::BTreeSet;
use std::num::NonZeroU64;
use std::sync::Arc;

use proptest::collection::{btree_map, btree_set, vec};
use proptest::prelude::*;
use proptest::sample::Index;

use super::catalog::{self, Catalog, Origin, Record};
use super::chunks::{self, Chunk};
use super::commit::{Annotation, Details, Link, Needs, SnapshotNumber, Source};
use super::entry::{BlockRef, Content, Entry, Extent, FileContent, Span};
use super::frame::{Frame, FrameId, FrameKind, Offset};
use super::header::{ArchiveId, Header, HeaderError, Version};
use super::key::KeyFrame;
use super::packed::PackedHead;
use super::packs::ledger::{Ledger, PackName, WriterId};
use super::packs::name::FrameName;
use super::packs::table::{Footer, Item, Table};
use super::parity::{self, ParityFrame};
use super::sets::{IdSet, NumberSet};
use super::wire::{WireReader, WireWriter};
use super::{FormatError, limits};
use crate::common::checksum::Crc;
use crate::common::metadata::{Attribute, Device, LinkGroup, Metadata, Owner, Stamp, Timestamp};
use crate::common::testing::seeded;

const ORIGIN: Origin = Origin { number: SnapshotNumber(7), base: Some(SnapshotNumber(3)) };

fn block(index: u32) -> BlockRef {
    BlockRef {
        id: FrameId::new(24 + 5000 * u64::from(index), index),
        length: 4000,
        codec: 1,
        level: 3,
    }
}

fn content() -> impl Strategy<Value = Content> {
    let data = (0..3u32, 0..2000u32, 1..2000u32)
        .prop_map(|(index, start, length)| Extent::Data(block(index), Span { start, length }));
    let extents = vec(prop_oneof![data, (1..1u64 << 50).prop_map(Extent::Hole)], 0..4);
    let device = any::<(u32, u32)>().prop_map(|(major, minor)| Device { major, minor });
    prop_oneof![
        (any::<u32>(), extents)
            .prop_map(|(crc, extents)| Content::File(FileContent::new(Crc(crc), extents.into()))),
        Just(Content::Directory),
        Just(Content::Fifo),
        vec(1..=255u8, 1..9).prop_map(|target| Content::Symlink(target.into())),
        device.clone().prop_map(Content::CharacterDevice),
        device.prop_map(Content::BlockDevice),
    ]
}

fn metadata() -> impl Strategy<Value = Metadata> {
    let attributes = btree_map(vec(1..=255u8, 1..5), vec(any::<u8>(), 0..5), 0..3);
    (
        0..0o10000u16,
        0..3u32,
        any::<i64>(),
        0..1_000_000_000u32,
        attributes,
        0..3u64,
        any::<Option<(NonZeroU64, u64)>>(),
    )
        .prop_map(|(mode, uid, seconds, nanoseconds, attributes, group, stamp)| Metadata {
            mode,
            owner: Arc::new(Owner {
                uid,
                gid: !uid,
                user: b"ann".repeat(uid as usize).into(),
                group: b"staff"[..].into(),
            }),
            modified: Timestamp { seconds, nanoseconds },
            attributes: attributes
                .into_iter()
                .map(|(name, value)| Attribute { name: name.into(), value: value.into() })
                .collect(),
            link_group: NonZeroU64::new(group).map(LinkGroup),
            stamp: stamp.map(|(changed, inode)| Stamp { changed, inode }),
        })
}

fn records() -> impl Strategy<Value = Vec<Record>> {
    let name = vec(vec(prop::sample::select(&b"ab\n\xff"[..]), 1..3), 1..4)
        .prop_map(|parts| parts.join(&b'/').into_boxed_slice());
    let record =
        (name, prop::option::weighted(0.9, (metadata(), content()))).prop_map(|(name, entry)| {
            match entry {
                Some((metadata, Content::Directory)) => Record::Entry(Entry {
                    name,
                    metadata: Metadata { link_group: None, ..metadata },
                    content: Content::Directory,
                }),
                Some((metadata, content)) => Record::Entry(Entry { name, metadata, content }),
                None => Record::Removal(name),
            }
        });
    vec(record, 0..12)
}

fn ids() -> impl Strategy<Value = BTreeSet<FrameId>> {
    btree_set((0..40u64, 0..3u32).prop_map(|(serial, tag)| FrameId::new(serial, tag << 30)), 0..30)
}

fn numbers() -> impl Strategy<Value = BTreeSet<u64>> {
    btree_set(0..40u64, 0..30)
}

fn table() -> impl Strategy<Value = Table> {
    let kinds = [FrameKind::Block, FrameKind::Commit, FrameKind::Key, FrameKind::Extension(0x80)];
    let name = (prop::sample::select(kinds.to_vec()), 1..1u64 << 40, any::<u32>()).prop_map(
        |(kind, serial, tag)| match kind {
            FrameKind::Block => FrameName::new(kind, FrameId::new(serial, tag)),
            FrameKind::Commit => FrameName { kind, id: FrameId::new(serial, tag), detail: serial },
            _ => FrameName::unnamed(kind),
        },
    );
    let item = (prop::option::of(name), 0..1000u64, any::<u32>())
        .prop_map(|(name, length, crc)| Item { name, length, crc: Crc(crc) });
    (0..=limits::PACK_SERIAL, prop::option::of(1..9u64), 0..=100u8, vec(item, 0..6)).prop_map(
        |(serial, number, percent, items)| Table {
            serial,
            number: number.map(SnapshotNumber),
            percent,
            items,
        },
    )
}

fn damage(mut bytes: Vec<u8>, edits: &[(Index, u8)]) -> Vec<u8> {
    for (place, byte) in edits {
        *place.get_mut(&mut bytes) = *byte;
    }
    bytes
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn catalogs_round_trip(records in records()) {
        prop_assert_eq!(catalog::decode(&catalog::encode(ORIGIN, &records)), Ok(Catalog { origin: ORIGIN, records }));
    }

    #[test]
    fn a_cut_or_extended_catalog_is_refused(records in records(), cut: Index) {
        let bytes = catalog::encode(ORIGIN, &records);
        prop_assert!(catalog::decode(&bytes[..cut.index(bytes.len())]).is_err());
        prop_assert!(catalog::decode(&[bytes, vec![0]].concat()).is_err());
    }

    #[test]
    fn a_damaged_catalog_is_refused_or_keeps_every_rule(records in records(), edits in vec(any::<(Index, u8)>(), 1..4)) {
        let decoded = catalog::decode(&damage(catalog::encode(ORIGIN, &records), &edits));
        for entry in decoded.iter().flat_map(|catalog| &catalog.records).filter_map(Record::entry) {
            prop_assert_eq!(entry.fault(), None);
            prop_assert!(entry.file().into_iter().flat_map(FileContent::data).all(|(block, span)| span.end() <= block.length));
        }
    }

    #[test]
    fn sets_of_numbers_agree_with_plain_sets(left in numbers(), right in numbers()) {
        let set = |numbers: &BTreeSet<u64>| NumberSet::from_iter(numbers.iter().copied());
        prop_assert_eq!(set(&left).with(&set(&right)), set(&(&left | &right)));
        prop_assert_eq!(set(&left).without(&set(&right)), set(&(&left - &right)));
        prop_assert_eq!(set(&left).includes(&set(&right)), left.is_superset(&right));
        prop_assert_eq!(BTreeSet::from_iter((0..50).filter(|it| set(&left).contains(*it))), left);
    }

    #[test]
    fn sets_of_ids_agree_with_plain_sets(left in ids(), right in ids()) {
        let set = |ids: &BTreeSet<FrameId>| IdSet::from_iter(ids.iter().copied());
        prop_assert_eq!(IdSet::union([&set(&left), &set(&right)]).sorted(), Vec::from_iter(&left | &right));
        prop_assert!(right.iter().all(|id| set(&left).contains(*id) == left.contains(id)));
    }

    #[test]
    fn commits_round_trip(sets in vec(ids(), 6), time: i64, flags: [bool; 5], edits in vec(any::<(Index, u8)>(), 1..4)) {
        let [blocks, catalogs, coverage, erasures, grown, lists] = [0, 1, 2, 3, 4, 5].map(|at| IdSet::from_iter(sets[at].iter().copied()));
        let parent = flags[0].then_some(Link { number: SnapshotNumber(4), id: block(2).id });
        let [_, is_checkpoint, may_lack_files, has_given_date, has_failures] = flags;
        let (label, list) = (flags[0].then(|| "label".into()), coverage.sorted());
        let annotation = Annotation { label, is_checkpoint, may_lack_files, has_given_date, has_failures, coverage: list };
        let sources = vec![Source { place: 7, takes_turns: flags[1], names: vec![Crc(1), Crc(2)] }];
        let details = Details { time, annotation, series: "laptop".into(), sources };
        let needs = Needs { parent, blocks, catalogs, coverage, erasures, grown, lists };
        prop_assert_eq!(Needs::decode(&needs.encode(), SnapshotNumber(5)), Ok(needs.clone()));
        prop_assert_eq!(Needs::decode(&needs.encode(), SnapshotNumber(4)).is_err(), flags[0]);
        prop_assert_eq!(Details::decode(&details.encode()), Ok(details));
        let damaged = damage(needs.encode(), &edits);
        if let Ok(decoded) = Needs::decode(&damaged, SnapshotNumber(5)) {
            prop_assert_eq!(decoded.encode(), damaged);
        }
    }

    #[test]
    fn tables_round_trip(own in table(), earlier in vec(table(), 0..3), edits in vec(any::<(Index, u8)>(), 1..4)) {
        let summary = Vec::from_iter(earlier.into_iter().map(|table| (10_000, table)));
        let bytes = own.encode(summary.iter());
        prop_assert_eq!(Table::decode(&bytes), Ok((own, summary)));
        let damaged = damage(bytes, &edits);
        if let Ok((own, summary)) = Table::decode(&damaged) {
            prop_assert_eq!(own.encode(summary.iter()), damaged);
        }
    }

    #[test]
    fn ledgers_round_trip(dropped in ids(), skipped in numbers(), overtaken in numbers(), retired in numbers(), split in ids(), cut: Index) {
        let ledger = Ledger {
            dropped: (1..).step_by(3).map(SnapshotNumber).zip(dropped).collect(),
            skipped: skipped.into_iter().collect(),
            overtaken: overtaken.into_iter().collect(),
            retired: retired.into_iter().map(|serial| PackName { serial, writer: WriterId(!serial) }).collect(),
            versions: split.into_iter().filter(|id| *id != FrameId::default()).zip(2..).collect(),
        };
        let bytes = ledger.encode();
        let shorter = Ledger::decode(&bytes[..cut.index(bytes.len())]);
        prop_assert!(!shorter.is_ok_and(|it| it.versions.len() >= ledger.versions.len()));
        prop_assert_eq!(Ledger::decode(&bytes), Ok(ledger));
    }

    #[test]
    fn a_damaged_chunk_list_is_refused_or_has_just_that_encoding(edits in vec(any::<(Index, u8)>(), 0..3)) {
        let chunks = [(0, 1000), (1500, 2500)].map(|(start, length)| Chunk { span: Span { start, length }, crc: Crc(start) });
        let bytes = damage(chunks::encode(&block(1), &chunks), &edits);
        match chunks::decode(&bytes) {
            Ok((block, chunks)) => prop_assert_eq!(chunks::encode(&block, &chunks), bytes),
            Err(_) => prop_assert!(!edits.is_empty()),
        }
    }

    #[test]
    fn indexes_round_trip(sets in vec(ids(), 3), spans in vec(vec((0..2000u32, 1..=2000u32), 1..5), 0..4), edits in vec(any::<(Index, u8)>(), 1..4)) {
        let chunk = |(start, length)| Chunk { span: Span { start, length }, crc: Crc(start) };
        let blocks = (1..).zip(spans).map(|(at, spans)| (block(at), spans.into_iter().map(chunk).collect())).collect();
        let [lists, catalogs, superseded] = [0, 1, 2].map(|at| sets[at].iter().copied().collect());
        let index = chunks::index::Index { lists, catalogs, superseded, blocks };
        if let Ok(damaged) = chunks::index::Index::decode(&damage(index.encode(), &edits)) {
            prop_assert!(damaged.hints().all(|(block, chunk)| chunk.span.end() <= block.length));
        }
        prop_assert_eq!(chunks::index::Index::decode(&index.encode()), Ok(index));
    }

    #[test]
    fn noise_is_no_structure(bytes in vec(any::<u8>(), 0..120)) {
        prop_assert!(Header::decode(&bytes).is_err() && Frame::decode(&bytes, Offset(24)).is_none());
        prop_assert!(PackedHead::decode(&bytes).is_err() && KeyFrame::decode(&bytes, Version::Two).is_err());
        prop_assert!(ParityFrame::decode(&bytes, Offset(u64::MAX)).is_err() && Footer::decode(&bytes).is_none());
    }

    #[test]
    fn varints_and_deltas_round_trip(value: u64, previous: u64, shift in 0..64u32) {
        let mut bytes = Vec::new();
        bytes.varint(value >> shift);
        bytes.delta(value, &mut previous.clone());
        let mut input = WireReader(&bytes);
        prop_assert_eq!((input.varint(), input.delta(&mut previous.clone()), input.finish()), (Ok(value >> shift), Ok(value), Ok(())));
    }

    #[test]
    fn groups_tile_their_range_and_each_checksum_has_three_copies(start in 0..1u64 << 33, bits in 0..30u32, length in 1..1u64 << 30, percent in 1..=100u8) {
        let range = Offset(start)..Offset(start + 1 + (length >> bits));
        let runs: Vec<_> = parity::runs(range.clone(), percent).collect();
        prop_assert_eq!((runs[0].group.start, runs[runs.len() - 1].group.end, runs[0].offset), (range.start, range.end, range.end));
        prop_assert!(runs.windows(2).all(|pair| pair[0].group.end == pair[1].group.start && pair[0].end() == pair[1].offset));
        let group = runs[0].group;
        let last = group.data_shards() - 1;
        prop_assert_eq!((0..group.frames()).flat_map(|frame| group.checksummed_shards(frame)).filter(|shard| *shard == last).count(), 3);
    }
}

#[test]
fn a_varint_has_one_encoding() {
    assert_eq!(
        WireReader(&[0x80, 0]).varint(),
        Err(FormatError::Invalid("a varint is longer than it need be"))
    );
    assert_eq!(
        WireReader(&[&[0xff; 9][..], &[2]].concat()).varint(),
        Err(FormatError::Invalid("a varint exceeds 64 bits"))
    );
}

#[test]
fn a_head_is_valid_only_at_its_own_offset() {
    let frame = Frame::new(FrameKind::Commit, Offset(24), b"payload");
    assert_eq!(Frame::decode(&frame.encode(), Offset(24)), Some(frame));
    assert_eq!(Frame::decode(&frame.encode(), Offset(25)), None);
    assert_eq!(
        Frame::decode(&Frame { length: limits::PAYLOAD_LENGTH + 1, ..frame }.encode(), Offset(24)),
        None
    );
}

#[test]
fn only_required_features_and_versions_refuse_a_header() {
    let plain = Header { version: Version::Two, encrypted: false, archive: ArchiveId(0) };
    let with = |at: usize, byte| {
        let mut bytes = plain.encode()[..20].to_vec();
        bytes[at] = byte;
        bytes.crc(Crc::of(&bytes));
        Header::decode(&bytes)
    };
    assert_eq!(
        [with(8, 3), with(12, 3), with(16, 0xff)],
        [
            Err(HeaderError::Version(3)),
            Err(HeaderError::Features(2)),
            Ok(Header { archive: ArchiveId(0xff), ..plain })
        ]
    );
}
