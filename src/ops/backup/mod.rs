//! `create`, `add` and `delete`: each writes one snapshot.

pub(crate) mod create;
pub(crate) mod delete;
pub(crate) mod plan;
pub(crate) mod preview;
pub(crate) mod stream;
