//! The folder that is extracted into, and the metadata that is put back there.

pub(crate) mod apply;
pub(crate) mod expected;
pub(crate) mod target;
