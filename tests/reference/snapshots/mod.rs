//! `snapshots.md`, a file for each section. `frames` puts a snapshot together from the others.

pub mod block_reference;
pub mod bounds;
pub mod catalog;
pub mod chunk_list;
pub mod commit;
pub mod coverage_list;
pub mod duties;
pub mod erasure;
pub mod extent_list;
pub mod frames;
pub mod index;
pub mod outdated_names;
pub mod tree;
