//! The codecs, by the ids in the specification's `README.md`.

mod bits;
mod lz77;
mod lz78;
mod lzka;
mod lzmix;
mod lzp;
mod lzpp;
mod lzsplit;
mod lzss;
mod lzw;
mod output;
mod prefix_code;

use crate::refusal::{Result, must};

/// Takes a stream and the decoded length.
pub type Decoder = fn(&[u8], usize) -> Result<Vec<u8>>;

pub const CODECS: [(&str, Decoder); 10] = [
    ("store", store),
    ("lzsplit", lzsplit::decode),
    ("lzmix", lzmix::decode),
    ("lz77", lz77::decode),
    ("lzss", lzss::decode),
    ("lz78", lz78::decode),
    ("lzw", lzw::decode),
    ("lzp", lzp::decode),
    ("lzpp", lzpp::decode),
    ("lzka", lzka::decode),
];

pub fn decoder(id: u8) -> Option<Decoder> {
    CODECS.get(usize::from(id)).map(|&(_, decoder)| decoder)
}

fn store(stream: &[u8], length: usize) -> Result<Vec<u8>> {
    must(stream.len() == length, "a stored stream has the decoded length")?;
    Ok(stream.to_vec())
}
