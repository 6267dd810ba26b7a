//! Standard error: problems, the progress bar and the summary. It also keeps the exit code.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use console::{Color, Term, style};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use lzar::text::Escaped;
use lzar::{Error, Listener, Problem, ProblemKind};

use super::exit::Exit;
use super::{advice, format};
use crate::errors::Failure;

/// How often the bar is redrawn. It first appears after one tick, so that quick commands do not flicker.
const TICK: Duration = Duration::from_millis(120);

pub(crate) struct Console {
    pub(crate) is_quiet: bool,
    is_verbose: bool,
    /// Whether to show progress and summaries.
    is_interactive: bool,
    started: Instant,
    exit: Mutex<Exit>,
    /// The progress bar and when it was started. Standard error is only written while this lock is held.
    bar: Mutex<Option<(ProgressBar, Instant)>>,
}

impl Console {
    pub(crate) fn new(is_quiet: bool, is_verbose: bool) -> Self {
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

    pub(crate) fn exit(&self) -> Exit {
        *lock(&self.exit)
    }

    /// Makes the exit code at least this serious.
    pub(crate) fn raise(&self, exit: Exit) {
        let mut current = lock(&self.exit);
        *current = exit.max(*current);
    }

    /// Runs `action` with the bar off the screen.
    pub(crate) fn suspend<T>(&self, action: impl FnOnce() -> T) -> T {
        match &*lock(&self.bar) {
            Some((bar, _)) => bar.suspend(action),
            None => action(),
        }
    }

    pub(crate) fn line(&self, text: fmt::Arguments) {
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

    /// The exit code that a failure calls for.
    pub(crate) fn exit_for(&self, failure: &Failure) -> Exit {
        let Failure::Library(error, _) = failure else { return Exit::Failed };
        match error {
            Error::Damaged { .. } | Error::SnapshotLost { .. } => Exit::Damaged,
            // The entry may well be among those that were lost.
            Error::NoSuchEntry { .. } if self.exit() == Exit::Damaged => Exit::Damaged,
            _ => Exit::Failed,
        }
    }

    pub(crate) fn error(&self, failure: &Failure) {
        self.raise(self.exit_for(failure));
        self.labelled("error:", Color::Red, failure);
    }

    /// Prints a warning of the command line's own.
    pub(crate) fn warn(&self, path: &Path, message: fmt::Arguments) {
        self.raise(Exit::Incomplete);
        self.labelled(
            "warning:",
            Color::Yellow,
            &format_args!("{}: {message}", Escaped::path(path)),
        );
    }

    pub(crate) fn problem(&self, problem: &Problem) {
        self.raise(Exit::of(Some(problem.kind.severity())));
        let (label, colour) = match problem.kind {
            ProblemKind::Caution => ("caution:", Color::Yellow),
            ProblemKind::Notice if self.is_quiet => return,
            ProblemKind::Notice => ("note:", Color::Cyan),
            ProblemKind::Damage => ("damage:", Color::Red),
            _ => ("warning:", Color::Yellow),
        };
        let (path, message) = (Escaped(&problem.path), advice::for_problem(problem));
        self.labelled(label, colour, &format_args!("{path}: {message}"));
    }

    pub(crate) fn entry(&self, path: &Path) {
        if self.is_verbose {
            self.line(format_args!("{}", Escaped::path(path)));
        }
    }

    /// Writes a line that is only for a person at a terminal.
    pub(crate) fn status(&self, text: fmt::Arguments) {
        self.end_progress();
        if self.is_interactive {
            self.line(text);
        }
    }

    /// Tells a person at a terminal what was done with `archive`, and how long it took.
    pub(crate) fn summary(&self, archive: &Path, text: fmt::Arguments) {
        let seconds = self.started.elapsed().as_secs_f64();
        self.status(format_args!("{}: {text} in {seconds:.1} s", format::archive(archive)));
    }

    /// Shows a bar on a terminal until [`Self::end_progress`]. `progress` gives the bytes done, and
    /// those expected or 0.
    pub(crate) fn show_progress(
        self: &Arc<Self>,
        activity: &'static str,
        progress: impl Fn() -> (u64, u64) + Send + 'static,
    ) {
        if !self.is_interactive {
            return;
        }
        let since = Instant::now();
        *lock(&self.bar) = Some((
            ProgressBar::with_draw_target(None, ProgressDrawTarget::hidden()).with_prefix(activity),
            since,
        ));
        let console = self.clone();
        // If the thread cannot start, there is simply no bar.
        let _ = thread::Builder::new().spawn(move || {
            loop {
                thread::sleep(TICK);
                match &*lock(&console.bar) {
                    Some((bar, current)) if *current == since => draw(bar, progress()),
                    _ => return,
                }
            }
        });
    }

    pub(crate) fn end_progress(&self) {
        if let Some((bar, _)) = lock(&self.bar).take() {
            bar.finish_and_clear();
        }
    }

    /// Like [`Self::end_progress`], but never waits. It runs after a signal, when a prompt may hold the
    /// lock.
    pub(crate) fn end_progress_if_free(&self) {
        if let Some((bar, _)) = self.bar.try_lock().ok().and_then(|mut bar| bar.take()) {
            bar.finish_and_clear();
        }
    }
}

/// A thread that has panicked must not keep the others from reporting.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn draw(bar: &ProgressBar, (done, total): (u64, u64)) {
    let template = match (total, done, Term::stderr().size().1) {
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
    if done < bar.position() || bar.length() != Some(total) {
        bar.reset_eta();
    }
    bar.update(|state| {
        state.set_len(total);
        state.set_pos(done);
    });
    if bar.is_hidden() {
        bar.set_draw_target(ProgressDrawTarget::stderr());
    }
    bar.tick();
}

/// Passes the library's events on to the console.
pub(crate) struct ConsoleListener(pub(crate) Arc<Console>);

impl Listener for ConsoleListener {
    fn problem(&self, problem: &Problem) {
        self.0.problem(problem);
    }

    fn entry(&self, path: &Path) {
        self.0.entry(path);
    }

    fn removal(&self, path: &Path) {
        if self.0.is_verbose {
            self.0.line(format_args!("removed {}", Escaped::path(path)));
        }
    }
}
