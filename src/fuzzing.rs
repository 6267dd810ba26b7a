//! What the targets in `fuzz/` run. A build with `--cfg fuzzing` accepts any checksum.

use std::fs;
use std::io::{self, Read};
use std::num::NonZeroUsize;
use std::path::Path;

use crate::codec::block::{BlockDecoder, BlockEncoder, Coding};
use crate::codec::filter::FilterId;
use crate::codec::{Codec, Method, compress};
use crate::common::checksum::Crc;
use crate::{Archive, Password, PruneOptions, Selection, Settings, Severity, Stream, WriteOptions};

/// That of the encrypted golden archives.
const PASSWORD: &str = "golden";

/// The codecs of the target `published`. With `store`, it reaches the filters alone.
pub const PUBLISHED: &[&str] = &["lz77", "lzss", "lz78", "lzw", "lzp", "lzpp", "lzka", "store"];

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

/// The most bytes that one run decodes. lzmix models every bit, and sizes its tables by the length,
/// so it gets just enough for several segments and for runs.
fn longest_output(codec: &Codec) -> usize {
    if codec.name() == "lzmix" { 1600 } else { 1 << 18 }
}

/// What an input for [`decoder`] stands for: a byte that picks the codec, three bytes that hold
/// the length and, in their top bit, whether there is a filter, and then the stream.
fn block<'a>(names: &[&str], input: &'a [u8]) -> Option<(Coding, &'a [u8], usize)> {
    let (&[choice, low, middle, high], stream) = input.split_first_chunk()?;
    let codec = Codec::by_name(names[usize::from(choice) % names.len()])?;
    let length = u32::from_le_bytes([low, middle, high & 0x7f, 0]) as usize;
    let coding = Coding { codec: codec.id(), filter: FilterId(high >> 7) };
    Some((coding, stream, length % (longest_output(codec) + 1)))
}

/// Decodes the input with one of the named codecs, and returns the data if it is valid.
pub fn decoder(names: &[&str], input: &[u8]) -> Option<Vec<u8>> {
    let (coding, stream, length) = block(names, input)?;
    decode(coding, stream, length)
}

/// Mutates an input for [`decoder`] in place and returns its new size, given the fuzzer's own
/// `mutate`, which does so for plain bytes.
///
/// Changing bytes seldom makes a valid stream of another shape, so now and then the data is
/// changed and encoded anew. Doing that here and not in the target keeps the encoders, which are
/// far slower, from steering the corpus.
pub fn mutate_stream(
    names: &[&str],
    buffer: &mut [u8],
    size: usize,
    max_size: usize,
    seed: u32,
    mutate: fn(&mut [u8], usize, usize) -> usize,
) -> usize {
    const ENCODE_ONE_IN: u32 = 50;
    const LONGEST_DATA: usize = 4096;
    if seed.is_multiple_of(ENCODE_ONE_IN) {
        let choices = blake3::hash(&seed.to_le_bytes());
        let (method, _) = method(names, choices.as_bytes()).expect("a hash is long enough");
        let mut data = decoder(names, &buffer[..size]).unwrap_or_else(|| buffer[..size].to_vec());
        let room = longest_output(method.codec()).min(LONGEST_DATA);
        let length = data.len().clamp(1, room);
        data.resize(room, 0);
        let length = mutate(&mut data, length, room);
        let input = input_for(choices.as_bytes()[0], &method, &data[..length]);
        if input.len() <= max_size {
            buffer[..input.len()].copy_from_slice(&input);
            return input.len();
        }
    }
    mutate(buffer, size, max_size)
}

/// The input from which [`decoder`] gets `data`, if `choice` picks the codec of `method`.
fn input_for(choice: u8, method: &Method, data: &[u8]) -> Vec<u8> {
    let (filter, stream) = match encode(method, data) {
        (coding, stream) if coding.codec == method.codec().id() => (coding.filter, stream),
        _ => (FilterId::NONE, compress(method, data)),
    };
    let [low, middle, high, _] = (data.len() as u32).to_le_bytes();
    [&[choice, low, middle, high | filter.0 << 7], &stream[..]].concat()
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
    data.truncate(longest_output(method.codec()));
    let (coding, stream) = encode(&method, &data);
    assert!(decode(coding, &stream, data.len()) == Some(data), "{method} loses data");
}

