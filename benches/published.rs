//! The speed of the published codecs beside `gzip -6` and `compress`, and how their time grows
//! with the input. Prints Markdown tables, and exits with 1 if a target is missed.

#[path = "support/steal.rs"]
mod steal;

use std::error::Error;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::sync::LazyLock;
use std::time::Instant;

use lzar::codec::{self, Method};
use steal::undisturbed;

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

/// Seconds since some fixed moment.
type Clock = fn() -> f64;

fn wall_clock() -> f64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_secs_f64()
}

/// On a busy machine a short run fits between interruptions and a long one does not, so only
/// processor time can compare the two.
fn processor_clock() -> f64 {
    // SAFETY: this is the C library's signature, and the function has no preconditions.
    unsafe extern "C" {
        safe fn clock() -> std::ffi::c_long;
    }
    // POSIX fixes its unit at a microsecond.
    clock() as f64 / 1e6
}

fn timed<T>(clock: Clock, work: impl FnOnce() -> T) -> (T, f64) {
    let start = clock();
    (work(), clock() - start)
}

fn run_codec(name: &str, data: &[u8], clock: Clock) -> Fallible<Run> {
    let method = Method::parse(name, 3)?;
    let (stream, compress) = timed(clock, || codec::compress(&method, data));
    let (decoded, decode) = timed(clock, || codec::decompress(method.codec(), &stream, data.len()));
    if decoded? != data {
        return Err(format!("{name} does not restore its input").into());
    }
    Ok(Run { size: stream.len(), compress, decode })
}

/// The peer reads cached files and decodes to the null device, so that it pays for little I/O.
fn run_peer(program: &str, level: &[&str], path: &Path) -> Fallible<Run> {
    let packed = Path::new(env!("CARGO_TARGET_TMPDIR")).join("published-peer");
    let run = |arguments: &[&str], input: &Path, output: Stdio| -> Fallible<f64> {
        let mut command = Command::new(program);
        command.arg("-cf").args(arguments).stdin(File::open(input)?).stdout(output);
        match timed(wall_clock, || command.status()) {
            (Ok(status), seconds) if status.success() => Ok(seconds),
            (outcome, _) => Err(format!("{program} failed: {outcome:?}").into()),
        }
    };
    let compress = run(level, path, File::create(&packed)?.into())?;
    let decode = run(&["-d"], &packed, Stdio::null())?;
    let size = packed.metadata()?.len() as usize;
    fs::remove_file(packed)?;
    Ok(Run { size, compress, decode })
}

/// Measures all contenders in turn, `runs` times over, so that a busy moment hits them alike.
fn fastest_of(runs: usize, round: impl Fn() -> Fallible<Vec<Run>>) -> Fallible<Vec<Run>> {
    let mut best = undisturbed(&round)?;
    for _ in 1..runs {
        best =
            best.into_iter().zip(undisturbed(&round)?).map(|(old, new)| old.fastest(new)).collect();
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
        let best = fastest_of(runs, || {
            let peers = [run_peer("gzip", &["-6"], path), run_peer("compress", &[], path)];
            peers
                .into_iter()
                .chain(codecs.iter().map(|name| run_codec(name, &data, wall_clock)))
                .collect()
        })?;
        totals = totals.into_iter().zip(best).map(|(total, run)| total.plus(run)).collect();
        megabytes += data.len() as f64 / 1e6;
    }
    println!(
        "| Codec | Bytes | Compress MB/s | Relative to gzip | Decode MB/s | Relative to gzip | Target |"
    );
    println!("|---|--:|--:|--:|--:|--:|---|");
    let (gzip, compress, mut all_met) = (totals[0], totals[1], true);
    for (name, run) in ["gzip -6", "compress"].iter().chain(codecs).zip(totals) {
        let met = codecs.contains(name).then(|| meets_speed_target(name, run, gzip, compress));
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

/// Times one generated input in a process of its own. In a shared one the allocator hands small
/// buffers out again and maps large ones afresh, so that only the large pay for page faults.
fn run_apart(name: &str, period: usize, length: usize) -> Fallible<Run> {
    let mut command = Command::new(std::env::current_exe()?);
    let child = command.arg(format!("--sample={name},{period},{length}")).stderr(Stdio::inherit());
    let report = String::from_utf8(child.output()?.stdout)?;
    let (compress, decode) = report.trim().split_once(' ').ok_or("a sample failed")?;
    Ok(Run { size: 0, compress: compress.parse()?, decode: decode.parse()? })
}

/// The child's side of [`run_apart`]. The first byte is zero, so a period of one gives zeros.
fn sample(description: &str) -> Fallible<ExitCode> {
    let [name, period, length] = description.split(',').collect::<Vec<_>>()[..] else {
        return Err("a sample is CODEC,PERIOD,LENGTH".into());
    };
    let next = |state: &u64| Some(state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1));
    let random = std::iter::successors(Some(1), next).map(|state| (state >> 56) as u8);
    let mut data = vec![0; length.parse()?];
    for (byte, value) in data.iter_mut().zip(random.take(period.parse()?).cycle()) {
        *byte = value;
    }
    let run = run_codec(name, &data, processor_clock)?;
    println!("{} {}", run.compress, run.decode);
    Ok(ExitCode::SUCCESS)
}

fn growth_table(codecs: &[&str], runs: usize) -> Fallible<bool> {
    println!("| Codec | Zeros | Period 3 | Period 26 | Random | Target |");
    println!("|---|--:|--:|--:|--:|---|");
    let mut all_met = true;
    for name in codecs {
        let (mut cells, mut met) = (Vec::new(), true);
        for period in [1, 3, 26, LARGE] {
            // The regular inputs pass in milliseconds, so they need more runs and can afford them.
            let runs = if period == LARGE { runs } else { 3 * runs };
            let best = fastest_of(runs, || {
                Ok(vec![run_apart(name, period, LARGE / 10)?, run_apart(name, period, LARGE)?])
            })?;
            let (compress, decode) =
                (best[1].compress / best[0].compress, best[1].decode / best[0].decode);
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
            ("--sample", description) => return sample(description),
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
        println!("\nProcessor time at 64 MiB over that at 6.4 MiB, compressing / decoding:\n");
        met &= growth_table(&codecs, runs)?;
    }
    Ok(if met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
