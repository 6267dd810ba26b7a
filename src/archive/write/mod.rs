//! Writing a snapshot: its blocks, its catalogs and its commit.

pub(crate) mod batch;
mod catalogs;
mod ids;
pub(crate) mod open_block;
pub(crate) mod output;
pub(crate) mod packer;
pub(crate) mod pipeline;
pub(crate) mod resume;
pub(crate) mod sealing;
pub(crate) mod slots;
pub(crate) mod writer;
