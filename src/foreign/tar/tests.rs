//! Streams that real tars do not write on request. `tests/tar.rs` has those that they do.

use tar::{EntryType, Header};

use super::acl::{AccountIds, AclError};
use super::attributes::MetadataLoss;
use super::error::{TarFault, TarPlace};
use super::reader::TarReader;
use super::*;
use crate::common::metadata::Timestamp;
use crate::disk::attributes::ACCESS_ACL;
use crate::foreign::member::{Ending, Kind, Member, Region};

/// Has an answer for each name in these tests, so that the system is not asked.
fn few_accounts() -> AccountIds {
    AccountIds {
        users: [(b"ada".into(), Some(1000)), (b"gone".into(), None)].into_iter().collect(),
        groups: [(b"domain users".into(), Some(513))].into_iter().collect(),
    }
}

type Members = Vec<(Member, Vec<u8>)>;

fn read(stream: &[u8]) -> Result<Members, TarError> {
    let mut reader = TarReader::new(stream, few_accounts());
    let mut members = Vec::new();
    while let Some((member, _)) = reader.next_member()? {
        let (mut data, mut buffer) = (Vec::new(), [0; 300]);
        while let length @ 1.. = reader.read_data(&mut buffer)? {
            data.extend(&buffer[..length]);
        }
        members.push((member, data));
    }
    Ok(members)
}

fn ending(stream: &[u8]) -> Ending {
    let mut reader = TarReader::new(stream, few_accounts());
    while reader.next_member().unwrap().is_some() {}
    reader.finish().unwrap()
}

fn end_of_members(stream: &[u8]) -> usize {
    (stream.iter().rposition(|&byte| byte != 0).unwrap() + 1).next_multiple_of(BLOCK)
}

fn write(members: &Members) -> Vec<u8> {
    let mut writer = TarWriter::new(Vec::new());
    for (member, data) in members {
        writer.start_member(member).unwrap();
        data.chunks(7).for_each(|piece| writer.write_data(piece).unwrap());
    }
    writer.finish().unwrap()
}

fn fault(stream: &[u8]) -> TarFault {
    match read(stream) {
        Err(TarError::Invalid { fault, .. }) => fault,
        other => panic!("expected a fault, got {other:?}"),
    }
}

fn raw_with(flag: u8, name: &str, data: &[u8], change: impl FnOnce(&mut Header)) -> Vec<u8> {
    let mut header = Header::new_gnu();
    header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
    header.set_entry_type(EntryType::new(flag));
    header.set_size(data.len() as u64);
    change(&mut header);
    header.set_cksum();
    [header.as_bytes(), data, &vec![0; padding(data.len() as u64) as usize]].concat()
}

fn raw(flag: u8, name: &str, data: &[u8]) -> Vec<u8> {
    raw_with(flag, name, data, |_| {})
}

