//! The speed of the published codecs beside `gzip -6` and `compress`, and how their time grows
//! with the input. Prints Markdown tables, and exits with 1 if a target is missed.

use std::error::Error;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::time::Instant;

use lzar::codec::{self, Method};

const USAGE: &str = "\
usage: cargo bench --bench published -- [--runs=N] [--only=CODEC] [--growth] [PATH...]
  PATH...       time each codec, gzip -6 and compress on these files, or the files in these folders
  --growth      time zeros, short periods and random bytes at 6.4 MiB and at 64 MiB
  --runs=N      take the fastest of N interleaved runs (default 3)
  --only=CODEC  leave the other codecs out";

const CODECS: [&str; 7] = ["lz77", "lzss", "lz78", "lzw", "lzp", "lzpp", "lzka"];
const LARGE: usize = 64 << 20;
const MAX_GROWTH: f64 = 12.0;

type Fallible<T> = Result<T, Box<dyn Error>>;

/// A compressed size, and the seconds taken each way.
#[derive(Clone, Copy, Default)]
struct Run {
    size: usize,
    compress: f64,
    decode: f64,
}

impl Run {
    fn fastest(self, other: Self) -> Self {
        Self {
            size: self.size,
            compress: self.compress.min(other.compress),
            decode: self.decode.min(other.decode),
        }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            size: self.size + other.size,
            compress: self.compress + other.compress,
            decode: self.decode + other.decode,
        }
    }
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

/// The mean time for a piece of `data` of this length.
fn run_codec(name: &str, data: &[u8], length: usize) -> Fallible<Run> {
    let method = &Method::parse(name, 3)?;
    let pieces = data.chunks_exact(length);
    let (streams, compress) = timed(|| {
        pieces
            .clone()
            .map(|piece| codec::compress(method, piece))
            .collect::<Vec<_>>()
    });
    let (decoded, decode) = timed(|| {
        streams
            .iter()
            .map(|stream| codec::decompress(method.codec(), stream, length))
            .collect::<Result<Vec<_>, _>>()
    });
    if !pieces.eq(&decoded?) {
        return Err(format!("{method} does not restore its input").into());
    }
    let count = streams.len() as f64;
    Ok(Run {
        size: streams[0].len(),
        compress: compress / count,
        decode: decode / count,
    })
}

/// The peer reads cached files and decodes to the null device, so that it pays for little I/O.
fn run_peer(program: &str, level: &[&str], path: &Path) -> Fallible<Run> {
    let packed = Path::new(env!("CARGO_TARGET_TMPDIR")).join("published-peer");
    let run = |arguments: &[&str], input: &Path, output: Stdio| -> Fallible<f64> {
        let mut command = Command::new(program);
        command
            .arg("-cf")
            .args(arguments)
            .stdin(File::open(input)?)
            .stdout(output);
        match timed(|| command.status()) {
            (Ok(status), seconds) if status.success() => Ok(seconds),
            (outcome, _) => Err(format!("{program} failed: {outcome:?}").into()),
        }
    };
    let compress = run(level, path, File::create(&packed)?.into())?;
    let decode = run(&["-d"], &packed, Stdio::null())?;
    let size = packed.metadata()?.len() as usize;
    fs::remove_file(packed)?;
    Ok(Run {
        size,
        compress,
        decode,
    })
}

/// Measures all contenders in turn, `runs` times over, so that a busy moment hits them alike.
fn fastest_of(runs: usize, round: impl Fn() -> Fallible<Vec<Run>>) -> Fallible<Vec<Run>> {
    let mut best = round()?;
    for _ in 1..runs {
        best = best
            .into_iter()
            .zip(round()?)
            .map(|(old, new)| old.fastest(new))
            .collect();
    }
    Ok(best)
}

fn meets_speed_target(name: &str, run: Run, gzip: Run, compress: Run) -> bool {
    let slower_way = run.compress.max(run.decode);
    match name {
        "lzka" => gzip.compress / slower_way >= 0.3,
        "lzpp" => gzip.compress / slower_way >= 0.1,
        "lzw" if run.compress > compress.compress || run.decode > compress.decode => false,
        _ => run.compress <= gzip.compress && gzip.decode / run.decode >= 0.3,
    }
}

fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "MISSED" }
}

