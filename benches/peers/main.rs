//! Runs lzar beside the installed archivers on any folders, and checks each round trip.

#[path = "../../src/bin/lzar/commands/bench/chart.rs"]
#[allow(dead_code, unused_imports, reason = "each program draws with only a part of it")]
mod chart;
#[path = "../support/mod.rs"]
mod support;

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use chart::{Axis, Chart, Panel, Point};
use clap::Parser;
use support::{Bench, Cost, Result, typical};

/// Compares lzar with the installed archivers, and prints a Markdown table
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench peers --")]
struct Arguments {
    /// The folders to archive, each on its own
    folders: Vec<PathBuf>,
    /// lzar's levels. Each is compared with the peer that is nearest in purpose
    #[arg(long, value_delimiter = ',', default_value = "1,3,5", value_parser = clap::value_parser!(u8).range(0..=9))]
    levels: Vec<u8>,
    /// How often each command runs, in turn with its peer
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// How often a command runs that takes over five seconds
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..))]
    slow_runs: u16,
    /// The threads that each archiver may use
    #[arg(long, default_value_t = 2)]
    threads: u16,
    /// Where archives and extracted trees go; best a tmpfs
    #[arg(long, default_value = "/dev/shm")]
    scratch: PathBuf,
    /// Draw size against time, summed over the folders
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

/// An archiver, as scripts that write the file `archive` and extract it into the folder `out`.
struct Archiver {
    name: String,
    program: &'static str,
    create: String,
    extract: String,
}

impl Archiver {
    fn lzar(level: u8, threads: u16) -> Self {
        Self {
            name: format!("lzar -{level}"),
            program: "lzar",
            create: format!(r#"lzar c -{level} -j{threads} archive -C "$PARENT" -- "$NAME""#),
            extract: format!("lzar x -j{threads} archive -C out"),
        }
    }

    fn peer_of(level: u8, threads: u16) -> Self {
        let tar = |program: &'static str, level: u8| Self {
            name: format!("{program} -{level}"),
            program,
            create: format!(
                r#"tar -C "$PARENT" -cf - -- "$NAME" | {program} -q -{level} -T{threads} > archive"#
            ),
            extract: format!("{program} -dc -T{threads} < archive 2>/dev/null | tar -C out -xf -"),
        };
        match level {
            0..=1 => tar("zstd", 1),
            2..=3 => tar("zstd", 3),
            4..=6 => tar("zstd", 9),
            7..=8 => tar("xz", 6),
            _ => Self {
                name: "7zz -mx9".into(),
                program: "7zz",
                create: format!(
                    r#"7zz a -t7z -mx9 -mmt{threads} -snl archive.7z "$PARENT/$NAME"; mv archive.7z archive"#
                ),
                // It reports links that lead out of the tree as errors.
                extract: format!(
                    "7zz x -mmt{threads} -snl -oout archive 2>/dev/null || [ $? = 2 ]"
                ),
            },
        }
    }

    fn is_installed(&self) -> bool {
        self.program == "lzar" || Command::new(self.program).arg("--help").output().is_ok()
    }
}

#[derive(Default)]
struct Samples {
    size: u64,
    creating: Vec<Cost>,
    extracting: Vec<Cost>,
    differs: bool,
}

impl Samples {
    fn take(
        &mut self,
        archiver: &Archiver,
        bench: &Bench,
        limit: impl Fn(&[Cost]) -> bool,
    ) -> Result<()> {
        let kept = format!("'{}'", archiver.name);
        if limit(&self.creating) {
            self.creating.push(bench.time(&archiver.create, &format!("mv archive {kept}"))?);
            self.size = bench.size(&archiver.name)?;
        }
        if limit(&self.extracting) {
            bench.run(&format!("mkdir out; ln {kept} archive"))?;
            let compare =
                r#"diff -rq --no-dereference "$PARENT/$NAME" "out/$NAME" 2>&1 || touch differs"#;
            let compare = if self.extracting.is_empty() { compare } else { ":" };
            let reset = format!("{compare}; chmod -R u+rwX out; rm -rf out; mkdir out");
            self.extracting.push(bench.time(&archiver.extract, &reset)?);
            self.differs |= std::fs::remove_file(bench.path("differs")).is_ok();
            bench.run("rm -r out archive")?;
        }
        if self.differs && archiver.program == "lzar" {
            Err(format!("{} did not give the tree back", archiver.name).into())
        } else {
            Ok(())
        }
    }

    fn figures(&self, archiver: &Archiver) -> Figures {
        let (create, extract) =
            (typical(&self.creating).seconds, typical(&self.extracting).seconds);
        Figures {
            name: archiver.name.clone(),
            program: archiver.program.to_string(),
            megabytes: self.size as f64 / 1e6,
            create,
            extract,
        }
    }
}

