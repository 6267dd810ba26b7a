//! The public API, beyond the examples in its documentation.

mod codecs;
mod corpora;
mod operations;
mod reading;

use std::io::{Seek, SeekFrom, Write};

fn write_at(mut file: &std::fs::File, bytes: &[u8], offset: u64) {
    file.seek(SeekFrom::Start(offset)).and_then(|_| file.write_all(bytes)).unwrap();
}