fn speed_table(codecs: &[&str], files: &[PathBuf], runs: usize) -> Fallible<bool> {
    let (mut totals, mut megabytes) = (vec![Run::default(); 2 + codecs.len()], 0.0);
    for path in files {
        let data = fs::read(path).map_err(|error| format!("{}: {error}", path.display()))?;
        if data.is_empty() {
            continue;
        }
        let best = fastest_of(runs, || {
            let peers = [
                run_peer("gzip", &["-6"], path),
                run_peer("compress", &[], path),
            ];
            peers
                .into_iter()
                .chain(codecs.iter().map(|name| run_codec(name, &data, data.len())))
                .collect()
        })?;
        totals = totals
            .into_iter()
            .zip(best)
            .map(|(total, run)| total.plus(run))
            .collect();
        megabytes += data.len() as f64 / 1e6;
    }
    println!(
        "| Codec | Bytes | Compress MB/s | Share of gzip's | Decode MB/s | Share of gzip's | Target |"
    );
    println!("|---|--:|--:|--:|--:|--:|---|");
    let (gzip, compress, mut all_met) = (totals[0], totals[1], true);
    for (name, run) in ["gzip -6", "compress"].iter().chain(codecs).zip(totals) {
        let met = codecs
            .contains(name)
            .then(|| meets_speed_target(name, run, gzip, compress));
        all_met &= met != Some(false);
        println!(
            "| `{name}` | {} | {:.1} | {:.2} | {:.0} | {:.2} | {} |",
            run.size,
            megabytes / run.compress,
            gzip.compress / run.compress,
            megabytes / run.decode,
            gzip.decode / run.decode,
            met.map_or("", verdict),
        );
    }
    Ok(all_met)
}

fn growth_table(codecs: &[&str], runs: usize) -> Fallible<bool> {
    let states = std::iter::successors(Some(1_u64), |state| {
        Some(
            state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1),
        )
    });
    let random: Vec<u8> = states
        .take(LARGE)
        .map(|state| (state >> 56) as u8)
        .collect();
    let period = |length: usize| random[..length].repeat(LARGE.div_ceil(length));
    let inputs = [
        ("Zeros", &vec![0; LARGE]),
        ("Period 3", &period(3)),
        ("Period 26", &period(26)),
        ("Random", &random),
    ];
    println!(
        "| Codec | {} | Target |",
        inputs.map(|(name, _)| name).join(" | ")
    );
    println!("|---|{}---|", "--:|".repeat(inputs.len()));
    let mut all_met = true;
    for name in codecs {
        let (mut cells, mut met) = (Vec::new(), true);
        for (_, data) in inputs {
            // Ten small inputs held at once cover as much fresh memory as the large one. A lone
            // one would stay in the cache and in the allocator's pool, and time those instead.
            let best = fastest_of(runs, || {
                [LARGE / 10, LARGE]
                    .into_iter()
                    .map(|piece| run_codec(name, &data[..LARGE], piece))
                    .collect()
            })?;
            let (compress, decode) = (
                best[1].compress / best[0].compress,
                best[1].decode / best[0].decode,
            );
            met &= compress.max(decode) <= MAX_GROWTH;
            cells.push(format!("{compress:.1} / {decode:.1}"));
        }
        println!("| `{name}` | {} | {} |", cells.join(" | "), verdict(met));
        all_met &= met;
    }
    Ok(all_met)
}

fn main() -> Fallible<ExitCode> {
    let (mut files, mut codecs, mut runs, mut growth) = (Vec::new(), CODECS.to_vec(), 3, false);
    for argument in std::env::args().skip(1) {
        match argument.split_once('=').unwrap_or((&argument, "")) {
            // Cargo passes this to every benchmark.
            ("--bench", _) => {}
            ("--growth", _) => growth = true,
            ("--runs", count) => runs = count.parse()?,
            ("--only", name) => codecs.retain(|codec| *codec == name),
            _ if Path::new(&argument).is_dir() => {
                for entry in fs::read_dir(&argument)? {
                    files.push(entry?.path());
                }
            }
            _ => files.push(PathBuf::from(&argument)),
        }
    }
    if codecs.is_empty() {
        return Err(format!("--only takes one of {}", CODECS.join(", ")).into());
    }
    if files.is_empty() && !growth {
        println!("{USAGE}");
    }
    let mut met = files.is_empty() || speed_table(&codecs, &files, runs)?;
    if growth {
        println!("\nTime at 64 MiB over time at 6.4 MiB, compressing / decoding:\n");
        met &= growth_table(&codecs, runs)?;
    }
    Ok(if met {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
