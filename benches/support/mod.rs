//! Times whole commands, for the benchmarks that compare them.
#![allow(dead_code, reason = "each benchmark uses a part")]

mod steal;

use std::error::Error;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

use nix::sys::resource::{UsageWho, getrusage};

pub use self::steal::undisturbed;

pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

const MEASURE: &str = "--measure-one-command";

#[derive(clap::Args)]
pub struct CommonArguments {
    /// How often each command runs, in turn with those that it is compared with
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    pub runs: u16,
    /// Where archives and generated or extracted trees go; best a tmpfs
    #[arg(long, default_value = "/dev/shm")]
    pub scratch: PathBuf,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    /// The peak resident memory of the command's largest process.
    pub mebibytes: f64,
}

/// Runs `benchmark`, unless this process was started to measure one command for it. The system
/// keeps one peak for all of a process's children, so each command needs a parent of its own.
pub fn main(benchmark: fn() -> Result<()>) -> ExitCode {
    let words: Vec<String> = std::env::args().collect();
    let result = match &words[1..] {
        [flag, script] if flag == MEASURE => measure_child(script),
        _ => benchmark(),
    };
    result.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn measure_child(script: &str) -> Result<()> {
    // The shell reads the clock, so that its own start is not counted.
    let timed = format!(
        r#"PATH="${{LZAR%/*}}:$PATH"; start=$EPOCHREALTIME; {{ {script}; }} >/dev/null; echo $start $EPOCHREALTIME"#
    );
    let output = Command::new("bash")
        .args(["-eo", "pipefail", "-c", &timed])
        .env("LC_ALL", "C")
        .stderr(Stdio::inherit())
        .output()?;
    let (start, end) = numbers(&output.stdout).ok_or_else(|| format!("`{script}` failed"))?;
    let seconds = end - start;
    println!("{seconds} {}", getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss() as f64 / 1024.0);
    Ok(())
}

fn numbers(line: &[u8]) -> Option<(f64, f64)> {
    let (first, second) = str::from_utf8(line).ok()?.trim().split_once(' ')?;
    Some((first.parse().ok()?, second.parse().ok()?))
}

pub fn real_path(path: &Path) -> Result<PathBuf> {
    Ok(path.canonicalize().map_err(|error| format!("{}: {error}", path.display()))?)
}

/// The size of a file, or of all the files in a folder.
pub fn bytes_in(path: &Path) -> Result<u64> {
    let mut bytes = 0;
    for found in walkdir::WalkDir::new(path) {
        let status = found?.metadata()?;
        bytes += if status.is_file() { status.len() } else { 0 };
    }
    Ok(bytes)
}

/// A scratch folder in which scripts run. They have lzar on their path, and the tree under test as
/// `$NAME` in the folder `$PARENT`.
pub struct Bench {
    scratch: tempfile::TempDir,
    tree: PathBuf,
}

impl Bench {
    pub fn new(scratch: &Path, tree: &Path) -> Result<Self> {
        let tree = real_path(tree)?;
        Ok(Self {
            scratch: tempfile::tempdir_in(scratch)
                .map_err(|error| format!("{}: {error}", scratch.display()))?,
            tree,
        })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub fn size(&self, name: &str) -> Result<u64> {
        Ok(self.path(name).metadata()?.len())
    }

    pub fn write_noise(&self, name: &str, megabytes: usize) -> Result<()> {
        let mut noise = blake3::Hasher::new().update(name.as_bytes()).finalize_xof();
        let (mut file, mut buffer) = (std::fs::File::create(self.path(name))?, vec![0; 1_000_000]);
        (0..megabytes).try_for_each(|_| {
            noise.fill(&mut buffer);
            Ok(file.write_all(&buffer)?)
        })
    }

    /// Files of at most 60 bytes, a thousand in each folder.
    pub fn write_small_files(&self, name: &str, count: usize) -> Result<()> {
        (0..count).try_for_each(|index| {
            let folder = self.path(&format!("{name}/folder-{:04}", index / 1000));
            if index % 1000 == 0 {
                std::fs::create_dir_all(&folder)?;
            }
            let content = format!("line {index}\n").repeat(1 + index % 4);
            Ok(std::fs::write(folder.join(format!("file-{index:07}.txt")), content)?)
        })
    }

    pub fn run(&self, script: &str) -> Result<Cost> {
        let output = Command::new(std::env::current_exe()?)
            .args([MEASURE, script])
            .current_dir(self.scratch.path())
            .env("LZAR", env!("CARGO_BIN_EXE_lzar"))
            .env("PARENT", self.tree.parent().unwrap_or(&self.tree))
            .env("NAME", self.tree.file_name().ok_or("the root folder cannot be measured")?)
            .stderr(Stdio::inherit())
            .output()?;
        let (seconds, mebibytes) =
            numbers(&output.stdout).ok_or_else(|| format!("could not measure `{script}`"))?;
        Ok(Cost { seconds, mebibytes })
    }

    /// Runs `script` and then `reset`, and both again if the host has disturbed the first.
    pub fn time(&self, script: &str, reset: &str) -> Result<Cost> {
        let mut has_run = false;
        let cost = undisturbed(|| {
            if std::mem::replace(&mut has_run, true) {
                self.run(reset)?;
            }
            self.run(script)
        })?;
        self.run(reset).map(|_| cost)
    }

    /// Runs each script in turn, so many times over, with `reset` after each.
    pub fn in_turn<const N: usize>(
        &self,
        runs: u16,
        scripts: [&str; N],
        reset: &str,
    ) -> Result<[Cost; N]> {
        let mut costs = [(); N].map(|()| Vec::new());
        for _ in 0..runs {
            for (script, costs) in scripts.iter().zip(&mut costs) {
                costs.push(self.time(script, reset)?);
            }
        }
        Ok(costs.map(|costs| typical(&costs)))
    }
}

/// The median time and the highest memory.
pub fn typical(costs: &[Cost]) -> Cost {
    let mut times: Vec<f64> = costs.iter().map(|cost| cost.seconds).collect();
    times.sort_by(f64::total_cmp);
    let seconds = (times[times.len() / 2] + times[(times.len() - 1) / 2]) / 2.0;
    Cost { seconds, mebibytes: costs.iter().map(|cost| cost.mebibytes).fold(0.0, f64::max) }
}
