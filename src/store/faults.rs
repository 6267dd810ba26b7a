//! Makes the calls of the current thread fail as a test plans it.

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::ops::Range;

use crate::platform::file::AtOffset;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Call {
    Read,
    Write,
    Sync,
    Close,
    Truncate,
    Rename,
}

#[derive(Debug, Clone, Default)]
pub(crate) enum FaultPlan {
    #[default]
    Nothing,
    /// Of the calls of this kind, those with these numbers fail. The first is number 0.
    Errors(Call, Range<usize>),
    /// The process dies at the call with this number, reads not counted. No later call has an effect.
    Kill(usize),
}

/// What happened while a plan was in force.
#[derive(Debug, Default)]
pub(crate) struct CallLog {
    /// The kind of each call, in order.
    pub(crate) calls: Vec<Call>,
    pub(crate) has_struck: bool,
    /// Where the bytes begin that were written after the last sync.
    pub(crate) unsynced: Option<u64>,
    pub(crate) has_renamed: bool,
    plan: FaultPlan,
    counted: usize,
}

thread_local! {
    static RECORD: RefCell<Option<CallLog>> = const { RefCell::new(None) };
}

/// Runs `action`, which must keep to this thread.
pub(crate) fn inject<T>(plan: FaultPlan, action: impl FnOnce() -> T) -> (T, CallLog) {
    RECORD.set(Some(CallLog { plan, ..CallLog::default() }));
    let result = action();
    (result, RECORD.take().unwrap())
}

fn with_record<T: Default>(action: impl FnOnce(&mut CallLog) -> T) -> T {
    RECORD.with_borrow_mut(|record| record.as_mut().map(action).unwrap_or_default())
}

fn is_dead() -> bool {
    with_record(|record| record.has_struck && matches!(record.plan, FaultPlan::Kill(_)))
}

pub(crate) fn intercept(call: Call) -> io::Result<()> {
    let fails = is_dead()
        || with_record(|record| {
            let (counts, fails) = match &record.plan {
                FaultPlan::Nothing => (false, false),
                FaultPlan::Errors(kind, numbers) => {
                    (*kind == call, numbers.contains(&record.counted))
                }
                FaultPlan::Kill(number) => (call != Call::Read, *number == record.counted),
            };
            let fails = counts && fails;
            record.calls.push(call);
            record.counted += usize::from(counts);
            record.has_struck |= fails;
            record.has_renamed |= call == Call::Rename && !fails;
            fails
        });
    if fails { Err(io::Error::other("an injected fault")) } else { Ok(()) }
}

/// A failing write still writes the first half of its bytes.
pub(super) fn intercept_write(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    if is_dead() {
        return intercept(Call::Write);
    }
    with_record(|record| record.unsynced = Some(record.unsynced.unwrap_or(offset).min(offset)));
    intercept(Call::Write)
        .inspect_err(|_| file.write_all_at(&bytes[..bytes.len() / 2], offset).unwrap())
}

/// A sync that fails drops what it should have saved, as Linux does.
pub(super) fn intercept_sync(file: &File) -> io::Result<()> {
    let result = intercept(Call::Sync);
    if !is_dead()
        && let Some(start) = with_record(|record| record.unsynced.take())
        && result.is_err()
    {
        let length = file.metadata()?.len().saturating_sub(start);
        file.write_all_at(&vec![0; length as usize], start)?;
    }
    result
}
