//! Reading and writing at an offset, which any number of threads may do at once.

use std::io;

/// On Windows these also move the file's own position.
pub(crate) trait AtOffset {
    /// Gives 0 only at the end of the file.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
}
