//! Progress, cancellation and problems while an operation runs.

use std::fmt;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};

use super::error::{Error, Result};
use super::report::{Problem, ProblemKind, Remedy, Report};
use super::threads::pool::lock;
use crate::platform::os_str;

/// How far the current stage of an operation has come, in bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The bytes dealt with.
    pub done: u64,
    /// The bytes expected, or 0 while that is unknown.
    pub total: u64,
}

/// Receives events as they happen. It may be called on any of the operation's threads, and blocks that
/// thread.
///
/// Each method does nothing by default, and later releases may add more.
pub trait Listener: Send + Sync {
    /// The operation has met a problem and continues. The problem is also in the final report.
    fn problem(&self, _problem: &Problem) {}
    /// An entry has been stored, restored or checked.
    fn entry(&self, _path: &Path) {}

    /// This path has left the snapshot that is being written, or an extraction has removed it from its target.
    fn removal(&self, _path: &Path) {}
}

/// Watches and stops an operation from another thread. Clones share their state.
#[derive(Clone, Default)]
pub struct Monitor(Arc<MonitorState>);

#[derive(Default)]
struct MonitorState {
    done: Arc<AtomicU64>,
    total: AtomicU64,
    cancelled: Arc<AtomicBool>,
    listener: Option<Box<dyn Listener>>,
}

impl Monitor {
    /// A monitor that also tells `listener` of each problem and entry.
    pub fn with_listener(listener: impl Listener + 'static) -> Self {
        Self(Arc::new(MonitorState {
            listener: Some(Box::new(listener)),
            ..MonitorState::default()
        }))
    }

    /// What [`Self::cancel`] sets, for a signal handler to set.
    #[cfg(feature = "signals")]
    pub(crate) fn cancellation_flag(&self) -> Arc<AtomicBool> {
        self.0.cancelled.clone()
    }

    /// How far the operation has come.
    pub fn progress(&self) -> Progress {
        Progress { done: self.0.done.load(Relaxed), total: self.0.total.load(Relaxed) }
    }

    /// Makes operations that use this monitor clean up and return [`Error::Cancelled`], once the
    /// blocks in hand are done. It holds for good and for all clones, so use a new monitor afterwards.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Relaxed);
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.progress().fmt(formatter)
    }
}

/// The reporting channel for one run of an operation, usable from any thread. It counts progress,
/// collects problems for the report, passes both on to the monitor, and checks for cancellation.
pub(crate) struct Reporter {
    monitor: Monitor,
    is_quiet: bool,
    problems: Mutex<Vec<Problem>>,
    /// Whether the listener hears of entries.
    pub(crate) names_entries: bool,
}

impl Reporter {
    pub(crate) fn new(monitor: &Monitor) -> Self {
        Self {
            monitor: monitor.clone(),
            is_quiet: false,
            problems: Mutex::default(),
            names_entries: true,
        }
    }

    /// A reporter for an inner step, whose problems and entries the listener does not hear of.
    pub(crate) fn quiet(&self) -> Self {
        Self { is_quiet: true, ..Self::new(&self.monitor) }
    }

    /// A reporter for a step that runs in parallel with another. It shares only the cancellation flag.
    #[cfg(feature = "foreign")]
    pub(crate) fn apart(&self) -> Self {
        let state =
            MonitorState { cancelled: self.monitor.0.cancelled.clone(), ..MonitorState::default() };
        Self::new(&Monitor(Arc::new(state)))
    }

    fn listener(&self) -> Option<&dyn Listener> {
        self.monitor.0.listener.as_deref().filter(|_| !self.is_quiet)
    }

    pub(crate) fn check_cancelled(&self) -> Result<()> {
        if self.monitor.0.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Starts a stage of `total` bytes.
    pub(crate) fn begin(&self, total: u64) {
        self.monitor.0.done.store(0, Relaxed);
        self.monitor.0.total.store(total, Relaxed);
    }

    pub(crate) fn advance(&self, bytes: u64) {
        self.done().fetch_add(bytes, Relaxed);
    }

    /// The bytes done, for a codec to add to as it goes.
    pub(crate) fn done(&self) -> &Arc<AtomicU64> {
        &self.monitor.0.done
    }

    /// Tells the listener that an entry is done.
    pub(crate) fn entry(&self, name: &[u8]) {
        if let Some(listener) = self.listener()
            && self.names_entries
            && !name.is_empty()
        {
            listener.entry(os_str(name).as_ref());
        }
    }

    pub(crate) fn removal(&self, name: &[u8]) {
        if let Some(listener) = self.listener().filter(|_| !name.is_empty()) {
            listener.removal(os_str(name).as_ref());
        }
    }

    pub(crate) fn problem(&self, problem: Problem) {
        if let Some(listener) = self.listener() {
            listener.problem(&problem);
        }
        lock(&self.problems).push(problem);
    }

    /// Adds a problem to the report without telling the listener, which has been told already.
    pub(crate) fn recall(&self, problem: Problem) {
        lock(&self.problems).push(problem);
    }

    pub(crate) fn problems(&self, problems: &[Problem]) {
        problems.iter().cloned().for_each(|problem| self.problem(problem));
    }

    pub(crate) fn notice(&self, path: &[u8], message: impl fmt::Display) {
        self.problem(Problem::new(ProblemKind::Notice, path, message));
    }

    /// Reports a result that is probably not intended. The operation must then pass
    /// `Settings::refuse_cautions` before it commits or restores anything.
    pub(crate) fn caution(&self, path: &[u8], message: impl fmt::Display) {
        self.problem(Problem::caution(path, message));
    }

    /// Gives a caution for each of the first few cases, and one line for all the others.
    pub(crate) fn caution_each<'a>(
        &self,
        cases: impl IntoIterator<Item = (&'a [u8], impl fmt::Display)>,
        remedy: Option<Remedy>,
    ) {
        const NAMED: usize = 3;
        let caution = |path, message: &dyn fmt::Display| {
            self.problem(Problem::caution(path, message).with_remedy(remedy))
        };
        let mut cases = cases.into_iter();
        cases.by_ref().take(NAMED).for_each(|(path, message)| caution(path, &message));
        match (cases.next(), cases.count()) {
            (None, _) => {}
            (Some((path, message)), 0) => caution(path, &message),
            (Some((path, message)), more) => {
                caution(path, &format_args!("{message} (and {more} more like it)"))
            }
        }
    }

    pub(crate) fn cautions(&self) -> Vec<Problem> {
        lock(&self.problems)
            .iter()
            .filter(|problem| problem.kind == ProblemKind::Caution)
            .cloned()
            .collect()
    }

    pub(crate) fn warn(&self, kind: ProblemKind, path: &[u8], message: impl fmt::Display) {
        self.problem(Problem::new(kind, path, message));
    }

    pub(crate) fn damage(&self, path: &[u8], message: impl fmt::Display) {
        self.problem(Problem::new(ProblemKind::Damage, path, message));
    }

    pub(crate) fn met_damage(&self) -> bool {
        lock(&self.problems).iter().any(|problem| problem.kind == ProblemKind::Damage)
    }

    /// Returns `figures` with the collected problems added.
    pub(crate) fn finish(&self, figures: Report) -> Report {
        Report { problems: std::mem::take(&mut lock(&self.problems)), ..figures }
    }
}
