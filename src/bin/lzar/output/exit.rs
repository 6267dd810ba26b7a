//! The exit codes.

use lzar::Severity;

/// The exit codes, least serious first. A failure outranks damage, since less was done.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Exit {
    Done,
    Incomplete,
    Damaged,
    Failed,
}

impl Exit {
    pub(crate) fn code(self) -> u8 {
        match self {
            Self::Done => 0,
            Self::Incomplete => 1,
            Self::Failed => 2,
            Self::Damaged => 3,
        }
    }

    pub(crate) fn of(severity: Option<Severity>) -> Self {
        match severity {
            None | Some(Severity::Notice) => Self::Done,
            Some(Severity::Damage) => Self::Damaged,
            Some(_) => Self::Incomplete,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Done => "ok",
            Self::Incomplete => "incomplete",
            Self::Damaged => "damaged",
            Self::Failed => "failed",
        }
    }
}
