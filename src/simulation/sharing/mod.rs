//! Two machines share an archive on a server, which has a copy with retention of its own, and mirrors that a sync tool has half filled.
//!
//! The rule is that a snapshot whose writer has reported success stays whole until a rule drops it, whatever
//! fails and whoever writes at the same time.

mod computer;
mod contents;
mod guests;
pub(super) mod history;
mod job;
