//! `container.md`, a file for each section. `history` reads a whole archive with the others.

pub mod block;
pub mod frame;
pub mod header;
pub mod history;
pub mod ledger;
pub mod limits;
pub mod named_frame;
pub mod pack;
pub mod packed_body;
pub mod scalars;
pub mod table;
