//! Backs up a folder night after night with lzar and its peers, and says what each night costs.

#[path = "../../src/bin/lzar/commands/bench/chart.rs"]
#[allow(dead_code, unused_imports, reason = "each program draws with only a part of it")]
mod chart;
#[path = "../support/mod.rs"]
mod support;

use std::path::PathBuf;
use std::process::{Command, ExitCode};

use chart::{Axis, Chart, Panel, Point};
use clap::{Parser, ValueEnum};
use support::{Bench, Result, bytes_in};

/// Compares the bytes that a night adds, checks each night's restore, and prints Markdown tables
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench history --")]
struct Arguments {
    /// Folders that each hold the nights of one history, as the folders 1, 2, 3 and so on
    histories: Vec<PathBuf>,
    /// What lzar is compared with, as far as it is installed
    #[arg(long, value_delimiter = ',', default_value = "patch-from,no-delta,restic,borg")]
    peers: Vec<Tool>,
    /// How often each command on the last night is timed, in turn with its baseline
    #[arg(long, default_value_t = 9, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Where archives and restored trees go; best a tmpfs
    #[arg(long, default_value = "/dev/shm")]
    scratch: PathBuf,
    /// Draw the bytes of each night
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Tool {
    #[value(skip)]
    Lzar,
    PatchFrom,
    NoDelta,
    Restic,
    Borg,
}

/// Keeps the peers' settings, caches and keys in the scratch folder.
const SETTINGS: &str =
    "export RESTIC_PASSWORD=benchmark RESTIC_CACHE_DIR=$PWD/cache BORG_BASE_DIR=$PWD/cache";
const ADD: &str = "lzar a -q -j2 --sync -C live";

impl Tool {
    fn name(self) -> &'static str {
        match self {
            Self::Lzar => "lzar",
            Self::PatchFrom => "zstd --patch-from",
            Self::NoDelta => "lzar --no-delta",
            Self::Restic => "restic",
            Self::Borg => "borg",
        }
    }

    fn is_installed(self) -> bool {
        let (program, flag) = match self {
            Self::Lzar | Self::NoDelta => return true,
            Self::PatchFrom => ("zstd", "--version"),
            Self::Restic => ("restic", "version"),
            Self::Borg => ("borg", "--version"),
        };
        Command::new(program).arg(flag).output().is_ok()
    }

    /// The file or folder that it stores into, and a script that stores the folder `live` there.
    fn backup(self, night: usize) -> (&'static str, String) {
        match self {
            Self::Lzar => ("lzar.lza", format!("{ADD} lzar.lza .")),
            Self::NoDelta => ("whole.lza", format!("{ADD} whole.lza . --no-delta")),
            Self::PatchFrom => (
                "patches",
                "tar --sort=name --mtime=@0 -cf new.tar -C live .; test -e old.tar || echo > old.tar
                zstd -q -3 --long=28 --patch-from=old.tar -c new.tar >> patches; mv new.tar old.tar"
                    .into(),
            ),
            Self::Restic => {
                ("restic", "test -e restic || restic -q -r restic init; restic -q -r restic backup live".into())
            }
            Self::Borg => (
                "borg",
                format!("test -e borg || borg init -e none borg; borg create -C zstd,3 borg::{night} live"),
            ),
        }
    }
}

/// The bytes that a tool added on each night but the first.
struct Growth {
    tool: Tool,
    nights: Vec<u64>,
}

impl Growth {
    fn mean(&self) -> u64 {
        self.nights.iter().sum::<u64>() / self.nights.len() as u64
    }
}

