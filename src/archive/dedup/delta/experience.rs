//! Lowers the odds of the kinds of candidate that keep failing in this run, such as encrypted files
//! that were all written anew, or unrelated files that are named alike.

use super::candidates::{Candidate, Odds};

/// So many failures in a row show a pattern.
const DISCOURAGING: usize = 8;
/// A like name still gets its chance once in so many files, since the next folder may differ.
const RETRY_INTERVAL: usize = 16;

/// How many files in a row had nothing of their likeliest candidate, for each kind.
#[derive(Default)]
pub(super) struct Experience {
    incompressible: usize,
    alike: usize,
}

impl Experience {
    /// `first` has the odds that it had before [`Self::temper`].
    pub(super) fn record(&mut self, first: Candidate, has_served: bool) {
        let count = |failures: &mut usize| *failures = if has_served { 0 } else { *failures + 1 };
        if first.is_incompressible() {
            count(&mut self.incompressible);
        } else if first.odds == Odds::Fair {
            count(&mut self.alike);
        }
    }

    pub(super) fn temper(&self, candidate: &mut Candidate) {
        let is_doubtful = match (candidate.is_incompressible(), candidate.odds) {
            (true, Odds::Likely) => self.incompressible >= DISCOURAGING,
            // Photos and compressed logs are numbered too.
            (true, _) => true,
            (false, Odds::Fair) => {
                self.alike >= DISCOURAGING && !self.alike.is_multiple_of(RETRY_INTERVAL)
            }
            (false, _) => false,
        };
        if is_doubtful {
            candidate.odds = Odds::Long;
        }
    }
}
