//! Stamps, by which a later `add` sees that a file has not changed.

use std::num::NonZeroU64;

use crate::common::metadata::{Stamp, Timestamp};
use crate::platform::status::Status;

impl Status {
    /// The stamp for a file whose reading began at `now`.
    ///
    /// File times move in ticks. A write in the tick of the last one leaves the change time as it
    /// is, so a file that was changed within a tick of being read gets no stamp. Where the change
    /// time is a constant, only the modification time shows such a write.
    pub(crate) fn stamp(&self, now: Timestamp) -> Option<Stamp> {
        const FINE_TICK: i128 = 20_000_000;
        const COARSE_TICK: i128 = 2_000_000_000;
        let tick = |time: Timestamp| if time.nanoseconds == 0 { COARSE_TICK } else { FINE_TICK };
        let age = |time: Timestamp| now.as_nanoseconds() - time.as_nanoseconds();
        let is_settled = age(self.changed) > tick(self.changed)
            && (self.modified <= self.changed || age(self.modified).abs() > tick(self.modified));
        let changed = NonZeroU64::new(self.changed.as_nanoseconds() as u64)?;
        is_settled.then_some(Stamp { changed, inode: self.id.inode })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_changed_within_a_tick_of_being_read_gets_no_stamp() {
        let at = |seconds, nanoseconds| Timestamp { seconds, nanoseconds };
        let status = Status::of(&tempfile::tempfile().unwrap()).unwrap();
        let fine = Status { changed: at(100, 5), ..status };
        assert!(fine.stamp(at(100, 10_000_000)).is_none());
        assert!(fine.stamp(at(100, 30_000_000)).is_some());
        let coarse = Status { changed: at(100, 0), ..status };
        assert!(coarse.stamp(at(101, 0)).is_none());
        assert!(coarse.stamp(at(103, 0)).is_some());
        let constant = Status { changed: at(1, 0), modified: at(100, 0), ..status };
        assert!(constant.stamp(at(101, 0)).is_none());
        assert!(constant.stamp(at(103, 0)).is_some() && constant.stamp(at(50, 0)).is_some());
    }
}
