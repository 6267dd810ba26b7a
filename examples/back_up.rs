//! Adds a snapshot of some paths to an archive, which is created if it is missing.
//!
//!     cargo run --example back_up -- backup.lza src docs

use std::error::Error;

use lzar::{Settings, WriteOptions};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let Some((archive, paths @ [_, ..])) = arguments.split_first() else {
        return Err("usage: back_up ARCHIVE PATH...".into());
    };
    let mut options = WriteOptions::default();
    options.sync = true;
    options.recovery = Some(5);
    let report = lzar::add(archive, paths, &options, &Settings::default())?;
    println!("{} entries changed, {} bytes written", report.entries, report.written);

    // A file that cannot be read does not stop the backup, so `Ok` alone does not say that all is there.
    report.problems.iter().for_each(|problem| eprintln!("{problem}"));
    if report.is_complete() { Ok(()) } else { Err("the snapshot lacks something".into()) }
}
