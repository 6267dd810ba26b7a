//! The structures that only format 1 has. They are read and never written.

pub(crate) mod commit;
pub(crate) mod label;
