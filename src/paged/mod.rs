//! Lists of any length in bounded memory, such as the entries of a tree or what a walk has found.
//!
//! A short list is simply in memory. A long one is cut into pages, which are packed into bytes and mostly lie in a
//! temporary file. Its users see no difference.

pub(crate) mod list;
pub(crate) mod packing;
mod page_store;
pub(crate) mod sorter;
pub(crate) mod spool;
pub(crate) mod subset;
#[cfg(test)]
mod tests;

/// Whether the limits on lists and catalogs are tiny, so that the small trees of tests go the way of large ones.
pub(crate) const HAS_TINY_LIMITS: bool = cfg!(test) || option_env!("LZAR_TINY_LIMITS").is_some();

/// So many items of one list are in memory as they are, which takes about 20 MiB.
pub(crate) const ITEMS_IN_MEMORY: usize = if HAS_TINY_LIMITS { 8 } else { 100_000 };
/// A shorter page is quicker to unpack for one item, and a longer one packs better.
const PAGE_ITEMS: usize = if HAS_TINY_LIMITS { 3 } else { 256 };
