//! A second reader of the format, written from `format-spec/` alone, and tests that lzar agrees with it.
//!
//! The reader shares no code with lzar. It is plain and slow, holds everything in memory, and salvages
//! nothing: an archive is sound throughout, or it is refused. Its modules follow the pages of the
//! specification and use their names. What only format 1 has is in `format_1`, and the tests are in `checks`.
#![forbid(unsafe_code)]
#![cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "some of its checks need Linux"))]

mod archive;
mod codecs;
mod container;
mod encryption;
mod filters;
mod format_1;
mod parity;
mod refusal;
mod snapshots;
mod volumes;

mod checks;
#[path = "../common/mod.rs"]
mod common;
