//! What is within the stated limits is read, and what is past them is refused in little memory.

use crate::common::{Run, Sandbox};

const OVER_THE_LIMIT: &str = "its list of members takes more than the limit of 1024 MiB";

fn list_in_little_memory(bytes: &[u8]) -> Run {
    let sandbox = Sandbox::new();
    sandbox.write("file", bytes);
    sandbox.shell("ulimit -d 40000; lzar l file")
}

fn crc(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}

/// In the longest form that 7z has.
fn number(value: usize) -> Vec<u8> {
    [&[0xff][..], &(value as u64).to_le_bytes()].concat()
}

fn seven_zip(data: &[u8], header: &[u8]) -> Vec<u8> {
    let [offset, length] = [data, header].map(|bytes| (bytes.len() as u64).to_le_bytes());
    let place = [&offset[..], &length, &crc(header)].concat();
    [b"7z\xbc\xaf\x27\x1c\0\x04", &crc(&place)[..], &place, data, header].concat()
}

/// Its header is compressed with zstd, and is said to have `length` bytes.
fn packed_seven_zip(header: &[u8], length: usize) -> Vec<u8> {
    let data = zstd::encode_all(header, 1).unwrap();
    let block = [7, 11, 1, 0, 1, 4, 4, 0xf7, 0x11, 1, 12];
    let packing =
        [&[0x17, 6, 0, 1, 9][..], &number(data.len()), &[0], &block, &number(length), &[0, 0]];
    seven_zip(&data, &packing.concat())
}

fn header_of_folders(names: &[Vec<u8>]) -> Vec<u8> {
    let (without_data, text) = (vec![0xff; names.len().div_ceil(8)], names.join(&[0, 0][..]));
    let members = [&[1, 5][..], &number(names.len()), &[14], &number(without_data.len())].concat();
    [&members[..], &without_data, &[17], &number(text.len() + 3), &[0], &text, &[0; 4]].concat()
}

#[test]
fn a_small_7z_with_a_long_list_is_read() {
    let name = |index: u16| [b"a\0".repeat(3500), (0x4e00 + index).to_le_bytes().into()].concat();
    let header = header_of_folders(&Vec::from_iter((0..3200).map(name)));
    let sandbox = Sandbox::new();
    sandbox.write("a.7z", packed_seven_zip(&header, header.len()));
    assert!(header.len() > 21 << 20 && sandbox.size("a.7z") < 1 << 20);
    assert_eq!(sandbox.lzar("t a.7z --json").succeeds().json()[0]["entries"], 3200);
}

#[test]
fn a_7z_that_declares_too_much_is_refused_in_little_memory() {
    let (members, long) = (|count| [&[1, 5][..], &number(count)].concat(), 20 << 20);
    let streams = [&[1, 4, 6, 0][..], &number(5_000_000)].concat();
    let coders = [&[1, 4, 7, 11, 1, 0][..], &number(5_000_000)].concat();
    let contents =
        [&[1, 4, 7, 11, 1, 0, 1, 1, 0, 12, 0, 0, 8, 13][..], &number(5_000_000)].concat();
    for (header, length) in [
        (members(5_000_000), long),
        (members(1), 1 << 30),
        (members(3_000_000), 300 << 20),
        (streams, long),
        (coders, long),
        (contents, long),
    ] {
        list_in_little_memory(&packed_seven_zip(&header, length)).exits(2).says(OVER_THE_LIMIT);
    }
    let one_folder = header_of_folders(&[b"a\0".into()]);
    let long_name = header_of_folders(&[b"a\0".repeat((1 << 20) + 1)]);
    for (file, words) in [
        (packed_seven_zip(&one_folder, 900 << 20), "mostly padding"),
        (packed_seven_zip(&long_name, long_name.len()), "a name is longer"),
        (seven_zip(&[], &members(u32::MAX as usize)), "declares more than it holds"),
        ([&seven_zip(&[], &[])[..8], &[0; 24], &one_folder].concat(), "CRC32"),
    ] {
        list_in_little_memory(&file).exits(3).says(words);
    }
}

/// A file, and a further name for it that is given over a thousand times.
fn tar_of_links(records: &[(&str, &[u8])], content: &[u8]) -> Vec<u8> {
    let mut tar = tar::Builder::new(Vec::new());
    tar.append_pax_extensions(records.iter().copied()).unwrap();
    let mut header = tar::Header::new_ustar();
    header.set_size(content.len() as u64);
    tar.append_data(&mut header, "file", content).unwrap();
    header.set_size(0);
    header.set_entry_type(tar::EntryType::Link);
    (0..1030).for_each(|_| tar.append_link(&mut header, "link", "file").unwrap());
    tar.into_inner().unwrap()
}

