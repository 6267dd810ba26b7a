//! What can be done with an open file, or with one by its path.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::Path;

use nix::sys::resource::getrusage;
use rustix::fs::{self, SeekFrom};
use rustix::io::Errno;

use super::native::calls;
#[cfg(feature = "foreign")]
pub(crate) use super::native::calls::create_nameless;
pub(crate) use super::native::calls::{
    announce_reading, discard_start, enlist_for_sync, sync_file_system,
};
pub(crate) use super::syncing::{sync_all, sync_content};
pub(crate) use crate::platform::at_offset::AtOffset;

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

/// Lets what is skipped in writing a new file be a hole, as it always is here.
pub(crate) fn allow_holes(_: &File) {}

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

/// Opens a folder in order to sync it.
pub(crate) fn open_folder(path: &Path) -> io::Result<File> {
    File::open(path)
}

/// Gives `new` the rights of `old` that are neither in its mode nor in its attributes. Here there are none.
pub(crate) fn pass_on_access_list(_old: &File, _new: &File) -> io::Result<()> {
    Ok(())
}

/// In one step, whether or not `to` is there.
pub(crate) fn replace(from: &Path, to: &Path) -> io::Result<()> {
    std::fs::rename(from, to)
}

/// Also if it is read-only.
pub(crate) fn remove(path: &Path) -> io::Result<()> {
    std::fs::remove_file(path)
}

/// The same for a folder and all in it.
#[cfg(feature = "foreign")]
pub(crate) fn remove_tree(path: &Path) -> io::Result<()> {
    std::fs::remove_dir_all(path)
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

/// The longest file that this process may write, as `ulimit -f` sets it.
pub(crate) fn file_size_limit() -> Option<u64> {
    rustix::process::getrlimit(rustix::process::Resource::Fsize).current
}
