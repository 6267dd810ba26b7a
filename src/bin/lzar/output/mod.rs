//! What lzar prints, and the code that it exits with.

pub(crate) mod advice;
pub(crate) mod changes;
pub(crate) mod console;
pub(crate) mod exit;
pub(crate) mod format;
pub(crate) mod hints;
pub(crate) mod json;
pub(crate) mod preview;
