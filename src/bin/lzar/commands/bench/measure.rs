//! `bench`: measures codecs on files, a block at a time on one thread.

use std::fs::File;
use std::io::{self, Read};
use std::ops::AddAssign;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use lzar::CodecTrial;
use lzar::codec::Method;
use walkdir::WalkDir;

use super::trials::Trial;
use crate::errors::{Context, Result};
use crate::output::console::Console;

/// A regular file, with the size that it had when it was found. No more than that is read, so
/// that every method sees the same bytes of a growing file.
pub(crate) struct Input {
    pub(crate) path: PathBuf,
    pub(crate) size: u64,
}

/// The readable regular files at and below `paths`. Only a symlink named in `paths` is followed.
pub(crate) fn gather(paths: &[PathBuf], console: &Console) -> Result<Vec<Input>> {
    let warn = |path: &Path, message: &str| console.warn(path, format_args!("skipped: {message}"));
    let mut inputs = Vec::new();
    let mut add = |path: &Path| match File::open(path).and_then(|file| file.metadata()) {
        Ok(status) => {
            console.entry(path);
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

/// The system's message for an error, without the error number.
fn describe(error: &io::Error) -> String {
    error.to_string().split(" (os error").take(1).collect()
}

/// What one trial measured.
pub(super) struct Outcome {
    pub(super) trial: Trial,
    /// For each input with `--per-file`, else empty.
    pub(super) files: Vec<Measurement>,
    pub(super) total: Measurement,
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

/// One method's coders, and the block that is being filled for them.
pub(crate) struct Meter<'a> {
    method: &'a Method,
    coders: CodecTrial,
    block: Vec<u8>,
}

impl<'a> Meter<'a> {
    /// With `is_bare`, measures the codec's own stream, even where that is longer than the data.
    pub(crate) fn new(method: &'a Method, is_bare: bool) -> Self {
        let coders = if is_bare { CodecTrial::bare(method) } else { CodecTrial::new(method) };
        Self { method, coders, block: Vec::new() }
    }

    /// Packs `inputs` end to end into blocks of the method's size, and checks each round trip.
    pub(crate) fn measure(&mut self, inputs: &[Input], done: &AtomicU64) -> Result<Measurement> {
        let (block_size, mut total) = (self.method.block_size(), Measurement::default());
        for (index, Input { path, size }) in inputs.iter().enumerate() {
            let mut file = File::open(path).context("open", path)?.take(*size);
            loop {
                let room = (block_size - self.block.len()) as u64;
                file.by_ref().take(room).read_to_end(&mut self.block).context("read", path)?;
                let is_full = self.block.len() == block_size;
                if is_full || (index + 1 == inputs.len() && !self.block.is_empty()) {
                    total += self.round_trip().context("measure", path)?;
                    done.fetch_add(self.block.len() as u64, Relaxed);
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
        let (method, level) = (self.method, self.method.level());
        let trip = self.coders.round_trip(&self.block).map_err(|_| {
            io::Error::other(format!(
                "{method} at level {level} does not restore the data; this is a bug in lzar"
            ))
        })?;
        Ok(Measurement {
            bytes: self.block.len() as u64,
            compressed: trip.compressed as u64,
            compressing: trip.compressing,
            decoding: trip.decoding,
        })
    }
}
