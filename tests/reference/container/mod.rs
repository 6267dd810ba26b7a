//! `container.md`, a file for each section. `snapshots` reads a whole archive with the others.

pub mod block_reference;
pub mod catalog;
pub mod chunk_list;
pub mod commit;
pub mod content;
pub mod coverage_list;
pub mod entry;
pub mod frame;
pub mod header;
pub mod label;
pub mod limits;
pub mod name;
pub mod packed_body;
pub mod scalars;
pub mod snapshots;
pub mod tree;
