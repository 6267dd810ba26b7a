//! Reversible, length-preserving transforms that make a block easier to compress.
//!
//! A block holds many files, so each transform applies to a span of it.
//! `format-spec/filters.md` defines them.

mod arm64;
mod choice;
mod direction;
mod plan;
mod survey;
mod table;
#[cfg(test)]
mod tests;
mod transpose;
mod x86;

pub(crate) use self::choice::choose;
pub use self::plan::FilterId;
pub(crate) use self::plan::Plan;
