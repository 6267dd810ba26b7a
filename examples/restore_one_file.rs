//! Restores one file of the newest snapshot into a folder, with its mode, owner and time.
//!
//!     cargo run --example restore_one_file -- backup.lza src/lib.rs restored

use std::error::Error;
use std::path::PathBuf;

use lzar::{Archive, ExtractOptions, Settings};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [archive, name, folder] = &arguments[..] else {
        return Err("usage: restore_one_file ARCHIVE NAME FOLDER".into());
    };
    let mut archive = Archive::open(archive, &Settings::default())?;
    let mut options = ExtractOptions::default();
    options.selection.paths = vec![name.clone()];
    // Only the catalogs and the blocks that hold this file are read.
    archive.focus_on(&options.selection);
    let report = archive.snapshot(None)?.extract(folder, &options)?;
    println!("{} bytes restored", report.bytes);

    report.problems.iter().for_each(|problem| eprintln!("{problem}"));
    if report.is_complete() { Ok(()) } else { Err("the file may not have been restored".into()) }
}
