//! Plays a nightly job of backup, prune and copy with lzar and its peers, and says how many bytes each step moves.

#[path = "../tests/cli/stores/proxy.rs"]
mod proxy;
#[path = "../tests/cli/stores/servers.rs"]
mod servers;
mod support;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use jiff::ToSpan;
use proxy::Proxy;
use servers::{BUCKET, KEY, SECRET, Server};
use support::{Bench, Result, bytes_in};

/// Keeps 7 daily and 4 weekly snapshots and a second copy, restores each from both sides, and prints a Markdown table
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench retention --")]
struct Arguments {
    /// A folder that holds the nights of a history, as the folders 1, 2, 3 and so on
    history: PathBuf,
    /// The rows to measure. s3 needs s3s-fs, which is started on 127.0.0.1
    #[arg(long, value_delimiter = ',', default_value = "volumes,file,s3,restic,borg")]
    rows: Vec<Row>,
    /// Back up so many MB of random bytes as well, which never change
    #[arg(long, default_value_t = 0, value_name = "MB")]
    unchanged: usize,
    /// Where archives and restored trees go; best a tmpfs
    #[arg(long, default_value = "/dev/shm")]
    scratch: PathBuf,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Row {
    Volumes,
    File,
    S3,
    Restic,
    Borg,
}

/// Before this night, retention has little to drop.
const FIRST_COUNTED: usize = 10;
const RULES: &str = "--keep-daily 7 --keep-weekly 4";
/// Writes the number of bytes that it has sent to the file `sent`.
const RSYNC: &str = "rsync -a --delete --out-format='%i %l' $AT/ $COPY | awk '/^>f/ { n += $2 } END { print n + 0 }' > sent";

impl Row {
    fn name(self) -> &'static str {
        match self {
            Self::Volumes => "lzar, in volumes of 16 MiB",
            Self::File => "lzar, in one file",
            Self::S3 => "lzar, on S3",
            Self::Restic => "restic",
            Self::Borg => "borg",
        }
    }

    fn is_peer(self) -> bool {
        matches!(self, Self::Restic | Self::Borg)
    }

    /// The night's backup of the folder `live` to `$AT`, its prune, and the update of `$COPY`.
    fn steps(self, night: usize, day: jiff::civil::Date) -> [String; 3] {
        let size = if self == Self::File { "" } else { "--volume-size 16M" };
        match self {
            Self::Restic => [
                format!(
                    "test -e $AT || restic -q -r $AT init; restic -q -r $AT backup --time '{day} 02:00:00' live"
                ),
                format!("restic -q -r $AT forget --prune {RULES}"),
                RSYNC.into(),
            ],
            Self::Borg => [
                format!(
                    "test -e $AT || borg init -e none $AT; borg create -C zstd,3 --timestamp {day}T02:00:00 $AT::{night} live"
                ),
                format!("borg prune {RULES} $AT; borg compact $AT"),
                RSYNC.into(),
            ],
            _ => [
                format!("lzar add -q -j2 --sync {size} --time '{day} 02:00' $AT -C live ."),
                format!("lzar prune -q -j2 {RULES} $AT"),
                format!("lzar copy -q -j2 --prune {size} $AT $COPY"),
            ],
        }
    }
}

#[derive(Clone, Copy)]
struct Moved {
    read: u64,
    written: u64,
}

/// One row's archive and copy.
struct Site {
    bench: Bench,
    row: Row,
    s3: Option<(Server, Proxy)>,
}

impl Site {
    /// Counts what goes to the server and back or, without one, what the commands pass to the system's calls.
    fn run(&self, script: &str) -> Result<Moved> {
        let places = match &self.s3 {
            Some((_, proxy)) => {
                proxy.calm();
                format!(
                    "AWS_ENDPOINT_URL=http://127.0.0.1:{} AWS_ACCESS_KEY_ID={KEY} AWS_SECRET_ACCESS_KEY={SECRET} \
                    AT=s3://{BUCKET}/archive.lza COPY=s3://{BUCKET}/copy.lza",
                    proxy.port
                )
            }
            None => "AT=archive.lza COPY=copy.lza".into(),
        };
        self.bench.run(&format!(
            "export {places} TZ=UTC XDG_CACHE_HOME=$PWD/cache BORG_BASE_DIR=$PWD/cache RESTIC_PASSWORD=benchmark
            {script}; cat /proc/$$/io > io"
        ))?;
        if let Some((_, proxy)) = &self.s3 {
            let traffic = proxy.traffic();
            return Ok(Moved { read: traffic.received, written: traffic.sent });
        }
        Ok(Moved { read: self.number("io", "rchar: ")?, written: self.number("io", "wchar: ")? })
    }