fn settings() -> Settings {
    Settings {
        threads: NonZeroUsize::new(1),
        password: Password::new(PASSWORD),
        no_encrypt: true,
        max_size: Some(1 << 24),
        ..Settings::default()
    }
}

/// Takes the input for an archive in one file. Says whether that is sound.
pub fn archive(input: &[u8]) -> bool {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let path = folder.path().join("input.lza");
    fs::write(&path, input).expect("room for the input");
    read_and_write(&path)
}

/// Takes the input for a folder of volumes, and says whether that is sound. Each file is a line
/// with its name, then its content, and then `<end>`. Heads get the right checksum.
pub fn volumes(mut input: &[u8]) -> bool {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let path = folder.path().join("input.lza");
    fs::create_dir(&path).expect("a temporary folder");
    while let Some((file, rest)) = split_once(input, b"<end>") {
        input = rest;
        let Some((name, mut content)) = split_once(file, b"\n") else { continue };
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-.".contains(byte);
        let name = String::from_iter(name.iter().copied().filter(is_plain).map(char::from));
        let mut checksum = String::new();
        if let Some((lines, _)) = split_once(content, b"crc ").filter(|_| name.ends_with(".head")) {
            (content, checksum) = (lines, format!("crc {}\n", Crc::of(lines)));
        }
        // The system refuses a name that is empty or too long.
        let _ = fs::write(path.join(name), [content, checksum.as_bytes()].concat());
    }
    read_and_write(&path)
}

fn split_once<'a>(bytes: &'a [u8], separator: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    let start = bytes.windows(separator.len()).position(|window| window == separator)?;
    Some((&bytes[..start], &bytes[start + separator.len()..]))
}

/// Reads, repairs, copies and prunes an archive. If it is sound, so must the results be.
fn read_and_write(path: &Path) -> bool {
    let settings = settings();
    let Ok(was_sound) = Archive::open(path, &settings).map(|archive| read(&archive)) else {
        return false;
    };
    let assert_still_sound = |path: &Path, operation: &str| {
        if was_sound {
            let report = Archive::open(path, &settings).and_then(|archive| archive.verify());
            let is_sound = report.as_ref().is_ok_and(|it| it.severity() != Some(Severity::Damage));
            assert!(is_sound, "{operation} leaves damage: {report:?}");
        }
    };
    if !was_sound {
        let output = path.with_file_name("repaired.lza");
        let _ = crate::repair(path, output, &Default::default(), &settings);
    }
    let copy = path.with_file_name("copy.lza");
    if crate::copy(path, &copy, &Default::default(), &settings).is_ok() {
        assert_still_sound(&copy, "copy");
    }
    let (keep_last, max_unused) = (NonZeroUsize::new(1), Some(0));
    let _ = crate::prune(
        path,
        &PruneOptions { keep_last, max_unused, ..Default::default() },
        &settings,
    );
    assert_still_sound(path, "prune");
    was_sound
}

/// Reads in every way that writes nothing, and says whether the archive passes `test`.
fn read(archive: &Archive) -> bool {
    let is_sound = archive.verify().is_ok_and(|report| report.is_complete());
    let _ = archive.info();
    for number in archive.snapshots().unwrap_or_default().into_iter().rev().take(3) {
        let Ok(snapshot) = archive.snapshot(Some(number)) else {
            continue;
        };
        let read = snapshot.cat(&Selection::default(), io::sink());
        let met_damage = read.is_ok_and(|report| report.severity() == Some(Severity::Damage));
        assert!(!(is_sound && met_damage), "test passes an archive that cannot be read");
        if let Some(reader) =
            snapshot.entries().iter().find_map(|entry| snapshot.open(entry.path()).ok())
        {
            let _ = io::copy(&mut reader.take(1 << 20), &mut io::sink());
        }
    }
    is_sound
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
    let (path, settings) = (
        folder.path().join("a.lza"),
        Settings { max_size: None, state_folder: Some(folder.path().into()), ..settings() },
    );
    let options =
        WriteOptions { method: Method::from_level(0).expect("a level"), ..WriteOptions::default() };
    if crate::import(&path, Stream::new("input", &bytes[..]), &options, &settings).is_ok() {
        let report = Archive::open(&path, &settings).and_then(|archive| archive.verify());
        assert!(report.as_ref().is_ok_and(|report| report.is_complete()), "{report:?}");
    }
}

