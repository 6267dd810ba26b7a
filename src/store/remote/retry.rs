//! How long to wait for a server, and how often to try again.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::common::error::describe;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
const FEWEST_TRIES: u32 = 3;

/// Why one try of a request has failed, which decides whether it is tried again.
pub(super) enum RequestError {
    /// Another try may succeed. The duration is the pause that the server has asked for, if any.
    Transient(io::Error, Option<Duration>),
    /// No connection could be made. If there has never been one, the address is probably wrong.
    Unreachable(io::Error),
    /// Another try would get the same answer.
    Permanent(io::Error),
}

impl RequestError {
    pub(super) fn permanent(message: impl Into<String>) -> Self {
        Self::Permanent(io::Error::other(message.into()))
    }

    pub(super) fn transient(message: impl Into<String>) -> Self {
        Self::Transient(io::Error::other(message.into()), None)
    }
}

pub(super) struct RetryPolicy {
    /// How long a server may be silent, and for how long after a first failure a request is tried again.
    pub(super) timeout: Duration,
    has_connected: AtomicBool,
    /// Set once a request has used up its retries. The clean-up requests that follow get one try each.
    has_given_up: AtomicBool,
}

impl RetryPolicy {
    pub(super) fn from_environment() -> Result<Self, String> {
        const INVALID: &str = "LZAR_TIMEOUT must be a whole number of seconds, from 1 to 86400";
        let timeout = match std::env::var_os("LZAR_TIMEOUT").filter(|text| !text.is_empty()) {
            None => DEFAULT_TIMEOUT,
            Some(text) => match text.to_str().and_then(|text| text.parse().ok()) {
                Some(seconds @ 1..=86_400) => Duration::from_secs(seconds),
                _ => return Err(INVALID.into()),
            },
        };
        Ok(Self { timeout, has_connected: false.into(), has_given_up: false.into() })
    }

    /// Calls `attempt` until it succeeds or is given up. The pauses double, and are partly random so
    /// that requests that failed together spread out.
    pub(super) fn run<T>(
        &self,
        mut attempt: impl FnMut() -> Result<T, RequestError>,
    ) -> io::Result<T> {
        let (mut tries, mut first_failure, mut pause) = (0, None, FIRST_PAUSE);
        loop {
            let result = attempt();
            tries += 1;
            let did_connect = !matches!(result, Err(RequestError::Unreachable(_)));
            let has_connected = self.has_connected.fetch_or(did_connect, Relaxed) || did_connect;
            let (error, asked) = match result {
                Ok(value) => return Ok(value),
                Err(RequestError::Permanent(error)) => return Err(error),
                Err(RequestError::Transient(error, asked)) => (error, asked),
                Err(RequestError::Unreachable(error)) => (error, None),
            };
            let is_late = first_failure.get_or_insert_with(Instant::now).elapsed() >= self.timeout;
            if self.has_given_up.load(Relaxed)
                || (tries >= FEWEST_TRIES && (is_late || !has_connected))
            {
                self.has_given_up.store(true, Relaxed);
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
