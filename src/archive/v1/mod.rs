//! What only format 1 needs, which is read and upgraded but never written. Its frames are named by their places,
//! and its commits form a chain.

pub(crate) mod chain;
pub(crate) mod checks;
pub(crate) mod ends;
pub(crate) mod new_ids;