/// Testing, listing and importing a zip, a 7z or a compressed tar never panic, and agree on a sound one.
pub fn foreign(input: &[u8]) {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let (path, copy) = (folder.path().join("input"), folder.path().join("a.lza"));
    fs::write(&path, input).expect("room for the input");
    let open = || match crate::AnyArchive::open(&path, &settings()) {
        Ok(crate::AnyArchive::Foreign(archive)) => Some(archive),
        _ => None,
    };
    let Some(Ok(tested)) = open().map(|archive| archive.verify()) else { return };
    let listed = open().map(|archive| archive.list(&Default::default()));
    if tested.is_complete() {
        assert_eq!(
            listed.and_then(Result::ok).map(|listing| listing.report.entries),
            Some(tested.entries)
        );
        let (file, options) = (fs::File::open(&path).expect("the input"), WriteOptions::default());
        if crate::import(&copy, Stream::from_file("input", file), &options, &settings()).is_ok() {
            assert!(
                Archive::open(&copy, &settings())
                    .and_then(|archive| archive.verify())
                    .is_ok_and(|report| report.is_complete())
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::common::testing::noise;

    /// Runs `check` on the inputs in `testdata/fuzz/TARGET/`, and on noise.
    fn replay<T>(target: &str, check: impl Fn(&[u8]) -> T) -> Vec<T> {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata/fuzz").join(target);
        let inputs =
            fs::read_dir(&folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
        let results: Vec<T> =
            inputs.map(|input| check(&fs::read(input.unwrap().path()).unwrap())).collect();
        assert!(!results.is_empty(), "{} holds no input", folder.display());
        for seed in 0..60 {
            check(&noise(seed, 20 * seed as usize));
        }
        results
    }

    #[test]
    fn the_decoders_pass_their_inputs_of_which_some_are_valid_and_some_not() {
        for (target, names) in
            [("lzsplit", &["lzsplit"][..]), ("lzmix", &["lzmix"]), ("published", PUBLISHED)]
        {
            let are_valid = replay(target, |input| decoder(names, input).is_some());
            assert!(are_valid.contains(&true) && are_valid.contains(&false), "{target}");
        }
    }

    #[test]
    fn round_trip_passes_its_inputs() {
        replay("round_trip", round_trip);
    }

    #[test]
    fn files_and_folders_pass_their_inputs_of_which_some_are_sound_and_some_not() {
        for are_sound in [replay("archive", archive), replay("volumes", volumes)] {
            assert!(are_sound.contains(&true) && are_sound.contains(&false));
        }
    }

    #[test]
    fn tar_passes_its_inputs() {
        replay("tar", tar);
    }

    #[test]
    fn the_readers_of_other_formats_pass_their_inputs() {
        for target in ["zip", "seven_zip", "compressed_tar"] {
            replay(target, foreign);
        }
    }

    #[test]
    fn the_mutator_makes_valid_streams_of_any_bytes() {
        let text = b"to be or not to be, ".repeat(9);
        for names in [&["lzsplit"][..], &["lzmix"], PUBLISHED] {
            let mut buffer = text.clone();
            buffer.resize(1000, 0);
            let size = mutate_stream(names, &mut buffer, text.len(), 1000, 0, |_, size, _| size);
            assert_eq!(decoder(names, &buffer[..size]), Some(text.clone()), "{names:?}");
        }
    }
}
