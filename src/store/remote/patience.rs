//! How long to wait for a server, and how often to try again.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::common::error::describe;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
const FEWEST_TRIES: u32 = 3;

/// Why one try has failed.
pub(super) enum Setback {
    /// Another try may succeed. The duration is the pause that the server has asked for, if any.
    Passing(io::Error, Option<Duration>),
    /// No connection could be made. If there has never been one, the address is probably wrong.
    Unreachable(io::Error),
    /// Another try would get the same answer.
    Final(io::Error),
}

impl Setback {
    pub(super) fn permanent(message: impl Into<String>) -> Self {
        Self::Final(io::Error::other(message.into()))
    }

    pub(super) fn transient(message: impl Into<String>) -> Self {
        Self::Passing(io::Error::other(message.into()), None)
    }
}

pub(super) struct Patience {
    /// How long a server may be silent, and for how long after a first failure a request is tried again.
    pub(super) timeout: Duration,
    has_had_contact: AtomicBool,
    /// Set once a request has used up its retries. The clean-up requests that follow get one try each.
    has_run_out: AtomicBool,
}

impl Patience {
    pub(super) fn from_environment() -> Result<Self, String> {
        const INVALID: &str = "LZAR_TIMEOUT must be a whole number of seconds, from 1 to 86400";
        let timeout = match std::env::var_os("LZAR_TIMEOUT").filter(|text| !text.is_empty()) {
            None => DEFAULT_TIMEOUT,
            Some(text) => match text.to_str().and_then(|text| text.parse().ok()) {
                Some(seconds @ 1..=86_400) => Duration::from_secs(seconds),
                _ => return Err(INVALID.into()),
            },
        };
        Ok(Self { timeout, has_had_contact: false.into(), has_run_out: false.into() })
    }

    /// Calls `attempt` until it succeeds or is given up. The pauses double, and are partly random so
    /// that requests that failed together spread out.
    pub(super) fn persist<T>(
        &self,
        mut attempt: impl FnMut() -> Result<T, Setback>,
    ) -> io::Result<T> {
        let (mut tries, mut first_failure, mut pause) = (0, None, FIRST_PAUSE);
        loop {
            let result = attempt();
            tries += 1;
            let is_contact = !matches!(result, Err(Setback::Unreachable(_)));
            let has_had_contact = self.has_had_contact.fetch_or(is_contact, Relaxed) || is_contact;
            let (error, asked) = match result {
                Ok(value) => return Ok(value),
                Err(Setback::Final(error)) => return Err(error),
                Err(Setback::Passing(error, asked)) => (error, asked),
                Err(Setback::Unreachable(error)) => (error, None),
            };
            let is_late = first_failure.get_or_insert_with(Instant::now).elapsed() >= self.timeout;
            if self.has_run_out.load(Relaxed)
                || (tries >= FEWEST_TRIES && (is_late || !has_had_contact))
            {
                self.has_run_out.store(true, Relaxed);
                let count =
                    if tries > 1 { format!(" (tried {tries} times)") } else { String::new() };
                return Err(io::Error::other(format!("{}{count}", describe(&error))));
            }
            let share = 0.5 + f64::from(getrandom::u32().unwrap_or(0)) / f64::from(u32::MAX) / 2.0;
            std::thread::sleep(
                pause.mul_f64(share).max(asked.unwrap_or_default().min(self.timeout)),
            );
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}