fn play(bench: &Bench, nights: usize, tools: &[Tool]) -> Result<Vec<Growth>> {
    let mut sizes = vec![Vec::new(); tools.len()];
    for night in 1..=nights {
        // Only the files that differ are touched, as on a disk that is in use.
        bench.run(&format!(r#"rsync -rlpc --delete "$PARENT/$NAME/{night}/" live; sleep 0.02"#))?;
        if night == nights {
            bench.run("cp lzar.lza before.lza")?;
        }
        for (tool, sizes) in tools.iter().zip(&mut sizes) {
            let (place, script) = tool.backup(night);
            bench.run(&format!("{SETTINGS}; {script}"))?;
            sizes.push(bytes_in(&bench.path(place))?);
        }
    }
    for night in 1..=nights {
        bench.run(&format!(
            r#"lzar x -q lzar.lza --snapshot {night} -C out
            diff -rq --no-dereference out "$PARENT/$NAME/{night}" >&2; rm -rf out"#
        ))?;
    }
    let growth = |(&tool, sizes): (_, Vec<u64>)| Growth {
        tool,
        nights: sizes.windows(2).map(|pair| pair[1].saturating_sub(pair[0])).collect(),
    };
    Ok(tools.iter().zip(sizes).map(growth).collect())
}

/// The cells of a row: what deltas cost on the last night, each as a ratio to a baseline.
fn last_night(bench: &Bench, runs: u16) -> Result<String> {
    bench.run("lzar c -q -j2 fresh.lza -C live .; cp before.lza copy.lza")?;
    let mut cells = String::new();
    let pairs = [
        [format!("{ADD} copy.lza ."), format!("{ADD} copy.lza . --no-delta")],
        ["lzar", "fresh"].map(|archive| format!("lzar x -q -j2 {archive}.lza -C out")),
        ["lzar", "fresh"].map(|archive| format!("lzar cat -j2 {archive}.lza '*' | wc -c")),
    ];
    for scripts in pairs {
        let [ours, baseline] = bench.in_turn(
            runs,
            scripts.each_ref().map(String::as_str),
            "rm -rf out; cp before.lza copy.lza",
        )?;
        cells += &format!(" {:.3} s | {:.2} |", ours.seconds, ours.seconds / baseline.seconds);
    }
    bench.run("lzar prune -q lzar.lza --keep-last 1")?;
    Ok(format!("{cells} {:.3} |", bench.size("lzar.lza")? as f64 / bench.size("fresh.lza")? as f64))
}

fn benchmark() -> Result<()> {
    let Arguments { histories, peers, runs, scratch, plot, .. } = Arguments::parse();
    if histories.is_empty() {
        return Ok(<Arguments as clap::CommandFactory>::command().print_help()?);
    }
    let tools: Vec<Tool> =
        [Tool::Lzar].into_iter().chain(peers).filter(|tool| tool.is_installed()).collect();
    let heads: String = tools.iter().map(|tool| format!(" `{}` |", tool.name())).collect();
    println!("| History | Nights |{heads}\n|---|--:|{}", "--:|".repeat(tools.len()));
    let (mut panels, mut series, mut last_nights) = (Vec::new(), Vec::new(), String::new());
    for history in histories {
        let bench = Bench::new(&scratch, &history)?;
        let nights = (1..).take_while(|night| history.join(night.to_string()).is_dir()).count();
        let name =
            lzar::text::Escaped::path(history.file_name().unwrap_or_default().as_ref()).to_string();
        if nights < 2 {
            return Err(format!("{name}: a history needs at least the folders 1 and 2").into());
        }
        let growths = play(&bench, nights, &tools)?;
        let means: String = growths.iter().map(|growth| format!(" {} |", growth.mean())).collect();
        println!("| {name} | {nights} |{means}");
        last_nights += &format!("| {name} |{}\n", last_night(&bench, runs)?);
        panels.push(panel(&name, nights, &growths, &mut series));
    }
    println!(
        "\n| History | `add` | Over `--no-delta` | `extract` | Over fresh | `cat` | Over fresh | Pruned size over fresh |\n\
         |---|--:|--:|--:|--:|--:|--:|--:|\n{last_nights}"
    );
    let chart = Chart {
        title: "What each night adds".into(),
        y_title: "kB",
        y_axis: Axis::decades(panels.iter().flat_map(|panel| &panel.points).map(|point| point.y)),
        series,
        panels,
    };
    plot.map_or(Ok(()), |path| Ok(std::fs::write(path, chart.to_string())?))
}

fn panel(name: &str, nights: usize, growths: &[Growth], series: &mut Vec<String>) -> Panel {
    let mut points = Vec::new();
    for growth in growths {
        let series = chart::series_number(series, growth.tool.name().into());
        points.extend(growth.nights.iter().zip(0..).map(|(&bytes, index)| Point {
            x: f64::from(index),
            // The axis is logarithmic, so it has no place for a night that adds nothing.
            y: (bytes as f64 / 1e3).max(1.0),
            series,
            label: String::new(),
        }));
    }
    let ticks = [2, nights].map(|night| ((night - 2) as f64, night.to_string()));
    Panel { x_title: format!("{name}, night"), x_axis: Axis::through(ticks.into()), points }
}

fn main() -> ExitCode {
    support::main(benchmark)
}
