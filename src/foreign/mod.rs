//! Other people's formats. Each shows its members to a visitor, or takes them as a sink, in one neutral form.

pub(crate) mod compressing;
pub(crate) mod compression;
pub(crate) mod decompressing;
mod exact;
pub(crate) mod member;
pub(crate) mod peeking;
pub(crate) mod seven_zip;
pub(crate) mod tar;
mod windows;
pub(crate) mod zip;
