//! What users type or hand over: flags, dates, lists and passwords.

mod dates;
pub(crate) mod flags;
pub(crate) mod password;
pub(crate) mod text_file;
pub(crate) mod wildcards;
