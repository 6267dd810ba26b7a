//! Input that is not a file to be found by its path.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

/// Bytes to be read once, from start to end: a pipe, a socket, a decompressor or a slice.
///
/// A producer that dies looks the same as one that is done. To keep half its output from being
/// stored as the whole, have the reader return an error, which makes the operation fail.
pub struct Stream<'a> {
    pub(crate) name: PathBuf,
    pub(crate) content: Box<dyn Read + 'a>,
    pub(crate) length: Option<u64>,
}

impl<'a> Stream<'a> {
    /// Messages call it `name`. If it is stored as a file, that is also the name of its entry.
    pub fn new(name: impl Into<PathBuf>, content: impl Read + 'a) -> Self {
        Self { name: name.into(), content: Box::new(content), length: None }
    }

    /// The same for an open file. If that is a regular one, `import` knows how far it has to go.
    pub fn from_file(name: impl Into<PathBuf>, file: File) -> Self {
        let length =
            file.metadata().ok().filter(|status| status.is_file()).map(|status| status.len());
        Self { length, ..Self::new(name, file) }
    }
}

impl fmt::Debug for Stream<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Stream");
        fields.field("name", &self.name).field("length", &self.length).finish_non_exhaustive()
    }
}
