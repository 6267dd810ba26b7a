//! Demotes the kinds of candidate that keep failing in this run, such as encrypted files that were all
//! written anew, or unrelated files with similar names.

use super::candidates::{Candidate, Likelihood};

/// A kind of candidate is demoted after this many failures in a row.
const FAILURE_LIMIT: usize = 8;
/// A similar name is still tried once in this many files, since the next folder may differ.
const RETRY_INTERVAL: usize = 16;

/// For each kind of candidate, how many files in a row had no match with their likeliest one.
#[derive(Default)]
pub(super) struct FailureCounts {
    incompressible: usize,
    alike: usize,
}

impl FailureCounts {
    /// `first` must have its likelihood from before [`Self::demote`].
    pub(super) fn record(&mut self, first: &Candidate, has_matched: bool) {
        let count = |failures: &mut usize| *failures = if has_matched { 0 } else { *failures + 1 };
        if first.is_incompressible() {
            count(&mut self.incompressible);
        } else if first.likelihood == Likelihood::Medium {
            count(&mut self.alike);
        }
    }

    pub(super) fn demote(&self, candidate: &mut Candidate) {
        let is_doubtful = match (candidate.is_incompressible(), candidate.likelihood) {
            (true, Likelihood::High) => self.incompressible >= FAILURE_LIMIT,
            // Photos and compressed logs have numbered names too, and share no bytes.
            (true, _) => true,
            (false, Likelihood::Medium) => {
                self.alike >= FAILURE_LIMIT && !self.alike.is_multiple_of(RETRY_INTERVAL)
            }
            (false, _) => false,
        };
        if is_doubtful {
            candidate.likelihood = Likelihood::Low;
        }
    }
}
