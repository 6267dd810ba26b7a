//! Tests that run the `lzar` command. They are one program, so that they are linked once and run side by side.
#![cfg(feature = "cli")]

#[path = "../common/mod.rs"]
mod common;

mod bench;
mod cases;
mod command_line;
mod deltas;
mod encryption;
mod foreign;
mod history;
mod large_trees;
mod mount;
mod nightly;
mod pipes;
mod portable;
mod recovery;
mod snapshots;
mod stores;
mod tar;
mod windows;
