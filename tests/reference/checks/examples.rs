//! The worked examples in the specification are true.

use std::fs;
use std::path::Path;

use super::listing::from_hex;
use super::testdata;
use crate::codecs::CODECS;
use crate::container::scalars::Scalars;
use crate::filters::Filter;
use crate::{format_1, volumes};

/// Returns the bytes of the first piece of code in `text` that starts with `start`.
fn quoted(text: &str, start: &str) -> Vec<u8> {
    let rest = &text[text.find(start).unwrap()..];
    from_hex(&rest.split('`').next().unwrap().replace([' ', '\n'], ""))
}

fn page(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("format-spec").join(name))
        .unwrap()
}

#[test]
fn the_streams_in_the_codec_pages_decode_to_their_texts() {
    let examples: [(&[&str], &str); 9] = [
        (&["05 08 01"], "abcabcabcabcbbcb"),
        (&["0C 61 18"], "abracadabra abracadabra\n"),
        (&["0f 00 00", "00 00 41", "00 01 42", "00 00 43", "01 01 42", "04 02 43"], "AABCBBABC"),
        (&["0f 00 00"], "ABABABCDEFGCDEH"),
        (&["10 41 84"], "ABBCBCABA"),
        (&["10 41 84"], "ABBABABAC"),
        (&["02 00 41"], "ABCDABCEABCDBCE"),
        (&["18 49 e1"], "abcdXabcdYabcZaba"),
        (&["00 80 00"], "abcdefabcdefXdefX"),
    ];
    for ((name, decode), (starts, text)) in CODECS[1..].iter().zip(examples) {
        let page = page(&format!("codecs/{name}.md"));
        let stream: Vec<u8> = starts.iter().flat_map(|start| quoted(&page, start)).collect();
        assert_eq!(decode(&stream, text.len()), Ok(text.into()), "{name}");
    }
}

#[test]
fn the_spans_in_the_filter_page_are_undone_as_it_says() {
    let page = page("filters.md");
    let examples: [(&[u8], usize, &str, &str); 3] = [
        (&[1, 16, 11, 0, 0], 16, "E8 20 00", "E8 0B 00"),
        (&[1, 0x80, 0x60, 8, 1], 0x3000, "01 0C 00", "01 00 00"),
        (&[1, 0, 7, 2, 2, 2, 0, 1], 0, "FC 06 03", "FE 00 01"),
    ];
    for (parameters, start, stored, undone) in examples {
        let block = [vec![0; start], quoted(&page, stored)].concat();
        let filter = Filter::read(1, &mut Scalars(parameters), block.len() as u64).unwrap();
        assert_eq!(filter.undo(block)[start..], quoted(&page, undone));
    }
}

#[test]
fn the_example_pages_have_each_byte_of_their_archives_at_its_offset() {
    for (name, folder) in [("example.md", "valid-2"), ("format-1/example.md", "valid")] {
        let archive = fs::read(testdata::path(folder).join("example.lza")).unwrap();
        let mut bytes = Vec::new();
        for row in page(name).lines() {
            if let ["", offset, hex, ..] = row.split('|').map(str::trim).collect::<Vec<_>>()[..]
                && let Ok(offset) = offset.parse::<usize>()
            {
                assert_eq!(offset, bytes.len(), "{row}");
                bytes.extend(from_hex(&hex.replace(['`', ' '], "")));
            }
        }
        assert_eq!(bytes, archive, "{name}");
    }
}

#[test]
fn the_heads_in_the_volume_pages_have_their_form_and_crc() {
    let head = |name| page(name).split("```\n").nth(1).unwrap().as_bytes().to_vec();
    volumes::head::read("00000002-5e1f0c9a77b3d410", &head("volumes.md")).unwrap();
    format_1::volumes::read_head("00000002", &head("format-1/volumes.md")).unwrap();
}