    fn number(&self, file: &str, prefix: &str) -> Result<u64> {
        let text = std::fs::read_to_string(self.bench.path(file))?;
        let number = text.lines().find_map(|line| line.strip_prefix(prefix));
        Ok(number.ok_or_else(|| format!("{file} has no line with `{prefix}`"))?.parse()?)
    }

    fn size(&self, name: &str) -> Result<u64> {
        let folder = if self.s3.is_some() { format!("s3/{BUCKET}/") } else { String::new() };
        bytes_in(&self.bench.path(&format!("{folder}{name}")))
    }

    /// What the backup writes, what prune writes and reads, and what is sent to the copy.
    fn night(&self, night: usize) -> Result<[u64; 4]> {
        // Only the files that differ are touched, as on a disk that is in use.
        self.run(&format!(
            r#"rsync -rlpc --delete --exclude /unchanged "$PARENT/$NAME/{night}/" live; sleep 0.02"#
        ))?;
        let day = jiff::civil::date(2020, 1, 1).checked_add((night as i64).days())?;
        let [backup, prune, copy] = self.row.steps(night, day).map(|step| self.run(&step));
        let (prune, copy) = (prune?, copy?);
        let sent = if self.row.is_peer() { self.number("sent", "")? } else { copy.written };
        Ok([backup?.written, prune.written, prune.read, sent])
    }

    /// A snapshot has the number of its night.
    fn restore_all(&self) -> Result<()> {
        let script = r#"
            numbers() { lzar info --json $1 | python3 -c 'import json, sys; print(*(it["number"] for it in json.load(sys.stdin)["snapshots"]))'; }
            kept=$(numbers $AT); test -n "$kept"; test "$kept" = "$(numbers $COPY)"
            for side in $AT $COPY; do for night in $kept; do
                lzar extract -q $side --snapshot $night -C out
                cmp out/unchanged live/unchanged; rm out/unchanged
                diff -rq --no-dereference out "$PARENT/$NAME/$night" >&2; rm -rf out
            done; done"#;
        self.run(script).map(drop)
    }

    fn cells(&self, nights: usize) -> Result<String> {
        let moved = (1..=nights).map(|night| self.night(night)).collect::<Result<Vec<_>>>()?;
        let (counted, size) = (&moved[FIRST_COUNTED - 1..], self.size("archive.lza")? as f64);
        let mean = |column: usize| {
            counted.iter().map(|night| night[column] as f64).sum::<f64>() / counted.len() as f64
        };
        let means: String = (0..4).map(|column| format!(" {:.2} |", mean(column) / 1e6)).collect();
        let mut cells = format!("{means} {:.1} |", size / 1e6);
        if !self.row.is_peer() {
            self.restore_all()?;
            self.run("lzar prune -q --max-unused 0 $AT")?;
            cells += &format!(" {:.3}", size / self.size("archive.lza")? as f64);
        }
        Ok(cells)
    }
}

fn benchmark() -> Result<()> {
    let Arguments { history, rows, unchanged, scratch, .. } = Arguments::parse();
    let nights = (1..).take_while(|night| history.join(night.to_string()).is_dir()).count();
    if nights < FIRST_COUNTED {
        return Err(
            format!("{}: it needs the folders 1 to {FIRST_COUNTED}", history.display()).into()
        );
    }
    println!(
        "| | Backup writes | Prune writes | Prune reads | Sent to the copy | Final size | Over fully pruned |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for row in rows {
        let bench = Bench::new(&scratch, &history)?;
        bench.run("mkdir live")?;
        bench.write_noise("live/unchanged", unchanged)?;
        let s3 = (row == Row::S3).then(|| {
            let server = Server::s3s_fs(&bench.path("."));
            let proxy = Proxy::start(server.port);
            (server, proxy)
        });
        println!("| {} |{} |", row.name(), Site { bench, row, s3 }.cells(nights)?);
    }
    Ok(())
}

fn main() -> ExitCode {
    support::main(benchmark)
}
