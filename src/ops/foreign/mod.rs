//! Reading archives of other formats: what `import` and `extract` share, and `list`, `test` and `cat`.

pub(crate) mod cat;
pub(super) mod census;
pub(crate) mod input;
pub(super) mod namespace;
pub(crate) mod reading;
