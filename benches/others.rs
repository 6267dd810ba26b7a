//! Measures reading through a mount and extracting other formats, each beside the programs that people use for that.

mod support;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use support::{Bench, CommonArguments, Result};

/// Prints a Markdown table for each FOLDER; a ratio under 1 is a win for lzar
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench others --")]
struct Arguments {
    #[arg(required = true, value_name = "FOLDER")]
    folders: Vec<PathBuf>,
    /// `mount` needs restic, borg, mksquashfs and squashfuse; `formats` needs tar, gzip, zstd, zip and unzip
    #[arg(long, value_delimiter = ',', default_value = "mount,formats")]
    only: Vec<Part>,
    #[command(flatten)]
    common: CommonArguments,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    Mount,
    Formats,
}

const SETTINGS: &str = r#"export RESTIC_PASSWORD=dummy RESTIC_REPOSITORY=$PWD/restic XDG_CACHE_HOME=$PWD/cache BORG_BASE_DIR=$PWD/home; here=$PWD"#;

fn mounts(bench: &Bench, data: &str, runs: u16) -> Result<()> {
    bench.run(&format!(
        r#"{SETTINGS}; mkdir m; restic -q init; borg init -e none borg; cd "$PARENT"; lzar c "$here/a.lza" -- "$NAME"
        restic -q backup -- "$NAME"; borg create -C zstd,3 "$here/borg::one" "$NAME"; mksquashfs "$NAME" "$here/squash" -keep-as-directory -comp zstd -Xcompression-level 3 -quiet
        tar -cf - --hard-dereference -- "$NAME" | wc -c > "$here/size""#
    ))?;
    let read = |mount: &str, top: &str| {
        format!(
            r#"{SETTINGS}; {mount} & until [ -e "m/{top}$NAME" ]; do kill -0 $!; sleep 0.002; done
            size=$(tar -C m/{top} -cf - --hard-dereference -- "$NAME" | wc -c); umount m; wait $! || :; test $size = $(<size)"#
        )
    };
    let peers = [
        ("restic mount", "restic -q mount m", "snapshots/latest/"),
        ("borg mount", "borg mount -f borg::one m", ""),
        ("squashfuse", "squashfuse -f squash m", ""),
    ];
    let [restic, borg, squash] = peers.map(|(_, mount, top)| read(mount, top));
    let [ours, theirs @ ..] = bench.in_turn(
        runs,
        [&read("lzar mount -j2 a.lza m", "latest/"), &restic, &borg, &squash],
        ":",
    )?;
    peers
        .iter()
        .zip(theirs)
        .for_each(|((name, ..), theirs)| row(data, "Mount and read all", ours, name, theirs));
    Ok(())
}

fn formats(bench: &Bench, data: &str, runs: u16) -> Result<()> {
    bench.run(r#"here=$PWD; mkdir out; cd "$PARENT"; tar -czf "$here/a.tar.gz" -- "$NAME"; tar --zstd -cf "$here/a.tar.zst" -- "$NAME"; zip -qry "$here/a.zip" -- "$NAME""#)?;
    let reset = r#"diff -r --no-dereference "out/$NAME" "$PARENT/$NAME"; rm -rf out; mkdir out"#;
    for (kind, peer, script) in [
        ("tar.gz", "tar", "tar -C out -xf"),
        ("tar.zst", "tar", "tar -C out -xf"),
        ("zip", "unzip", "LC_ALL=C.UTF-8 unzip -q -d out"),
    ] {
        let [ours, theirs] = bench.in_turn(
            runs,
            [&format!("lzar x -j2 -C out a.{kind}"), &format!("{script} a.{kind}")],
            reset,
        )?;
        row(data, &format!("Extract `.{kind}`"), ours, peer, theirs);
    }
    Ok(())
}

fn row(data: &str, task: &str, ours: support::Cost, peer: &str, theirs: support::Cost) {
    let ratio = ours.seconds / theirs.seconds;
    println!(
        "| {data} | {task} | {:.3} s | {:.0} | {peer} | {:.3} s | {:.0} | {ratio:.2} |",
        ours.seconds, ours.mebibytes, theirs.seconds, theirs.mebibytes
    );
}

fn benchmark() -> Result<()> {
    let Arguments { folders, only, common: CommonArguments { runs, scratch, .. } } =
        Arguments::parse();
    println!(
        "| Data | Task | lzar | Peak MiB | Peer | Time | Peak MiB | Ratio |\n|---|---|--:|--:|---|--:|--:|--:|"
    );
    for (folder, part) in
        folders.iter().flat_map(|folder| only.iter().map(move |part| (folder, part)))
    {
        let (bench, data) = (
            Bench::new(&scratch, folder)?,
            folder.file_name().unwrap_or_default().to_string_lossy(),
        );
        match part {
            Part::Mount => mounts(&bench, &data, runs)?,
            Part::Formats => formats(&bench, &data, runs)?,
        }
    }
    Ok(())
}

fn main() -> ExitCode {
    support::main(benchmark)
}
