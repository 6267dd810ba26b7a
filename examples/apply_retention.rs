//! Drops the snapshots that are older than some days, but never the newest.
//!
//!     cargo run --example apply_retention -- backup.lza 30

use std::error::Error;
use std::num::NonZeroUsize;
use std::time::{SystemTime, UNIX_EPOCH};

use lzar::{Archive, PruneOptions, Settings};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let [path, days] = &arguments[..] else {
        return Err("usage: apply_retention ARCHIVE DAYS".into());
    };
    let days: u32 = days.to_string_lossy().parse()?;
    let now = i64::try_from(SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs())?;
    let limit = now - i64::from(days) * 86_400;

    let settings = Settings::default();
    let snapshots = Archive::open(path, &settings)?.info()?.snapshots;
    let young =
        snapshots.iter().skip_while(|each| each.time.is_some_and(|time| time.seconds <= limit));
    let mut options = PruneOptions::default();
    options.keep_last = NonZeroUsize::new(young.count().max(1));
    let pruned = lzar::prune(path, &options, &settings)?;
    println!("kept {:?}, dropped {:?}", pruned.kept, pruned.dropped);
    pruned.report.problems.iter().for_each(|problem| eprintln!("{problem}"));
    Ok(())
}
