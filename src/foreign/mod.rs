//! Other people's formats, each as a source or a sink of one neutral kind of member.

pub(crate) mod member;
pub(crate) mod tar;
