//! Measures what is not a plain round trip: listing, adding, threads and large files.

mod support;

use std::io::{Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use support::{Bench, CommonArguments, Cost, Result};

/// Times lzar in several situations, each beside a baseline, and prints a Markdown table
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench scenarios --")]
struct Arguments {
    /// The folder for the scenarios that need one
    folder: Option<PathBuf>,
    /// Which to run; `large` and `scattered` need 12 GB of scratch space
    #[arg(long, value_delimiter = ',', default_value = "access,unchanged,threads,random,history")]
    only: Vec<Scenario>,
    #[command(flatten)]
    common: CommonArguments,
}

#[derive(Clone, Copy, ValueEnum)]
enum Scenario {
    Access,
    Unchanged,
    Threads,
    Random,
    History,
    Year,
    Edits,
    Large,
    Rewritten,
    Scattered,
}

const TREE: &str = r#"-C "$PARENT" -- "$NAME""#;
/// Counting makes data that compresses well and has no chunk twice.
const COUNT: &str =
    "(seq 1 2000000000 || :) | head -c 10000000000 > ten; head -c 1000000000 ten > one";

struct Table {
    bench: Bench,
    runs: u16,
}

impl Table {
    fn measure<const N: usize>(&self, scripts: [&str; N], reset: &str) -> Result<[Cost; N]> {
        self.bench.in_turn(self.runs, scripts, reset)
    }

    fn compare(&self, [what, baseline]: [&str; 2], scripts: [&str; 2], reset: &str) -> Result<()> {
        let [ours, theirs] = self.measure(scripts, reset)?;
        row(what, ours, baseline, theirs);
        Ok(())
    }

    /// Says how much `script` makes the archive `a` grow.
    fn growth(&self, what: &str, script: &str) -> Result<()> {
        let before = self.bench.size("a")?;
        self.bench.run(script)?;
        println!("| {what} | {} bytes | | | | | |", self.bench.size("a")? - before);
        Ok(())
    }

    fn access(&self) -> Result<()> {
        self.bench.run(&format!("lzar c -j2 a {TREE}; tar -cf - {TREE} | zstd -q -3 -T2 > t; tar -tf t | grep -v '/$' | tail -1 > last"))?;
        self.compare(["`list`", "`tar tf`, zstd -3"], ["lzar l -j2 a", "tar -tf t"], ":")?;
        self.compare(
            ["`cat` of the last file", "`tar xOf`, zstd -3"],
            [r#"lzar cat -j2 a "$(<last)""#, r#"tar -xOf t "$(<last)""#],
            ":",
        )
    }

    fn unchanged(&self) -> Result<()> {
        let add = format!("lzar a -j2 a {TREE}");
        self.bench.run(&add)?;
        self.compare(
            ["`add` with nothing changed", "`create`"],
            [&add, &format!("lzar c -j2 b {TREE}")],
            "rm -f b",
        )?;
        self.growth("Growth from that", &add)
    }

    fn threads(&self) -> Result<()> {
        self.compare(
            ["`create` on one thread", "on two"],
            [&format!("lzar c -j1 a {TREE}"), &format!("lzar c -j2 a {TREE}")],
            "mv a b",
        )?;
        self.compare(["`test` on one thread", "on two"], ["lzar t -j1 b", "lzar t -j2 b"], ":")?;
        self.compare(
            ["`extract` on one thread", "on two"],
            ["lzar x -j1 b -C out", "lzar x -j2 b -C out"],
            "rm -rf out",
        )
    }

    fn random(&self) -> Result<()> {
        self.bench.write_noise("noise", 500)?;
        self.compare(
            ["500 MB of random bytes at level 3", "level 0"],
            ["lzar c -j2 -3 a noise", "lzar c -j2 -0 a noise"],
            "rm a",
        )?;
        self.bench.run("cp noise a")?;
        self.growth("Their growth at level 3", "rm a; lzar c a noise")
    }

    fn history(&self) -> Result<()> {
        self.bench.write_small_files("tree", 200)?;
        self.bench.run("for n in $(seq 1000); do echo $n > tree/log-$((n % 50)); lzar a a tree; done; lzar c b tree")?;
        let [ours, theirs] =
            ["a", "b"].map(|archive| format!("for n in $(seq 100); do lzar l {archive}; done"));
        self.compare(
            ["100 × `list` after 1,000 snapshots", "a fresh archive"],
            [&ours, &theirs],
            ":",
        )
    }

    /// Each night, ten of the folder's files have a few bytes replaced.
    fn year(&self) -> Result<()> {
        self.bench.run(r#"cp -a "$PARENT/$NAME" tree; lzar c one tree; cp one year"#)?;
        let mut files = Vec::new();
        for child in walkdir::WalkDir::new(self.bench.path("tree")).sort_by_file_name() {
            files.extend(
                Some(child?)
                    .filter(|child| child.file_type().is_file())
                    .map(|file| file.into_path()),
            );
        }
        let mut noise = blake3::Hasher::new().finalize_xof();
        let mut below = |limit: usize| {
            let mut bytes = [0; 4];
            noise.fill(&mut bytes);
            u32::from_le_bytes(bytes) as usize % limit.max(1)
        };
        let mut last = PathBuf::new();
        for night in 2..=365 {
            for _ in 0..10 {
                last = files.get(below(files.len())).ok_or("the folder has no files")?.clone();
                let mut content = std::fs::read(&last)?;
                let start = below(content.len());
                content.splice(
                    start..content.len().min(start + below(80)),
                    format!("night {night}\n").bytes(),
                );
                std::fs::write(&last, content)?;
            }
            self.bench.run("lzar a year tree --sync")?;
        }
        std::fs::write(
            self.bench.path("last"),
            last.strip_prefix(self.bench.path(""))?.as_os_str().as_encoded_bytes(),
        )?;
        self.bench.run("cp year a; cp one b")?;
        let prunes = ["lzar prune -j2 a --keep-last 364", "lzar prune -j2 b --keep-last 364"];
        self.compare(
            ["`prune --keep-last 364` of a year", "of one snapshot"],
            prunes,
            "cp year a; cp one b",
        )?;
        for (what, script) in [
            ("test", "lzar t -j2 year"),
            ("info", "lzar info -j2 year"),
            ("log", r#"lzar log -j2 year "$(<last)""#),
        ] {
            self.compare(
                [&format!("`{what}` of a year"), "`test` of one snapshot"],
                [script, "lzar t -j2 one"],
                ":",
            )?;
        }
        let mount = "lzar mount -j2 year m 2>&1 & until [ -e m/latest/tree ]; do kill -0 $!; sleep 0.001; done";
        self.bench.run("mkdir m")?;

        self.compare(
            ["`mount` of a year, until `latest` is there", "`list`"],
            [mount, "lzar l -j2 year"],
            "umount -q m || :",
        )
    }

    fn edits(&self) -> Result<()> {
        std::fs::create_dir(self.bench.path("tree"))?;
        self.bench.write_noise("tree/large", 1000)?;
        self.bench.run(r#"cp -a "$PARENT/$NAME" tree/before; lzar c a tree"#)?;
        let insert = "{ head -c 500000000 tree/large; printf '%0100d' 7; tail -c +500000001 tree/large; } > new; mv new tree/large";
        self.growth(
            "Growth from 100 bytes inserted into 1 GB",
            &format!("{insert}; lzar a a tree --sync"),
        )?;
        self.growth(
            "Growth from renaming the folder",
            "mv tree/before tree/after; lzar a a tree --sync",
        )
    }

    /// What looking for a delta costs where there is none.
    fn rewritten(&self) -> Result<()> {
        self.bench.write_noise("old", 200)?;
        self.bench.write_noise("new", 200)?;
        let tar = |map| format!(r#"tar -cf old -C "$PARENT" -- "$NAME"; tr {map} < old > new"#);
        for (what, prepare) in [
            ("200 MB of random bytes, all changed", ":".into()),
            ("the folder as a tar, every byte changed", tar(r"'\0-\377' '\1-\377\0'")),
            ("that tar, only its small letters changed", tar("a-z b-za")),
        ] {
            self.bench.run(&format!("{prepare}; mv old file; lzar c --force base file; mv new file; cp base a; cp base b"))?;
            let what = format!("`add` of {what}");
            let adds = ["lzar a -j2 a file", "lzar a -j2 b file --no-delta"];
            self.compare([&what, "`--no-delta`"], adds, "truncate -r base a b")?;
            self.bench.run(&adds.join("; "))?;
            let base = self.bench.size("base")?;
            let (with, without) = (self.bench.size("a")? - base, self.bench.size("b")? - base);
            let ratio = with as f64 / without as f64;
            println!(
                "| Growth from that | {with} bytes | | `--no-delta` | {without} bytes | | {ratio:.2} |"
            );
        }
        Ok(())
    }

    fn scattered(&self) -> Result<()> {
        self.bench.run(&format!("{COUNT}; lzar c ten.lza ten; lzar c one.lza one"))?;
        let mut reset = String::new();
        for (name, edits) in [("ten", 10_000), ("one", 1000)] {
            let mut file = std::fs::File::options().write(true).open(self.bench.path(name))?;
            let mut noise = blake3::Hasher::new().update(name.as_bytes()).finalize_xof();
            for _ in 0..edits {
                let (mut place, mut edit) = ([0; 8], [0; 100]);
                noise.fill(&mut place);
                noise.fill(&mut edit);
                file.seek(SeekFrom::Start(
                    u64::from_le_bytes(place) % (self.bench.size(name)? - 100),
                ))?;
                file.write_all(&edit)?;
            }
            reset +=
                &format!("truncate -s {} {name}.lza\n", self.bench.size(&format!("{name}.lza"))?);
        }
        self.compare(
            ["`add` of a 10 GB file with 10,000 edits of 100 bytes", "1 GB with 1,000"],
            ["lzar a -j2 ten.lza ten", "lzar a -j2 one.lza one"],
            reset.trim_end(),
        )?;
        self.bench.run("mv ten.lza a")?;
        self.growth("Growth from that", "lzar a a ten; lzar diff a")
    }

    fn large(&self) -> Result<()> {
        self.bench.run(COUNT)?;
        self.compare(
            ["`create`, a 10 GB file", "1 GB"],
            ["lzar c -j2 --force ten.lza ten", "lzar c -j2 --force one.lza one"],
            ":",
        )?;
        self.bench.run("rm ten one")?;
        self.compare(
            ["`extract`, a 10 GB file", "1 GB"],
            ["lzar x -j2 ten.lza", "lzar x -j2 one.lza"],
            "rm -f ten one",
        )
    }
}

fn row(what: &str, ours: Cost, baseline: &str, theirs: Cost) {
    let ratio = ours.seconds / theirs.seconds;
    println!(
        "| {what} | {:.3} s | {:.0} | {baseline} | {:.3} s | {:.0} | {ratio:.2} |",
        ours.seconds, ours.mebibytes, theirs.seconds, theirs.mebibytes
    );
}

fn benchmark() -> Result<()> {
    let Arguments { folder: Some(folder), only, common: CommonArguments { runs, scratch, .. } } =
        Arguments::parse()
    else {
        return Ok(<Arguments as clap::CommandFactory>::command().print_help()?);
    };
    println!(
        "| Scenario | Result | Peak MiB | Baseline | Result | Peak MiB | Ratio |\n|---|--:|--:|---|--:|--:|--:|"
    );
    only.into_iter().try_for_each(|scenario| {
        let table = Table { bench: Bench::new(&scratch, &folder)?, runs };
        match scenario {
            Scenario::Access => table.access(),
            Scenario::Unchanged => table.unchanged(),
            Scenario::Threads => table.threads(),
            Scenario::Random => table.random(),
            Scenario::History => table.history(),
            Scenario::Year => table.year(),
            Scenario::Edits => table.edits(),
            Scenario::Large => table.large(),
            Scenario::Rewritten => table.rewritten(),
            Scenario::Scattered => table.scattered(),
        }
    })
}

fn main() -> ExitCode {
    support::main(benchmark)
}
