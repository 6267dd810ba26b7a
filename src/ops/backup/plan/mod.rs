//! Works out what a new snapshot will hold, without reading a file or writing to the archive.

mod carry_over;
mod case;
mod cautions;
pub(crate) mod emptiness;
mod hard_links;
pub(crate) mod omissions;
pub(crate) mod order;
pub(crate) mod previous_coverage;
pub(crate) mod snapshot;
pub(crate) mod sources;
pub(crate) mod survey;
pub(crate) mod update;
