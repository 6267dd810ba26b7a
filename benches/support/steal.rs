//! On a virtual machine, the host may give the processors to others for a while. Linux counts that time as *steal*.

use std::error::Error;
use std::time::Duration;

const MOST_STOLEN: f64 = 0.03;
const ATTEMPTS: u32 = 100;
/// Each attempt waits this much longer than the one before.
const PAUSE: Duration = Duration::from_millis(100);

/// The clock ticks of all processors since the start: those stolen, and all.
fn ticks() -> Option<(u64, u64)> {
    let text = std::fs::read_to_string("/proc/stat").ok()?;
    let counts = text.lines().next()?.split_whitespace().skip(1).take(8);
    let counts: Vec<u64> = counts.map(|count| count.parse().ok()).collect::<Option<_>>()?;
    Some((*counts.get(7)?, counts.iter().sum()))
}

/// Does `measure` again until the host has left it alone. A system that counts no steal is taken to have none.
pub fn undisturbed<T>(
    mut measure: impl FnMut() -> Result<T, Box<dyn Error>>,
) -> Result<T, Box<dyn Error>> {
    for attempt in 0..ATTEMPTS {
        std::thread::sleep(PAUSE * attempt);
        let (before, result, after) = (ticks(), measure()?, ticks());
        let Some((before, after)) = before.zip(after) else { return Ok(result) };
        let share = after.0.saturating_sub(before.0) as f64
            / after.1.saturating_sub(before.1).max(1) as f64;
        if share <= MOST_STOLEN {
            return Ok(result);
        }
        eprintln!("the host took {:.1}% of the time, so this run is repeated", 100.0 * share);
    }
    Err(format!("the host has disturbed {ATTEMPTS} runs in a row").into())
}
