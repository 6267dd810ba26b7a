//! Archives that live for many nights: retention, second copies, several writers, and the way from format 1.
#![cfg(target_os = "linux")]

mod add_only;
mod copying;
mod format_1;
pub mod golden;
mod indexes;
mod key_trust;
mod keys;
mod nights;
mod pruning;
mod series;
mod writers;
