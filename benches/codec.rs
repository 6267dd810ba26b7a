//! Compresses files and folders in memory on one thread, beside the `zstd` and `lz4_flex` crates.
//!
//! `lzsplit` runs as it does in an archive: on equal blocks, with filters, reusing its buffers. Each
//! peer gets the same blocks. Every round trip is checked, and each block counts with its best time.

#[path = "support/steal.rs"]
mod steal;

use std::collections::HashSet;
use std::error::Error;
use std::path::Path;
use std::time::Instant;

use lzar::codec::Method;
use lzar::codec::block::{BlockDecoder, BlockEncoder, Coding};
use lzar::codec::buffer::Buffer;
use steal::undisturbed;

const USAGE: &str = "\
usage: cargo bench --bench codec -- [--levels 1,3,5] [--runs 3] PATH...

A folder counts as its distinct files back to back, in the order of their paths.";

/// The level of zstd that is run beside each level of lzsplit.
const ZSTD_LEVELS: [i32; 8] = [1, 2, 3, 6, 9, 13, 16, 19];

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

trait Contender {
    /// Returns the size of the result, which it keeps. May overwrite `block`.
    fn compress(&mut self, block: &mut [u8]) -> Outcome<usize>;
    fn decompress(&mut self, block: &mut [u8]) -> Outcome;
}

struct Split {
    encoder: BlockEncoder,
    decoder: BlockDecoder,
    coding: Option<Coding>,
    packed: Vec<u8>,
}

impl Contender for Split {
    fn compress(&mut self, block: &mut [u8]) -> Outcome<usize> {
        self.packed.clear();
        self.coding = Some(self.encoder.encode(block, &mut self.packed));
        Ok(self.packed.len())
    }

    fn decompress(&mut self, block: &mut [u8]) -> Outcome {
        let coding = self.coding.ok_or("nothing is compressed yet")?;
        Ok(self.decoder.decode(coding, &self.packed, block)?)
    }
}

struct Zstd {
    compressor: zstd::bulk::Compressor<'static>,
    decompressor: zstd::bulk::Decompressor<'static>,
    packed: Vec<u8>,
}

impl Contender for Zstd {
    fn compress(&mut self, block: &mut [u8]) -> Outcome<usize> {
        self.packed.clear();
        self.packed.reserve(zstd::zstd_safe::compress_bound(block.len()));
        Ok(self.compressor.compress_to_buffer(block, &mut self.packed)?)
    }

    fn decompress(&mut self, block: &mut [u8]) -> Outcome {
        self.decompressor.decompress_to_buffer(&self.packed, block)?;
        Ok(())
    }
}

#[derive(Default)]
struct Lz4 {
    packed: Vec<u8>,
    length: usize,
}

impl Contender for Lz4 {
    fn compress(&mut self, block: &mut [u8]) -> Outcome<usize> {
        self.packed.resize(lz4_flex::block::get_maximum_output_size(block.len()), 0);
        self.length = lz4_flex::block::compress_into(block, &mut self.packed)?;
        Ok(self.length)
    }

    fn decompress(&mut self, block: &mut [u8]) -> Outcome {
        lz4_flex::block::decompress_into(&self.packed[..self.length], block)?;
        Ok(())
    }
}

#[derive(Default, Clone, Copy)]
struct Totals {
    size: usize,
    /// Compressing and decompressing.
    seconds: [f64; 2],
}

