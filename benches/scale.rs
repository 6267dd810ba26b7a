//! Measures how time, memory and reads grow with the number of files, the size of an archive and its snapshots.

mod support;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use support::{Bench, CommonArguments, Cost, Result};

/// Runs lzar and restic on generated trees, and prints Markdown tables
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench scale --")]
struct Arguments {
    /// `files` needs restic, FUSE and 5 kB of scratch space for each file; `reads` needs strace and 21 GB
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// How many files each tree has
    #[arg(long, value_delimiter = ',', default_value = "30000,300000,3000000")]
    files: Vec<usize>,
    /// Leave restic out
    #[arg(long)]
    no_peer: bool,
    #[command(flatten)]
    common: CommonArguments,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    Files,
    Reads,
}

/// A command of lzar, and its like in restic.
struct Task {
    name: &'static str,
    scripts: [&'static str; 2],
    /// Runs before each of those.
    setup: [&'static str; 2],
    /// Such a command takes milliseconds, and so runs more often.
    is_quick: bool,
}

const SETTINGS: &str = r#"export RESTIC_PASSWORD=x RESTIC_REPOSITORY=r RESTIC_CACHE_DIR=cache
    folder=tree/folder-0017 file=tree/folder-0017/file-0017123.txt
    browse() { until [ -e m/$1 ]; do kill -0 $!; sleep 0.002; done; cmp m/$1/$file $file; umount m; wait $! || :; }"#;
const QUICK_RUNS: u16 = 21;

const fn task(name: &'static str, scripts: [&'static str; 2]) -> Task {
    Task { name, scripts, setup: [":", ":"], is_quick: false }
}

const TASKS: [Task; 10] = [
    Task {
        setup: ["rm -f a", "rm -rf r cache; restic -q init"],
        ..task("`create`", ["lzar c -j2 a tree", "restic -q backup tree"])
    },
    task("`add` with nothing changed", ["lzar a -j2 a tree", "restic -q backup tree"]),
    Task {
        setup: ["echo $RANDOM >> $file; lzar a a tree", "restic -q backup tree"],
        ..task(
            "`prune`",
            ["lzar prune -q -j2 --keep-last 1 a", "restic -q forget --prune --keep-last 1"],
        )
    },
    task("`info`", ["lzar info -j2 a", "restic -q stats"]),
    Task {
        is_quick: true,
        ..task("`list` of one folder", ["lzar l -j2 a $folder", "restic -q ls latest /$folder"])
    },
    Task {
        is_quick: true,
        ..task("`cat` of one file", ["lzar cat -j2 a $file", "restic -q dump latest /$file"])
    },
    Task {
        is_quick: true,
        setup: ["rm -rf out"; 2],
        ..task(
            "`extract` of one file",
            ["lzar x -j2 a $file -C out", "restic -q restore latest -t out -i /$file"],
        )
    },
    task(
        "`mount`, and reading one file",
        ["lzar mount -q -j2 a m & browse latest", "restic -q mount m & browse snapshots/latest"],
    ),
    task("`test`", ["lzar t -j2 a", "restic -q check --read-data"]),
    Task {
        setup: ["test ! -e tree || lzar diff a; rm -rf tree out", "rm -rf out"],
        ..task("`extract`", ["lzar x -j2 a -C out", "restic -q restore latest -t out"])
    },
];

fn measure(bench: &Bench, task: &Task, tool: usize, runs: u16) -> Result<Cost> {
    let [setup, script] = [task.setup, task.scripts].map(|it| format!("{SETTINGS}; {}", it[tool]));
    let timed = |_| support::undisturbed(|| bench.run(&setup).and_then(|_| bench.run(&script)));
    Ok(support::typical(&(0..runs).map(timed).collect::<Result<Vec<_>>>()?))
}

fn files(Arguments { files, no_peer, common, .. }: &Arguments) -> Result<()> {
    let mut rows = TASKS.map(|task| format!("| {} |", task.name));
    let (mut heads, mut columns) = (String::from("| Command |"), 0);
    for count in files {
        let bench = Bench::new(&common.scratch, &common.scratch)?;
        bench.write_small_files("tree", *count)?;
        bench.run("mkdir m; sync")?;
        let has_peer = !no_peer && Some(count) == files.last();
        for (task, row) in TASKS.iter().zip(&mut rows) {
            let own =
                measure(&bench, task, 0, if task.is_quick { QUICK_RUNS } else { common.runs })?;
            let peer = has_peer.then(|| measure(&bench, task, 1, 1)).transpose()?;
            for Cost { seconds, mebibytes } in [own].into_iter().chain(peer) {
                let digits = if seconds < 0.1 { 4 } else { 2 };
                *row += &format!(" {seconds:.digits$} s | {mebibytes:.0} |");
            }
            eprintln!("{row}");
        }
        heads +=
            &format!(" {count} files | MiB |{}", if has_peer { " restic | MiB |" } else { "" });
        columns += 2 + 2 * usize::from(has_peer);
    }
    println!("{heads}\n|---|{}\n{}\n", "--:|".repeat(columns), rows.join("\n"));
    Ok(())
}

fn reads(Arguments { no_peer, common, .. }: &Arguments) -> Result<()> {
    println!("| Archive | Read calls | restic |\n|---|--:|--:|");
    let row = |bench: &Bench, what: &str, has_peer: bool| -> Result<()> {
        let count = |script: &str| -> Result<String> {
            let traced = "strace -fqq -o calls -e trace=read,pread64,readv,preadv";
            let calls = r"grep -cE '^[0-9]+ +p?read' calls > count";
            bench.run(&format!("{SETTINGS}; {traced} {script}; {calls}"))?;
            Ok(std::fs::read_to_string(bench.path("count"))?.trim().into())
        };
        bench.run("printf X | dd of=tree/note bs=1 seek=9 conv=notrunc status=none")?;
        let own = count("lzar a -j2 a tree")?;
        let peer = if has_peer { count("restic -q backup tree")? } else { "not run".into() };
        println!("| {what} | {own} | {peer} |");
        bench.run("seq 5000 > tree/note").map(drop)
    };
    for (gigabytes, files) in [(1, 1), (10, 10), (10, 10_000)] {
        let bench = Bench::new(&common.scratch, &common.scratch)?;
        bench.run("mkdir tree; seq 5000 > tree/note")?;
        (0..files).try_for_each(|it| {
            bench.write_noise(&format!("tree/{it}"), gigabytes * 1000 / files)
        })?;
        let has_peer = !no_peer && gigabytes == 1;
        bench.run("sleep 1; lzar c a tree")?;
        if has_peer {
            bench.run(&format!("{SETTINGS}; restic -q init; restic -q backup tree"))?;
        }
        row(&bench, &format!("{gigabytes} GB in {files} files"), has_peer)?;
    }
    let bench = Bench::new(&common.scratch, &common.scratch)?;
    bench.write_small_files("tree", 2000)?;
    bench.run("seq 5000 > tree/note")?;
    for (first, last) in [(1, 500), (502, 3134)] {
        let night = "seq $n $((n + 999)) > tree/log-$((n % 50)); lzar a a tree";
        bench.run(&format!("for n in $(seq {first} {last}); do {night}; done"))?;
        row(&bench, &format!("{last} snapshots"), false)?;
    }
    Ok(())
}

fn benchmark() -> Result<()> {
    let arguments = Arguments::parse();
    if arguments.only.is_empty() {
        return Ok(<Arguments as clap::CommandFactory>::command().print_help()?);
    }
    arguments.only.iter().try_for_each(|part| match part {
        Part::Files => files(&arguments),
        Part::Reads => reads(&arguments),
    })
}

fn main() -> ExitCode {
    support::main(benchmark)
}
