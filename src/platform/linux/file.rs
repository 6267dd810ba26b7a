//! What can be done with an open file, or with one by its path.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::num::NonZeroU64;
use std::os::fd::AsFd;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::Path;

use nix::sys::resource::{UsageWho, getrusage};
use rustix::fs::{self, FallocateFlags, RenameFlags, SeekFrom};
use rustix::io::Errno;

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

/// Returns once all that was written to the file system of `file` would survive a loss of power.
pub(crate) fn sync_file_system(file: &File) -> io::Result<()> {
    Ok(fs::syncfs(file)?)
}

/// The same for all file systems. It tells of no failure.
pub(crate) fn sync_everything() {
    fs::sync();
}

/// Where the first data at or after `offset` begins. None if only a hole follows, or nothing.
pub(crate) fn next_data(file: &File, offset: u64) -> io::Result<Option<u64>> {
    match fs::seek(file, SeekFrom::Data(offset)) {
        Err(Errno::NXIO) => Ok(None),
        start => Ok(Some(start?)),
    }
}

/// Where the first hole at or after `offset` begins. The end of the file counts as one.
pub(crate) fn next_hole(file: &File, offset: u64) -> io::Result<u64> {
    Ok(fs::seek(file, SeekFrom::Hole(offset))?)
}

/// Gives back the space of the first `length` bytes, where the file system can.
pub(crate) fn discard_start(file: &File, length: u64) {
    let _ = fs::fallocate(file, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, 0, length);
}

/// Has the first `length` bytes brought into the cache, without waiting for that.
pub(crate) fn announce_reading(file: &File, length: u64) {
    if let length @ Some(_) = NonZeroU64::new(length) {
        let _ = fs::fadvise(file, 0, length, fs::Advice::WillNeed);
    }
}

/// A number that grows whenever the calling thread reads what is not in the cache.
pub(crate) fn cache_misses() -> u64 {
    getrusage(UsageWho::RUSAGE_THREAD).map_or(0, |usage| usage.block_reads() as u64)
}

/// Makes a file to read and write, with `mode` less the umask. Fails if `path` is taken.
pub(crate) fn create_new(path: &Path, mode: u32) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create_new(true).mode(mode).open(path)
}

/// Makes a folder and any that are missing above it, closed to other users.
pub(crate) fn create_private_folders(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Makes a private file in `folder` that never has a name. Not every file system can.
#[cfg(feature = "foreign")]
pub(crate) fn create_nameless(folder: &Path) -> io::Result<File> {
    let flags = fs::OFlags::TMPFILE | fs::OFlags::RDWR | fs::OFlags::CLOEXEC;
    Ok(fs::open(folder, flags, fs::Mode::from_raw_mode(0o600))?.into())
}

/// Fails if `to` is taken. Not every file system can.
pub(crate) fn rename_exclusively(from: &Path, to: &Path) -> io::Result<()> {
    Ok(fs::renameat_with(fs::CWD, from, fs::CWD, to, RenameFlags::NOREPLACE)?)
}

/// A second descriptor of standard input, without the standard library's buffer.
pub(crate) fn standard_input() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

/// The same for standard output.
pub(crate) fn standard_output() -> io::Result<File> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}
