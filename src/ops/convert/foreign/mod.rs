//! Reading archives of other formats: what `import` and `extract` share, and `list`, `test` and `cat`.

pub(crate) mod cat;
pub(crate) mod index;
pub(crate) mod input;
pub(crate) mod namespace;
pub(crate) mod reading;
