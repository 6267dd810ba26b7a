//! Keeps all snapshots of the last few days, and one for each of twelve months.
//!
//!     cargo run --example apply_retention -- backup.lza 30

use std::error::Error;
use std::num::NonZeroUsize;

use lzar::{PruneOptions, Settings};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let [path, days] = &arguments[..] else {
        return Err("usage: apply_retention ARCHIVE DAYS".into());
    };
    let days: u32 = days.to_string_lossy().parse()?;
    let mut options = PruneOptions::default();
    options.keep_last = NonZeroUsize::new(1);
    options.keep_within.days = days;
    options.keep_monthly = 12;
    let pruned = lzar::prune(path, &options, &Settings::default())?;
    println!("kept {:?}, dropped {:?}", pruned.kept, pruned.dropped);
    pruned.report.problems.iter().for_each(|problem| eprintln!("{problem}"));
    Ok(())
}
