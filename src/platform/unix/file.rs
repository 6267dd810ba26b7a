//! What can be done with an open file, or with one by its path.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::Path;

use nix::sys::resource::getrusage;
use rustix::fs::{self, SeekFrom};
use rustix::io::Errno;

use super::errors::is_unsupported;
use super::native::calls;
#[cfg(feature = "foreign")]
pub(crate) use super::native::calls::create_nameless;
pub(crate) use super::native::calls::{
    announce_reading, discard_start, enlist_for_sync, sync_file_system,
};

/// Reading and writing at an offset, which any number of threads may do at once.
pub(crate) trait AtOffset {
    /// Gives 0 only at the end of the file.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;
}

impl AtOffset for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(rustix::io::retry_on_intr(|| rustix::io::pread(self, &mut *buffer, offset))?)
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        FileExt::read_exact_at(self, buffer, offset)
    }

    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        FileExt::write_all_at(self, bytes, offset)
    }
}

/// Closes `file` and tells the result, which dropping it would not. NFS, CIFS and many FUSE file
/// systems write behind, and may report a full disk or quota only here.
pub(crate) fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}

/// Returns once the file's content would survive a loss of power.
pub(crate) fn sync_content(file: &File) -> io::Result<()> {
    or_plain_sync(file, file.sync_data())
}

/// The same for its content, owner and mode.
pub(crate) fn sync_all(file: &File) -> io::Result<()> {
    or_plain_sync(file, file.sync_all())
}

/// On macOS the standard library syncs with `F_FULLFSYNC`, which also empties the drive's cache.
/// Some file systems, such as those on a network, have only `fsync`.
fn or_plain_sync(file: &File, synced: io::Result<()>) -> io::Result<()> {
    match synced {
        Err(error)
            if cfg!(target_os = "macos")
                && (is_unsupported(&error)
                    || Errno::from_io_error(&error) == Some(Errno::NOTTY)) =>
        {
            Ok(fs::fsync(file)?)
        }
        synced => synced,
    }
}

/// Syncs all file systems. It tells of no failure.
pub(crate) fn sync_everything() {
    fs::sync();
}

/// Where the first data at or after `offset` begins. None if only a hole follows, or nothing.
pub(crate) fn next_data(file: &File, offset: u64) -> io::Result<Option<u64>> {
    match seek(file, SeekFrom::Data(offset)) {
        Err(Errno::NXIO) => Ok(None),
        start => Ok(Some(start?)),
    }
}

/// Where the first hole at or after `offset` begins. The end of the file counts as one.
pub(crate) fn next_hole(file: &File, offset: u64) -> io::Result<u64> {
    Ok(seek(file, SeekFrom::Hole(offset))?)
}

/// macOS is not asked, since APFS may call a stretch a hole that holds data not yet written out.
fn seek(file: &File, to: SeekFrom) -> Result<u64, Errno> {
    if cfg!(target_os = "macos") { Err(Errno::NOTSUP) } else { fs::seek(file, to) }
}

/// A number that grows whenever the calling thread reads what is not in the cache.
pub(crate) fn cache_misses() -> u64 {
    getrusage(calls::THIS_THREAD).map_or(0, |usage| usage.block_reads() as u64)
}

/// Makes a file to read and write, with `mode` less the umask. Fails if `path` is taken.
pub(crate) fn create_new(path: &Path, mode: u32) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create_new(true).mode(mode).open(path)
}

/// Makes a folder and any that are missing above it, closed to other users.
pub(crate) fn create_private_folders(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Fails if `to` is taken. Not every file system can.
pub(crate) fn rename_exclusively(from: &Path, to: &Path) -> io::Result<()> {
    Ok(calls::rename_exclusively(fs::CWD, from, fs::CWD, to)?)
}

/// A second descriptor of standard input, without the standard library's buffer.
pub(crate) fn standard_input() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

/// The same for standard output.
pub(crate) fn standard_output() -> io::Result<File> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}
