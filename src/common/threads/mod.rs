//! Worker threads.

pub(crate) mod background;
pub(crate) mod ordered_map;
pub(crate) mod pool;