struct Figures {
    name: String,
    program: String,
    megabytes: f64,
    create: f64,
    extract: f64,
}

impl Figures {
    fn plus(self, other: &Self) -> Self {
        Self {
            megabytes: self.megabytes + other.megabytes,
            create: self.create + other.create,
            extract: self.extract + other.extract,
            ..self
        }
    }
}

fn plot(totals: &[Figures]) -> Chart {
    let mut series = Vec::new();
    let mut panel = |title: &str, seconds: fn(&Figures) -> f64| {
        let points = Vec::from_iter(totals.iter().map(|total| Point {
            x: seconds(total),
            y: total.megabytes,
            series: chart::series_number(&mut series, total.program.clone()),
            label: total.name.clone(),
        }));
        Panel { x_title: title.into(), x_axis: Axis::decades(totals.iter().map(seconds)), points }
    };
    let panels =
        vec![panel("Create, seconds", |it| it.create), panel("Extract, seconds", |it| it.extract)];
    Chart {
        title: "Size against time: lower left is better".into(),
        y_title: "MB",
        y_axis: Axis::linear(totals.iter().map(|total| total.megabytes).chain([0.0])),
        series,
        panels,
    }
}

fn compare(folder: &Path, level: u8, arguments: &Arguments) -> Result<Vec<Figures>> {
    let bench = Bench::new(&arguments.scratch, folder)?;
    bench.run(r#"tar -C "$PARENT" -cf - -- "$NAME" | cat"#)?;
    let archivers =
        [Archiver::lzar(level, arguments.threads), Archiver::peer_of(level, arguments.threads)];
    let mut sides: Vec<_> = archivers
        .iter()
        .filter(|archiver| archiver.is_installed())
        .map(|archiver| (archiver, Samples::default()))
        .collect();
    let wants_more = |costs: &[Cost]| {
        costs.len() < usize::from(arguments.slow_runs)
            || costs.iter().all(|cost| cost.seconds < 5.0)
    };
    for _ in 0..arguments.runs {
        sides
            .iter_mut()
            .try_for_each(|(archiver, samples)| samples.take(archiver, &bench, wants_more))?;
    }
    let points: Vec<_> =
        sides.iter().map(|(archiver, samples)| samples.figures(archiver)).collect();
    let (ours, samples) = (&points[0], &sides[0].1);
    let memory = typical(&samples.creating).mebibytes.max(typical(&samples.extracting).mebibytes);
    let name = folder.file_name().unwrap_or_default().to_string_lossy().escape_debug().to_string();
    print!(
        "| {name} | {level} | {:.2} | {:.3} | {:.3} | {memory:.0} ",
        ours.megabytes, ours.create, ours.extract
    );
    match points.get(1) {
        None => println!("| {} is not installed | | | | | | |", archivers[1].program),
        Some(peer) => println!(
            "| {}{} | {:.2} | {:.3} | {:.3} | {:.3} | {:.2} | {:.2} |",
            peer.name,
            if sides[1].1.differs { " (tree differs)" } else { "" },
            peer.megabytes,
            peer.create,
            peer.extract,
            ours.megabytes / peer.megabytes,
            ours.create / peer.create,
            ours.extract / peer.extract,
        ),
    }
    Ok(points)
}

fn benchmark() -> Result<()> {
    let arguments = Arguments::parse();
    if arguments.folders.is_empty() {
        return Ok(<Arguments as clap::CommandFactory>::command().print_help()?);
    }
    println!(
        "| Folder | Level | MB | Create s | Extract s | Peak MiB | Peer | MB | Create s | Extract s | Size ratio | Create ratio | Extract ratio |"
    );
    println!("|---|--:|--:|--:|--:|--:|---|--:|--:|--:|--:|--:|--:|");
    let mut totals: Vec<Figures> = Vec::new();
    for &level in &arguments.levels {
        let rows = arguments
            .folders
            .iter()
            .map(|folder| compare(folder, level, &arguments))
            .collect::<Result<Vec<_>>>()?;
        let sums = rows.into_iter().reduce(|sums, row| {
            sums.into_iter().zip(row).map(|(sum, point)| sum.plus(&point)).collect()
        });
        let new: Vec<_> = sums
            .into_iter()
            .flatten()
            .filter(|sum| totals.iter().all(|total| total.name != sum.name))
            .collect();
        totals.extend(new);
    }
    arguments.plot.map_or(Ok(()), |file| Ok(std::fs::write(file, plot(&totals).to_string())?))
}

fn main() -> ExitCode {
    support::main(benchmark)
}
