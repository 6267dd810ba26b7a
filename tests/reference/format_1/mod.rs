//! `format-1/`: what only format 1 has.

mod commit;
pub mod finding;
mod label;
mod upgrading;
pub mod volumes;