fn records(flag: u8, pairs: &[(&str, &str)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (key, value) in pairs {
        pax::push_record(&mut bytes, key.as_bytes(), value.as_bytes());
    }
    raw(flag, "records", &bytes)
}

fn stream(parts: &[Vec<u8>]) -> Vec<u8> {
    [parts.concat(), vec![0; 2 * BLOCK]].concat()
}

fn file_with(pairs: &[(&str, &str)], data: &[u8]) -> Vec<u8> {
    stream(&[records(b'x', pairs), raw(b'0', "file", data)])
}

fn member(path: &[u8], kind: Kind) -> Member {
    Member { path: path.to_vec(), kind, mode: 0o640, ..Member::default() }
}

fn sparse_file(size: u64, regions: &[(u64, u64)]) -> Kind {
    let regions = regions.iter().map(|&(offset, length)| Region { offset, length }).collect();
    Kind::File { size, regions }
}

fn awkward_members() -> Members {
    let attributes =
        [("user.a=b", "x\ny"), ("user.100%", ""), ("user.%3D%", "\0"), ("user.=%41", "ab")];
    let odd = Member {
        uid: u32::MAX - 1,
        gid: 1 << 21,
        user: vec![b'u'; 32],
        group: b"\xffstaff".to_vec(),
        mtime: Timestamp { seconds: -2, nanoseconds: 750_000_000 },
        attributes: attributes.map(|(name, value)| (name.into(), value.into())).into(),
        ..member(b"new\nline\xff", Kind::dense_file(5))
    };
    vec![
        (odd, b"hello".to_vec()),
        (member(&[b'd'; 100], Kind::Folder), vec![]),
        (member(b"holes", sparse_file(1 << 40, &[(512, 512), (1 << 35, 512)])), vec![7; 1024]),
        (member(b"link", Kind::Symlink { target: vec![0xfe; 101] }), vec![]),
        (member(b"again", Kind::HardLink { target: b"holes".to_vec() }), vec![]),
        (member(b"disk", Kind::BlockDevice { major: 8, minor: u32::MAX }), vec![]),
    ]
}

#[test]
fn awkward_members_read_back_as_written() {
    assert_eq!(read(&write(&awkward_members())).unwrap(), awkward_members());
}

#[test]
fn paths_of_every_length_read_back() {
    for length in (1..270).chain(985..1005) {
        for slash in [1, 50, 99, 100, 154, 155, 156] {
            let mut path = vec![b'p'; length];
            if slash + 1 < length {
                path[slash] = b'/';
            }
            let members =
                [Kind::Folder, Kind::Fifo].map(|kind| (member(&path, kind), vec![])).to_vec();
            assert_eq!(read(&write(&members)).unwrap(), members);
        }
    }
}

#[test]
fn ragged_regions_are_widened_to_whole_blocks_with_zeros() {
    let ragged = sparse_file(5000, &[(1, 2), (510, 3), (4700, 1)]);
    let members = read(&write(&vec![(member(b"ragged", ragged), b"abcdef".to_vec())])).unwrap();
    let mut expected = vec![0; 1024 + 392];
    expected[1..3].copy_from_slice(b"ab");
    expected[510..513].copy_from_slice(b"cde");
    expected[1024 + 92] = b'f';
    assert_eq!(
        members,
        [(member(b"ragged", sparse_file(5000, &[(0, 1024), (4608, 392)])), expected)]
    );
}

#[test]
fn the_writer_refuses_too_little_or_too_much_data() {
    for data in [&b"ab"[..], b"abcd"] {
        let mut writer = TarWriter::new(Vec::new());
        writer.start_member(&member(b"file", Kind::dense_file(3))).unwrap();
        let result = writer.write_data(data).and_then(|()| writer.finish());
        assert!(matches!(result, Err(TarError::Invalid { fault: TarFault::DataLength, .. })));
    }
}

#[test]
fn a_size_past_the_octal_field_is_written_as_a_record() {
    let mut bytes = Vec::new();
    let big = member(b"big", Kind::dense_file(1 << 33));
    TarWriter::new(&mut bytes).start_member(&big).unwrap();
    assert!(bytes[BLOCK..].starts_with(b"19 size=8589934592\n"));
    assert_eq!(TarReader::new(&bytes[..], few_accounts()).next_member().unwrap().unwrap().0, big);
}

#[test]
fn a_stream_cut_inside_a_member_is_an_error_and_one_cut_between_members_is_unmarked() {
    let members = awkward_members();
    let whole = write(&members);
    let ends: Vec<usize> = (1..=members.len())
        .map(|count| write(&members[..count].to_vec()))
        .map(|tar| end_of_members(&tar))
        .collect();
    let marker = end_of_members(&whole);
    for length in BLOCK..marker + BLOCK {
        let cut = &whole[..length];
        match ends.iter().position(|&end| end == length.min(marker)) {
            Some(last) => {
                assert_eq!(read(cut).unwrap(), members[..=last]);
                assert!(
                    matches!(ending(cut), Ending::Unmarked(place) if place.starts_with("after ")),
                    "{length}"
                );
            }
            None => assert!(matches!(read(cut), Err(TarError::Truncated { .. })), "{length}"),
        }
    }
    assert!((0..BLOCK).all(|length| read(&whole[..length]).is_err()));
    assert_eq!(read(&whole[..marker + BLOCK]).unwrap(), awkward_members());
}

#[test]
fn errors_name_the_nearest_member() {
    let whole = stream(&[raw(b'0', "first", b"data"), raw(b'0', "second", b"data")]);
    let place = |length| match read(&whole[..length]) {
        Err(TarError::Truncated { place }) => place,
        other => panic!("{other:?}"),
    };
    assert_eq!(place(514), TarPlace::In(b"first".to_vec()));
    assert_eq!(place(1030), TarPlace::After(b"first".to_vec()));
}

#[test]
fn changed_bytes_give_an_error_or_regions_that_match_the_data() {
    let whole = write(&awkward_members());
    for position in (0..whole.len()).filter(|&position| whole[position] != 0) {
        for byte in [0, b'\n', b'9', b'S', 0x80, 0xff] {
            let mut changed = whole.clone();
            changed[position] = byte;
            let block = &mut changed[position - position % BLOCK..][..BLOCK];
            if block[257..].starts_with(b"ustar") {
                let mut header = Header::from_byte_slice(block).clone();
                header.set_cksum();
                block.copy_from_slice(header.as_bytes());
            }
            for (member, data) in read(&changed).unwrap_or_default() {
                if let Kind::File { size, regions } = member.kind {
                    assert!(regions.iter().all(|region| region.end() <= size));
                    assert_eq!(
                        regions.iter().map(|region| region.length).sum::<u64>(),
                        data.len() as u64
                    );
                }
            }
        }
    }
}

#[test]
fn a_damaged_or_wiped_header_is_not_taken_for_the_end() {
    let mut bytes = stream(&[raw(b'0', "first", b""), raw(b'0', "second", b"data")]);
    bytes[BLOCK] ^= 1;
    assert_eq!(fault(&bytes), TarFault::Checksum);
    bytes[BLOCK..2 * BLOCK].fill(0);
    assert_eq!(fault(&bytes), TarFault::ZeroHeader);
    assert_eq!(fault(&stream(&[raw(b'L', "long", b"name")])), TarFault::ZeroHeader);
}

#[test]
fn huge_claims_are_refused_before_they_are_read() {
    for flag in *b"xgLK" {
        let header = raw_with(flag, "huge", b"", |header| header.set_size(1 << 40));
        assert!(matches!(fault(&header), TarFault::Limit { .. }));
    }
    let version = [("GNU.sparse.major", "1"), ("GNU.sparse.realsize", "1")];
    let map = [&b"99999999999\n"[..], &[0; 500]].concat();
    assert!(matches!(fault(&file_with(&version, &map)), TarFault::Limit { .. }));
}

#[test]
fn sparse_maps_that_do_not_fit_are_refused() {
    let with_map = |map| file_with(&[("GNU.sparse.size", "100"), ("GNU.sparse.map", map)], b"abcd");
    assert_eq!(
        read(&with_map("0,2,98,2")).unwrap()[0].0.kind,
        sparse_file(100, &[(0, 2), (98, 2)])
    );
    for map in ["0,2,1,2", "50,2,0,2", "0,2,99,2", "0,3", "0,4,9", "18446744073709551615,4", "0,x"]
    {
        assert_eq!(fault(&with_map(map)), TarFault::SparseMap, "{map}");
    }
    let future = [("GNU.sparse.major", "2"), ("GNU.sparse.realsize", "1")];
    assert_eq!(fault(&file_with(&future, b"")), TarFault::SparseVersion);
}

#[test]
fn malformed_records_are_refused() {
    for text in ["0 a=b\n", "1 a=b\n", "7 a=b\n", "6 a=bc", "6 abc\n", "x a=b\n", "6"] {
        let bytes = stream(&[raw(b'x', "records", text.as_bytes()), raw(b'0', "file", b"")]);
        assert_eq!(fault(&bytes), TarFault::PaxRecord, "{text:?}");
    }
    assert_eq!(fault(&file_with(&[("uid", "4294967296")], b"")), TarFault::Number("user id"));
    assert_eq!(fault(&file_with(&[("size", "-1")], b"")), TarFault::Number("size"));
}

#[test]
fn global_records_last_until_overridden_or_taken_back() {
    let file = || raw_with(b'0', "file", b"", |header| header.set_uid(1));
    let bytes = stream(&[
        records(b'g', &[("uid", "2"), ("comment", "anything")]),
        file(),
        records(b'x', &[("uid", "3")]),
        file(),
        records(b'g', &[("gid", "9")]),
        file(),
        records(b'g', &[("uid", "")]),
        file(),
    ]);
    let uids: Vec<_> = read(&bytes).unwrap().iter().map(|(member, _)| member.uid).collect();
    assert_eq!(uids, [2, 3, 2, 1]);
}

#[test]
fn a_size_record_decides_where_the_next_member_starts() {
    let file = raw_with(b'0', "file", b"abc", |header| header.set_size(0));
    let folder = raw_with(b'5', "folder", b"", |header| header.set_size(4096));
    let members =
        read(&stream(&[records(b'x', &[("size", "3")]), file, folder, raw(0, "old/", b"")]));
    let found: Vec<_> =
        members.unwrap().into_iter().map(|(member, data)| (member.kind, data)).collect();
    assert_eq!(
        found,
        [(Kind::dense_file(3), b"abc".to_vec()), (Kind::Folder, vec![]), (Kind::Folder, vec![])]
    );
}

#[test]
fn times_are_decimal_seconds_rounded_down() {
    for (text, seconds, nanoseconds) in [
        ("0", 0, 0),
        ("100", 100, 0),
        ("1.5", 1, 500_000_000),
        ("-1.25", -2, 750_000_000),
        ("-0.000000001", -1, 999_999_999),
        ("-9223372036854775808", i64::MIN, 0),
    ] {
        assert_eq!(pax::parse_time(text.as_bytes()), Some(Timestamp { seconds, nanoseconds }));
        assert_eq!(pax::format_time(Timestamp { seconds, nanoseconds }), text);
    }
    assert_eq!(pax::parse_time(b"1.0000000019"), pax::parse_time(b"1.000000001"));
    assert_eq!(pax::parse_time(b"-1.0000000001"), pax::parse_time(b"-1.000000001"));
    assert_eq!(pax::parse_time(b"2.5e-05"), pax::parse_time(b"0.000025"));
    for text in ["-", "1.x", "9223372036854775808", "1e-99"] {
        assert_eq!(pax::parse_time(text.as_bytes()), None, "{text}");
    }
}

#[test]
fn header_numbers_are_octal_or_signed_base_256() {
    let number = |field: &[u8]| header::number::<i64>(field, "field").ok();
    assert_eq!(number(b"   644 \0"), Some(0o644));
    assert_eq!(number(b"777777777777"), Some((1 << 36) - 1));
    assert_eq!(number(&[0; 8]), Some(0));
    assert_eq!(number(&[0x80, 0, 0, 0, 0, 0, 1, 2]), Some(258));
    assert_eq!(number(&[0xff; 12]), Some(-1));
    assert_eq!(number(&[0x80, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]), None);
    assert_eq!(number(b"0000089\0"), None);
}

fn described(pairs: &[(&str, &str)]) -> (Member, Vec<MetadataLoss>) {
    TarReader::new(&file_with(pairs, b"")[..], few_accounts()).next_member().unwrap().unwrap()
}

#[test]
fn acl_text_becomes_the_value_that_linux_stores() {
    let value = b"\x02\0\0\0\
        \x01\0\x06\0\xff\xff\xff\xff\x02\0\x01\0\x07\0\0\0\x02\0\x04\0\xe8\x03\0\0\
        \x04\0\0\0\xff\xff\xff\xff\x08\0\x02\0\x01\x02\0\0\
        \x10\0\x05\0\xff\xff\xff\xff\x20\0\0\0\xff\xff\xff\xff";
    for text in [
        "user::rw-\nuser:7:--x\nuser:ada:r--\ngroup::---\n\
         group:domain\\040users:-w-\t#effective:---\nmask::r-x\nother::---\n",
        "user::rw-,group::---,other::---,user:ada:r--:5,user:gone:--x:7,group:513:-w-,mask::r-x",
    ] {
        let (member, losses) = described(&[("SCHILY.acl.access", text)]);
        assert_eq!(
            (&member.attributes[ACCESS_ACL][..], member.mode, losses),
            (&value[..], 0o650, vec![])
        );
    }
    assert!(described(&[("SCHILY.acl.access", "u::rw-,g::r--,o::---")]).0.attributes.is_empty());
}

#[test]
fn an_acl_that_cannot_be_converted_is_reported() {
    for (text, error) in [
        ("u::rw-,u:gone:r--,g::r--,m::r--,o::---", AclError::UnknownName(b"gone".to_vec())),
        ("u::rw-,u:ada:r--,g::r--,o::---", AclError::Malformed),
        ("u::rw-,g::r--,o::--q", AclError::Malformed),
    ] {
        let (member, losses) = described(&[("SCHILY.acl.default", text)]);
        assert_eq!((member.attributes.len(), losses), (0, vec![MetadataLoss::Acl(error)]));
    }
}

#[test]
fn each_spelling_of_an_attribute_gives_one_attribute() {
    let (member, _) = described(&[
        ("LIBARCHIVE.xattr.user.a%20b", "AApB"),
        ("SCHILY.xattr.user.a%20b", "\0\nA"),
        ("SCHILY.xattr.user.c%3D%25%20", "d"),
        ("RHT.security.selinux", "label"),
    ]);
    let expected = [("security.selinux", "label\0"), ("user.a b", "\0\nA"), ("user.c=%%20", "d")];
    assert_eq!(member.attributes, expected.map(|(name, value)| (name.into(), value.into())).into());
}

#[test]
fn a_name_like_a_compressor_s_magic_is_still_a_member() {
    assert_eq!(read(&stream(&[raw(b'0', "BZh9", b"")])).unwrap().len(), 1);
    assert!(matches!(read(b"BZh91AY&SY"), Err(TarError::OtherFormat(found)) if found == "bzip2"));
}

#[test]
fn a_second_tar_after_the_end_marker_is_noticed() {
    let one = write(&awkward_members());
    assert_eq!(ending(&one), Ending::Marked);
    assert_eq!(ending(&one.repeat(2)), Ending::AnotherArchive);
}

#[test]
fn junk_in_the_second_block_of_the_marker_is_tolerated_only_at_the_very_end() {
    let mut bytes = [raw(b'0', "file", b"data"), vec![0; 2 * BLOCK - 1], vec![b'\n']].concat();
    assert_eq!(ending(&bytes), Ending::Unmarked("after file".into()));
    bytes.push(0);
    assert_eq!(fault(&bytes), TarFault::ZeroHeader);
}

#[test]
fn a_folder_marked_only_by_its_slash_has_no_data_whatever_its_size() {
    for flag in [0, b'0', b'7'] {
        let folder = raw_with(flag, "folder/", b"", |header| header.set_size(1024));
        let members = read(&stream(&[folder, raw(b'0', "folder/file", b"data")])).unwrap();
        assert_eq!((&members[0].0.kind, &members[1].1[..]), (&Kind::Folder, &b"data"[..]));
    }
}
