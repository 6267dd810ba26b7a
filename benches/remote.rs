//! Measures lzar and restic on one S3 server, with and without a delay before each request.

#[path = "../tests/cli/stores/proxy.rs"]
mod proxy;
#[path = "../tests/cli/stores/servers.rs"]
mod servers;
mod support;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use proxy::{Proxy, Traffic};
use servers::{BUCKET, KEY, SECRET, Server};
use support::{Bench, Cost, Result, typical, undisturbed};

/// Backs FOLDER up to s3s-fs on 127.0.0.1 through a proxy that counts and delays requests
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench remote --")]
struct Arguments {
    folder: PathBuf,
    /// The milliseconds that are added to each request
    #[arg(long, default_value_t = 30)]
    delay: u64,
    /// How often each command runs with the delay, and how often without
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Leave restic out
    #[arg(long)]
    alone: bool,
    /// Where the server's objects and the restored trees go; best a tmpfs
    #[arg(long, default_value = "/dev/shm")]
    scratch: PathBuf,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

/// One program's scripts. They run in the scratch folder, whose file `last` names a file of the tree.
struct Tool {
    name: &'static str,
    /// Untimed, before `create`.
    init: &'static str,
    create: &'static str,
    list: &'static str,
    cat: &'static str,
    extract: &'static str,
    /// Of the tree in the folder `copy`, and with the cache.
    add: &'static str,
    /// The same for only the file `last`, which makes a long history in less time.
    add_one: &'static str,
}

const LZAR: Tool = Tool {
    name: "lzar",
    init: ":",
    create: r#"lzar create -j2 --no-cache $AT -C "$PARENT" -- "$NAME""#,
    list: "lzar list -j2 --no-cache $AT",
    cat: r#"lzar cat -j2 --no-cache $AT "$(<last)""#,
    extract: "lzar extract -j2 --no-cache $AT -C out",
    add: r#"lzar add -j2 $AT -C copy -- "$NAME""#,
    add_one: r#"lzar add -j2 $AT -C copy -- "$(<last)""#,
};

/// It gets an empty cache, with which it is far faster than with `--no-cache`.
const RESTIC: Tool = Tool {
    name: "restic",
    init: "restic -q init",
    create: r#"cd "$PARENT"; restic -q backup -- "$NAME""#,
    list: "restic -q ls latest",
    cat: r#"restic -q dump latest "/$(<last)""#,
    extract: "restic -q restore latest --target out",
    add: r#"cd copy; restic -q backup -- "$NAME""#,
    add_one: r#"restic -q backup -- "copy/$(<last)""#,
};

const COLD: &str = "rm -rf cache";
/// A command that takes longer without the delay runs only once each way.
const SLOW: f64 = 8.0;
const SNAPSHOTS: usize = 100;

struct Table {
    bench: Bench,
    proxy: Proxy,
    delay: Duration,
    runs: u16,
}

impl Table {
    fn run(&self, tool: &Tool, script: &str, delay: Duration) -> Result<(Cost, Traffic)> {
        self.proxy.delay(delay);
        self.proxy.calm();
        let (endpoint, name) = (format!("http://127.0.0.1:{}", self.proxy.port), tool.name);
        let cost = self.bench.run(&format!(
            "export AWS_ENDPOINT_URL={endpoint} AWS_ACCESS_KEY_ID={KEY} AWS_SECRET_ACCESS_KEY={SECRET} \
            XDG_CACHE_HOME=$PWD/cache AT=s3://{BUCKET}/{name} RESTIC_PASSWORD=dummy \
            RESTIC_REPOSITORY=s3:{endpoint}/{BUCKET}/{name}; {script}"
        ))?;
        Ok((cost, self.proxy.traffic()))
    }

    /// `before` and `after` are not timed.
    fn row(&self, tool: &Tool, what: &str, [before, script, after]: [&str; 3]) -> Result<()> {
        let (mut costs, mut traffic) = ([Vec::new(), Vec::new()], Traffic::default());
        for _ in 0..self.runs {
            for (delay, costs) in [Duration::ZERO, self.delay].into_iter().zip(&mut costs) {
                let (cost, counted) = undisturbed(|| {
                    self.run(tool, before, Duration::ZERO)?;
                    self.run(tool, script, delay)
                })?;
                costs.push(cost);
                traffic = counted;
            }
            if costs[0][0].seconds > SLOW {
                break;
            }
        }
        self.run(tool, after, Duration::ZERO)?;
        let [near, far] = costs.map(|costs| typical(&costs));
        println!(
            "| {what} | {} | {:.2} s | {:.2} s | {:.2} | {:.0} | {} | {:.2} | {:.2} |",
            tool.name,
            near.seconds,
            far.seconds,
            far.seconds / near.seconds,
            far.mebibytes.max(near.mebibytes),
            traffic.requests.len(),
            traffic.sent as f64 / 1e6,
            traffic.received as f64 / 1e6,
        );
        Ok(())
    }

    fn rows(&self, tool: &Tool) -> Result<()> {
        let afresh = format!("rm -rf cache s3/{BUCKET}/{}; {}", tool.name, tool.init);
        self.row(tool, "Create", [&afresh, tool.create, ":"])?;
        self.row(tool, "List", [COLD, tool.list, ":"])?;
        let compare = format!(r#"{} | cmp - "$PARENT/$(<last)""#, tool.cat);
        self.row(tool, "One file", [COLD, tool.cat, &compare])?;
        let compare =
            r#"diff -r --no-dereference "out/$NAME" "$PARENT/$NAME"; rm -rf copy; mv out copy"#;
        self.row(tool, "Extract", ["rm -rf out cache", tool.extract, compare])?;
        let edit = r#"date +%N >> "copy/$(<last)""#;
        for snapshot in 2..=SNAPSHOTS {
            let add = if snapshot == 2 { tool.add } else { tool.add_one };
            self.run(tool, &format!("{edit}; {add}"), Duration::ZERO)?;
        }
        self.row(tool, "One changed file", [edit, tool.add, "rm -rf copy"])
    }
}

fn benchmark() -> Result<()> {
    let Arguments { folder, delay, runs, alone, scratch, .. } = Arguments::parse();
    let bench = Bench::new(&scratch, &folder)?;
    bench.run(
        r#"(cd "$PARENT"; find "./$NAME" -type f -size +0) | cut -c3- | sort | tail -1 > last"#,
    )?;
    // Otherwise the first run, which has no delay, would be the only one with a cold cache.
    bench.run(r#"tar -cf - -C "$PARENT" -- "$NAME" | wc -c"#)?;
    let server = Server::s3s_fs(&bench.path("."));
    let table = Table {
        bench,
        proxy: Proxy::start(server.port),
        delay: Duration::from_millis(delay),
        runs,
    };
    println!(
        "| Task | Tool | No delay | {delay} ms | Ratio | Peak MiB | Requests | MB sent | MB fetched |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|--:|");
    table.rows(&LZAR)?;
    if alone { Ok(()) } else { table.rows(&RESTIC) }
}

fn main() -> ExitCode {
    support::main(benchmark)
}
