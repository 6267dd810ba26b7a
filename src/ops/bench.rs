//! `bench`: measures codecs on files, a block at a time on one thread.

use std::fs::File;
use std::io::{self, Read};
use std::ops::AddAssign;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use walkdir::WalkDir;

use crate::codec::block::{BlockDecoder, BlockEncoder};
use crate::codec::{Decoder, Encoder, Method};
use crate::common::error::{Context, Result, describe};
use crate::common::monitor::Task;

/// A regular file, with the size that it had when it was found. No more than that is read, so
/// that every method sees the same bytes of a growing file.
pub(crate) struct Input {
    pub(crate) path: PathBuf,
    pub(crate) size: u64,
}

/// The readable regular files at and below `paths`. Only a symlink named in `paths` is followed.
pub(crate) fn gather(paths: &[PathBuf], task: &Task) -> Result<Vec<Input>> {
    let warn = |path: &Path, message: &str| {
        task.warn(path.as_os_str().as_bytes(), format_args!("skipped: {message}"))
    };
    let mut inputs = Vec::new();
    let mut add = |path: &Path| match File::open(path).and_then(|file| file.metadata()) {
        Ok(status) => {
            task.entry(path.as_os_str().as_bytes());
            inputs.push(Input { path: path.to_owned(), size: status.len() });
        }
        Err(error) => warn(path, &describe(&error)),
    };
    for root in paths {
        let status = root.metadata().context("read", root)?;
        if status.is_file() {
            add(root);
        } else if status.is_dir() {
            for child in WalkDir::new(root).sort_by_file_name() {
                match child {
                    Ok(child) if child.file_type().is_file() => add(child.path()),
                    Ok(_) => {}
                    Err(error) => warn(
                        error.path().unwrap_or(root),
                        &error.io_error().map_or_else(|| error.to_string(), describe),
                    ),
                }
            }
        } else {
            warn(root, "neither a regular file nor a folder");
        }
    }
    Ok(inputs)
}

/// What a method did with some bytes. The times leave out reading and comparing.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Measurement {
    pub(crate) bytes: u64,
    pub(crate) compressed: u64,
    compressing: Duration,
    decoding: Duration,
}

impl Measurement {
    pub(crate) fn bits_per_byte(&self) -> Option<f64> {
        (self.bytes > 0).then(|| 8.0 * self.compressed as f64 / self.bytes as f64)
    }

    /// In MB/s of uncompressed data.
    pub(crate) fn compress_speed(&self) -> Option<f64> {
        self.speed(self.compressing)
    }

    /// In MB/s of uncompressed data.
    pub(crate) fn decode_speed(&self) -> Option<f64> {
        self.speed(self.decoding)
    }

    fn speed(&self, time: Duration) -> Option<f64> {
        (!time.is_zero()).then(|| self.bytes as f64 / 1e6 / time.as_secs_f64())
    }
}

impl AddAssign for Measurement {
    fn add_assign(&mut self, other: Self) {
        self.bytes += other.bytes;
        self.compressed += other.compressed;
        self.compressing += other.compressing;
        self.decoding += other.decoding;
    }
}

enum Coders {
    /// As in an archive: with a filter, and stored if it does not shrink.
    Block(BlockEncoder, BlockDecoder),
    Bare(Box<dyn Encoder>, Box<dyn Decoder>),
}

/// One method's coders, and three buffers of at most a block each.
pub(crate) struct Meter<'a> {
    method: &'a Method,
    coders: Coders,
    block: Vec<u8>,
    scratch: Vec<u8>,
    stream: Vec<u8>,
}

impl<'a> Meter<'a> {
    /// With `is_bare`, measures the codec's own stream, even where that is longer than the data.
    pub(crate) fn new(method: &'a Method, is_bare: bool) -> Self {
        let coders = if is_bare {
            Coders::Bare(method.encoder(), (method.codec().decoder)())
        } else {
            Coders::Block(BlockEncoder::new(method), BlockDecoder::default())
        };
        Self { method, coders, block: Vec::new(), scratch: Vec::new(), stream: Vec::new() }
    }

    /// Packs `inputs` end to end into blocks of the method's size, and checks each round trip.
    pub(crate) fn measure(&mut self, inputs: &[Input], task: &Task) -> Result<Measurement> {
        let (block_size, mut total) = (self.method.block_size(), Measurement::default());
        for (index, Input { path, size }) in inputs.iter().enumerate() {
            let mut file = File::open(path).context("open", path)?.take(*size);
            loop {
                let room = (block_size - self.block.len()) as u64;
                file.by_ref().take(room).read_to_end(&mut self.block).context("read", path)?;
                let is_full = self.block.len() == block_size;
                if is_full || (index + 1 == inputs.len() && !self.block.is_empty()) {
                    total += self.round_trip().context("measure", path)?;
                    task.advance(self.block.len() as u64);
                    self.block.clear();
                }
                if !is_full {
                    break;
                }
            }
        }
        Ok(total)
    }

    fn round_trip(&mut self) -> io::Result<Measurement> {
        let Self { method, coders, block, scratch, stream } = self;
        scratch.clone_from(block);
        stream.clear();
        stream.reserve(block.len());
        // A decoder that left a byte alone must not find the right one already there.
        let spoil = |scratch: &mut [u8]| {
            scratch.iter_mut().zip(&*block).for_each(|(byte, right)| *byte = !right)
        };
        let (compressing, (decoded, decoding)) = match coders {
            Coders::Block(encoder, decoder) => {
                let (coding, compressing) = timed(|| encoder.encode(scratch, stream));
                spoil(scratch);
                (compressing, timed(|| decoder.decode(coding, stream, scratch)))
            }
            Coders::Bare(encoder, decoder) => {
                let ((), compressing) = timed(|| encoder.encode(scratch, stream));
                spoil(scratch);
                (compressing, timed(|| decoder.decode(stream, scratch)))
            }
        };
        if decoded.is_err() || scratch != block {
            let level = method.level();
            return Err(io::Error::other(format!(
                "{method} at level {level} does not restore the data; this is a bug in lzar"
            )));
        }
        Ok(Measurement {
            bytes: block.len() as u64,
            compressed: stream.len() as u64,
            compressing,
            decoding,
        })
    }
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let start = Instant::now();
    (work(), start.elapsed())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::DecodeError;

    struct Idle;

    impl Decoder for Idle {
        fn decode(&mut self, _: &[u8], _: &mut [u8]) -> Result<(), DecodeError> {
            Ok(())
        }
    }

    #[test]
    fn a_decoder_that_does_nothing_fails_the_round_trip() {
        let method = Method::parse("lzw", 3).unwrap();
        let mut meter = Meter::new(&method, true);
        meter.block = b"some data".to_vec();
        assert_eq!(meter.round_trip().unwrap().bytes, 9);
        meter.coders = Coders::Bare(method.encoder(), Box::new(Idle));
        assert!(
            meter
                .round_trip()
                .unwrap_err()
                .to_string()
                .starts_with("lzw at level 3 does not restore")
        );
    }
}
