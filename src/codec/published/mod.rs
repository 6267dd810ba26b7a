//! The seven published algorithms, and the parts that they share.

pub(super) mod lz77;
pub(super) mod lz78;
pub(super) mod lzka;
pub(super) mod lzp;
pub(super) mod lzpp;
pub(super) mod lzss;
pub(super) mod lzw;
