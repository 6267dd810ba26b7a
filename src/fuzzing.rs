//! What the targets in `fuzz/` run. A build with `--cfg fuzzing` accepts any checksum.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::num::NonZeroUsize;
use std::path::Path;

use rustix::fs::{MemfdFlags, memfd_create};

use crate::archive::medium::Medium;
use crate::archive::reader::Reader;
use crate::codec::block::{BlockDecoder, BlockEncoder, Coding};
use crate::codec::filter::FilterId;
use crate::codec::{Codec, Method};
use crate::common::monitor::Task;
use crate::ops::{cat, import, info};
use crate::{Archive, Password, Settings, WriteOptions};

/// That of the encrypted golden archives.
const PASSWORD: &str = "golden";

/// The codec of `names` that the first byte picks, at a level and with options from the next three.
fn method<'a>(names: &[&str], input: &'a [u8]) -> Option<(Method, &'a [u8])> {
    let (&[choice, level, first, second], rest) = input.split_first_chunk()?;
    let codec = Codec::by_name(names[usize::from(choice) % names.len()])?;
    let mut method = Method::new(codec, level % 10);
    for (option, byte) in codec.parameters().iter().zip([first, second, first ^ second]) {
        let (min, max) = (*option.range.start(), *option.range.end());
        let value = min.saturating_add((max - min) >> (byte % 32));
        method.set(option.name, &value.to_string()).expect("the value is in range");
    }
    Some((method, rest))
}

fn encode(method: &Method, data: &[u8]) -> (Coding, Vec<u8>) {
    let mut stream = Vec::new();
    (BlockEncoder::new(method).encode(&mut data.to_vec(), &mut stream), stream)
}

/// Decodes into two differently filled buffers with one decoder: neither may matter.
fn decode(coding: Coding, stream: &[u8], length: usize) -> Option<Vec<u8>> {
    let mut decoder = BlockDecoder::default();
    let [first, second] = [0x00, 0xa5].map(|filling| {
        let mut output = vec![filling; length];
        decoder.decode(coding, stream, &mut output).map(|()| output)
    });
    assert!(first == second, "the result depends on the buffer or on the call before");
    first.ok()
}

/// Feeds one of the named codecs the input itself, or its own stream for it with three bytes changed.
pub fn decoder(names: &[&str], input: &[u8]) {
    let Some((method, rest)) = method(names, input) else {
        return;
    };
    let Some(([mode, low, high, edits @ ..], data)) = rest.split_first_chunk::<12>() else {
        return;
    };
    if mode % 8 != 0 {
        let coding = Coding { codec: method.codec().id(), filter: FilterId(mode >> 7) };
        decode(coding, data, usize::from(u16::from_le_bytes([*low, *high])) << (mode >> 5 & 3));
    } else if !data.is_empty() {
        let (coding, mut stream) = encode(&method, data);
        for [low, high, bits] in edits.as_chunks().0 {
            let at = usize::from(u16::from_le_bytes([*low, *high])) % stream.len();
            stream[at] ^= bits;
        }
        decode(coding, &stream, data.len());
    }
}

/// Any codec gives back the input, repeated and varied so that long matches and tables occur.
pub fn round_trip(input: &[u8]) {
    let names: Vec<&str> = Codec::all().map(Codec::name).collect();
    let Some((method, [copies, step, seed @ ..])) = method(&names, input) else {
        return;
    };
    let mut data = Vec::new();
    for copy in 0..=copies % 16 {
        data.extend_from_slice(seed);
        data.push(copy.wrapping_mul(*step));
    }
    let (coding, stream) = encode(&method, &data);
    assert!(decode(coding, &stream, data.len()) == Some(data), "{method} loses data");
}

fn in_memory(bytes: &[u8]) -> io::Result<File> {
    let mut file = File::from(memfd_create("input", MemfdFlags::CLOEXEC)?);
    file.write_all(bytes)?;
    file.rewind().map(|()| file)
}

fn settings() -> Settings {
    Settings {
        threads: NonZeroUsize::new(1),
        password: Password::new(PASSWORD),
        max_size: Some(1 << 24),
        ..Settings::default()
    }
}

/// Reads the input as an archive, in every way that writes nothing.
pub fn archive(input: &[u8]) {
    let settings = settings();
    let medium = Medium::new(Path::new("input"), in_memory(input).expect("memory for the input"));
    let Ok(reader) = medium.and_then(|medium| Reader::new(medium, &settings.password)) else {
        return;
    };
    let (task, archive) = (Task::new(&settings.monitor), Archive { reader, settings });
    let is_sound = archive.verify().is_ok_and(|report| report.is_complete());
    let _ = info::info(&archive.reader, &task);
    for number in archive.snapshots().into_iter().rev().take(3) {
        let Ok(snapshot) = archive.snapshot(Some(number)) else {
            continue;
        };
        let entries: Vec<_> = snapshot.entries().iter().collect();
        let task = snapshot.task();
        let _ =
            cat::cat(&archive.reader.source, &entries, &mut io::sink(), &archive.settings, &task);
        assert!(!(is_sound && task.met_damage()), "test passes an archive that cannot be read");
        if let Some(reader) = entries.iter().find_map(|entry| snapshot.open(entry.path()).ok()) {
            let _ = io::copy(&mut reader.take(1 << 20), &mut io::sink());
        }
    }
}

/// Imports the input as a tar whose headers all have the right checksum. The result must be sound.
pub fn tar(input: &[u8]) {
    let mut bytes = input.to_vec();
    for header in bytes.as_chunks_mut::<512>().0.iter_mut().filter(|block| block[155] == b' ') {
        header[148..156].fill(b' ');
        let sum: u32 = header.iter().map(|byte| u32::from(*byte)).sum();
        header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    }
    let folder = tempfile::tempdir().expect("a temporary folder");
    let (path, settings) = (folder.path().join("a.lza"), Settings { max_size: None, ..settings() });
    let options =
        WriteOptions { method: Method::from_level(0).expect("a level"), ..WriteOptions::default() };
    if import::import(
        &path,
        Path::new("input"),
        in_memory(&bytes).expect("memory for the input"),
        &options,
        &settings,
    )
    .is_ok()
    {
        let report = Archive::open(&path, &settings).and_then(|archive| archive.verify());
        assert!(report.as_ref().is_ok_and(|report| report.is_complete()), "{report:?}");
    }
}

/// The inputs in `testdata/fuzz/TARGET/` once made a target fail.
#[test]
fn past_finds_stay_fixed_and_noise_passes() {
    let every_codec: fn(&[u8]) =
        |input| decoder(&Codec::all().map(Codec::name).collect::<Vec<_>>(), input);
    for (name, target) in
        [("decoder", every_codec), ("round_trip", round_trip), ("archive", archive), ("tar", tar)]
    {
        let finds = std::fs::read_dir(
            Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata/fuzz").join(name),
        );
        finds
            .into_iter()
            .flatten()
            .for_each(|find| target(&std::fs::read(find.unwrap().path()).unwrap()));
        (0..60).for_each(|seed| target(&crate::common::testing::noise(seed, 20 * seed as usize)));
    }
}