#[test]
fn the_limit_on_the_list_counts_hard_links_in_full_and_grows_with_a_file_or_a_pipe() {
    let links = tar_of_links(&[("SCHILY.xattr.user.a", &vec![0; 1 << 20])], &[]);
    list_in_little_memory(&links).exits(2).says(OVER_THE_LIMIT);
    let (sandbox, mut header) = (Sandbox::new(), tar::Header::new_ustar());
    header.set_path("large").unwrap();
    header.set_size(130 << 20);
    header.set_cksum();
    sandbox.write("a.tar", header.as_bytes());
    sandbox.write("links", links);
    let script = "truncate -s +130M a.tar; cat links >> a.tar; lzar l a.tar; cat a.tar | lzar l -";
    assert_eq!(sandbox.shell(script).succeeds().lines(), ["file", "large", "link"].repeat(2));
}

#[test]
fn the_holes_that_an_import_would_keep_count_towards_the_limit() {
    let (sandbox, holes) = (Sandbox::new(), 20_000);
    let map = Vec::from_iter((0..holes).map(|hole| format!("{},1", 2 * hole + 1))).join(",");
    let size = (2 * holes).to_string();
    let records = [("GNU.sparse.size", size.as_bytes()), ("GNU.sparse.map", map.as_bytes())];
    sandbox.write("a.tar", tar_of_links(&records, &vec![1; holes]));
    sandbox.lzar("t a.tar").succeeds();
    sandbox.lzar("import a.lza a.tar").exits(2).says(OVER_THE_LIMIT);
}

/// A zstd frame that holds `x`.
fn frame_with_window(bits: u8) -> Vec<u8> {
    vec![0x28, 0xb5, 0x2f, 0xfd, 0, (bits - 10) << 3, 9, 0, 0, b'x']
}

/// The member `a` has the content `x`.
fn zip_of(frame: &[u8]) -> Vec<u8> {
    let sizes = [frame.len() as u8, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0];
    let fields = [&[20, 0, 0, 0, 93, 0, 0, 0, 33, 0][..], &crc(b"x"), &sizes].concat();
    let member = [b"PK\x03\x04", &fields[..], b"a", frame].concat();
    let directory = [b"PK\x01\x02\x14\0", &fields[..], &[0; 14], b"a"].concat();
    let place = [directory.len() as u8, 0, 0, 0, member.len() as u8, 0, 0, 0, 0, 0];
    [&member[..], &directory, b"PK\x05\x06\0\0\0\0\x01\0\x01\0", &place].concat()
}

/// The member `data` has the content `x`.
fn seven_zip_of(frame: &[u8]) -> Vec<u8> {
    let streams = [1, 4, 6, 0, 1, 9, frame.len() as u8, 0];
    let rest = [7, 11, 1, 0, 1, 4, 4, 0xf7, 0x11, 1, 12, 1, 0, 8, 0, 0, 5, 1, 0, 0];
    seven_zip(frame, &[&streams[..], &rest].concat())
}

#[test]
fn the_limit_that_is_named_for_a_zstd_window_is_the_real_one() {
    let sandbox = Sandbox::new();
    for (pack, bits) in [(zip_of as fn(&[u8]) -> _, 29), (seven_zip_of, 27)] {
        sandbox.write("file", pack(&frame_with_window(bits)));
        sandbox.lzar("t file").succeeds();
        sandbox.write("file", pack(&frame_with_window(bits + 1)));
        sandbox.lzar("t file").exits(1).says(&format!("limit of {} MiB", 1 << (bits - 20)));
    }
}

#[test]
fn a_decoder_that_is_refused_memory_does_not_report_damage() {
    let (sandbox, frame) = (Sandbox::new(), frame_with_window(27));
    let tar = sandbox.shell("seq 20000 > text; tar c text").output.stdout;
    let in_a_member = [zstd::encode_all(&tar[..50_000], 1).unwrap(), frame.clone()].concat();
    for file in [zip_of(&frame), seven_zip_of(&frame), in_a_member, frame] {
        sandbox.write("file", file);
        let run = sandbox.shell("ulimit -d 40000; lzar t file");
        assert!(!run.exits(2).says("out of memory").stderr().contains("damage"));
    }
}
