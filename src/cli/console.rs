//! Standard error: problems, the progress bar and the summary. It also keeps the exit code.

use std::fmt;
use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use console::{Color, Term, style};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::Exit;
use crate::common::error::Error;
use crate::common::monitor::{Listener, Monitor};
use crate::common::name::Escaped;
use crate::common::pool::lock;
use crate::common::report::{Problem, Severity};

/// Also the wait before the bar first shows, so that quick commands do not flicker.
const TICK: Duration = Duration::from_millis(120);

pub(super) struct Console {
    pub(super) is_quiet: bool,
    is_verbose: bool,
    /// Whether a person is watching.
    is_interactive: bool,
    started: Instant,
    exit: Mutex<Exit>,
    /// Holding this lock gives the right to write.
    bar: Mutex<Option<(ProgressBar, Instant)>>,
}

impl Console {
    pub(super) fn new(is_quiet: bool, is_verbose: bool) -> Self {
        let is_interactive = !is_quiet && io::stderr().is_terminal();
        Self {
            is_quiet,
            is_verbose,
            is_interactive,
            started: Instant::now(),
            exit: Mutex::new(Exit::Done),
            bar: Mutex::default(),
        }
    }

    pub(super) fn exit(&self) -> Exit {
        *lock(&self.exit)
    }

    /// Makes the exit code at least this serious.
    pub(super) fn raise(&self, exit: Exit) {
        let mut current = lock(&self.exit);
        *current = exit.max(*current);
    }

    /// Runs `action` with the bar off the screen.
    pub(super) fn suspend<T>(&self, action: impl FnOnce() -> T) -> T {
        match &*lock(&self.bar) {
            Some((bar, _)) => bar.suspend(action),
            None => action(),
        }
    }

    pub(super) fn line(&self, text: fmt::Arguments) {
        let line = format!("{text}\n");
        // There is nowhere left to report a failure to.
        let _ = self.suspend(|| io::stderr().write_all(line.as_bytes()));
    }

    fn labelled(&self, label: &str, colour: Color, text: &dyn fmt::Display) {
        let has_colour = io::stderr().is_terminal()
            && console::colors_enabled_stderr()
            && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        self.line(format_args!(
            "lzar: {} {text}",
            style(label).fg(colour).bold().force_styling(has_colour)
        ));
    }

    /// Prints an error, and returns the exit code that it calls for.
    pub(super) fn error(&self, error: &Error) -> Exit {
        let exit = match error {
            Error::Damaged { .. } => Exit::Damaged,
            // The entry may well be among those that were lost.
            Error::NoSuchEntry { .. } if self.exit() == Exit::Damaged => Exit::Damaged,
            _ => Exit::Failed,
        };
        self.raise(exit);
        self.labelled("error:", Color::Red, error);
        exit
    }

    /// Tells a person at a terminal what was done, and how long it took.
    pub(super) fn summary(&self, text: fmt::Arguments) {
        self.end_progress();
        if self.is_interactive {
            self.line(format_args!("{text} in {:.1} s", self.started.elapsed().as_secs_f64()));
        }
    }

    /// Shows the progress of `monitor` on a terminal, until [`Self::end_progress`].
    pub(super) fn show_progress(self: &Arc<Self>, activity: &'static str, monitor: &Monitor) {
        if !self.is_interactive {
            return;
        }
        let since = Instant::now();
        *lock(&self.bar) = Some((
            ProgressBar::with_draw_target(None, ProgressDrawTarget::hidden()).with_prefix(activity),
            since,
        ));
        let (console, monitor) = (self.clone(), monitor.clone());
        // Without the thread there is no bar, and no more harm than that.
        let _ = thread::Builder::new().spawn(move || {
            loop {
                thread::sleep(TICK);
                match &*lock(&console.bar) {
                    Some((bar, current)) if *current == since => draw(bar, &monitor),
                    _ => return,
                }
            }
        });
    }

    pub(super) fn end_progress(&self) {
        if let Some((bar, _)) = lock(&self.bar).take() {
            bar.finish_and_clear();
        }
    }

    /// For the last moment of the process, when a prompt may be holding the lock.
    pub(super) fn end_progress_if_free(&self) {
        if let Some((bar, _)) = self.bar.try_lock().ok().and_then(|mut bar| bar.take()) {
            bar.finish_and_clear();
        }
    }
}

fn draw(bar: &ProgressBar, monitor: &Monitor) {
    let progress = monitor.progress();
    let template = match (progress.total, progress.done, Term::stderr().size().1) {
        (0, 0, _) => "{prefix} {elapsed}",
        (0, _, 50..) => "{prefix} {decimal_bytes}, {decimal_bytes_per_sec}, {elapsed}",
        (0, _, _) => "{decimal_bytes} {decimal_bytes_per_sec}",
        (_, _, 80..) => {
            "{prefix} [{wide_bar}] {percent:>3}% of {decimal_total_bytes}, {decimal_bytes_per_sec:>11}, {eta:>3} left"
        }
        (_, _, 40..) => "[{wide_bar}] {percent:>3}% {decimal_bytes_per_sec:>11} {eta:>3} left",
        _ => "{percent}% {decimal_bytes_per_sec} {eta}",
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style.progress_chars("=> "));
    }
    if progress.done < bar.position() || bar.length() != Some(progress.total) {
        bar.reset_eta();
    }
    bar.update(|state| {
        state.set_len(progress.total);
        state.set_pos(progress.done);
    });
    if bar.is_hidden() {
        bar.set_draw_target(ProgressDrawTarget::stderr());
    }
    bar.tick();
}

impl Listener for Arc<Console> {
    fn problem(&self, problem: &Problem) {
        self.raise(Exit::of(Some(problem.severity)));
        match problem.severity {
            _ if problem.is_caution => self.labelled("caution:", Color::Yellow, problem),
            Severity::Notice if self.is_quiet => {}
            Severity::Notice => self.labelled("note:", Color::Cyan, problem),
            Severity::Warning => self.labelled("warning:", Color::Yellow, problem),
            Severity::Damage => self.labelled("damage:", Color::Red, problem),
        }
    }

    fn entry(&self, name: &[u8]) {
        if self.is_verbose {
            self.line(format_args!("{}", Escaped(name)));
        }
    }
}