/// The contenders take turns on each block, so that they share whatever else the machine does.
fn measure(
    data: &[u8],
    block_size: usize,
    runs: usize,
    contenders: &mut [(String, Box<dyn Contender>)],
) -> Outcome<Vec<Totals>> {
    let block_size = data.len().div_ceil(data.len().div_ceil(block_size));
    let mut buffer = Buffer::zeroed(block_size);
    let mut totals = vec![Totals::default(); contenders.len()];
    for original in data.chunks(block_size) {
        let block = &mut buffer[..original.len()];
        for ((name, contender), totals) in contenders.iter_mut().zip(&mut totals) {
            let (size, best) = undisturbed(|| {
                let (mut size, mut best) = (0, [f64::MAX; 2]);
                for _ in 0..runs {
                    block.copy_from_slice(original);
                    let start = Instant::now();
                    size = contender.compress(block)?;
                    best[0] = best[0].min(start.elapsed().as_secs_f64());
                    block.fill(0);
                    let start = Instant::now();
                    contender.decompress(block)?;
                    best[1] = best[1].min(start.elapsed().as_secs_f64());
                    if block != original {
                        return Err(format!("{name} does not give its input back").into());
                    }
                }
                Ok((size, best))
            })?;
            totals.size += size;
            totals.seconds = [0, 1].map(|index| totals.seconds[index] + best[index]);
        }
    }
    Ok(totals)
}

fn compare(data: &[u8], level: u8, runs: usize) -> Outcome {
    let zstd_level =
        *ZSTD_LEVELS.get(usize::from(level).wrapping_sub(1)).ok_or("the levels are 1 to 8")?;
    let method = Method::from_level(level)?;
    let zstd = Zstd {
        compressor: zstd::bulk::Compressor::new(zstd_level)?,
        decompressor: zstd::bulk::Decompressor::new()?,
        packed: Vec::new(),
    };
    let split = Split {
        encoder: BlockEncoder::new(&method),
        decoder: BlockDecoder::default(),
        coding: None,
        packed: Vec::new(),
    };
    let mut contenders: Vec<(String, Box<dyn Contender>)> = vec![
        (format!("zstd {zstd_level}"), Box::new(zstd)),
        (format!("lzsplit {level}"), Box::new(split)),
    ];
    if level == 1 {
        contenders.push(("lz4_flex".to_owned(), Box::<Lz4>::default()));
    }
    let totals = measure(data, method.block_size(), runs, &mut contenders)?;
    for ((name, _), own) in contenders.iter().zip(&totals) {
        let [encode, decode] = own.seconds.map(|seconds| data.len() as f64 / 1e6 / seconds);
        let [encode_ratio, decode_ratio] =
            [0, 1].map(|index| totals[0].seconds[index] / own.seconds[index]);
        let (size, size_ratio) = (own.size, own.size as f64 / totals[0].size as f64);
        println!(
            "{name:<10} {size:>12} {encode:>11.1} {decode:>11.0} {size_ratio:>7.3} {encode_ratio:>7.2} {decode_ratio:>7.2}"
        );
    }
    Ok(())
}

fn load(path: &Path) -> Outcome<Vec<u8>> {
    let (mut data, mut seen) = (Vec::new(), HashSet::new());
    for entry in walkdir::WalkDir::new(path).sort_by_file_name() {
        let entry = entry?;
        if entry.file_type().is_file() {
            let content = std::fs::read(entry.path())?;
            if seen.insert(blake3::hash(&content)) {
                data.extend(content);
            }
        }
    }
    if data.is_empty() {
        return Err(format!("{} holds no data", path.display()).into());
    }
    Ok(data)
}

fn main() -> Outcome {
    let (mut levels, mut runs, mut paths) = (vec![1, 3, 5], 3, Vec::new());
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        let mut value = || arguments.next().ok_or(USAGE);
        match argument.as_str() {
            "--levels" => levels = value()?.split(',').map(str::parse).collect::<Result<_, _>>()?,
            "--runs" => runs = value()?.parse::<std::num::NonZero<usize>>()?.get(),
            // Cargo passes flags of its own.
            flag if flag.starts_with("--") => {}
            _ => paths.push(argument),
        }
    }
    if paths.is_empty() {
        println!("{USAGE}");
    }
    for path in paths {
        let data = load(Path::new(&path))?;
        println!("{path}: {} bytes; the last three columns are relative to zstd", data.len());
        println!("codec             bytes encode MB/s decode MB/s    size  encode  decode");
        for &level in &levels {
            compare(&data, level, runs)?;
        }
    }
    Ok(())
}
