//! The structures of a pack that need no key: the names of its frames, its table and footer, and the ledger.

pub(crate) mod blanked;
pub(crate) mod ledger;
pub(crate) mod name;
pub(crate) mod table;
