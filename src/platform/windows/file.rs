//! What can be done with an open file, or with one by its path.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::windows::fs::FileExt;
use std::os::windows::io::AsHandle;
use std::path::Path;

use windows_sys::Win32::Storage::FileSystem::{FILE_APPEND_DATA, WRITE_DAC};
use windows_sys::Win32::System::Ioctl::FSCTL_SET_SPARSE;

use super::calls::{self, AccessList};
use super::errors::is_unsupported;
use super::kernel_path::KernelPath;
use super::naming;
use super::opening::{Wish, with_access};
pub(crate) use crate::platform::at_offset::AtOffset;
use crate::platform::status::{EntryKind, Status};

impl AtOffset for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.seek_read(buffer, offset)
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        io::Read::read_exact(&mut Advancing(self, offset), buffer)
    }

    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        io::Write::write_all(&mut Advancing(self, offset), bytes)
    }
}

/// A file with a position that no other thread shares.
struct Advancing<'a>(&'a File, u64);

impl io::Read for Advancing<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.seek_read(buffer, self.1).inspect(|length| self.1 += *length as u64)
    }
}

impl io::Write for Advancing<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.seek_write(bytes, self.1).inspect(|length| self.1 += *length as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) fn close(file: File) -> io::Result<()> {
    calls::close(file)
}

pub(crate) fn sync_content(file: &File) -> io::Result<()> {
    sync_all(file)
}

/// Windows syncs only what is open for writing. A folder that is closed to that is left as it is, as on Unix.
pub(crate) fn sync_all(file: &File) -> io::Result<()> {
    let synced = with_access(file, FILE_APPEND_DATA, File::sync_all);
    let is_denied =
        synced.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied);
    match is_denied.then(|| Status::of(file)).transpose()? {
        Some(status) if status.is(EntryKind::Directory) => Ok(()),
        Some(status) if status.mode & 0o200 == 0 => {
            naming::set_read_only(file, false)?;
            with_access(file, FILE_APPEND_DATA, File::sync_all)
                .and(naming::set_read_only(file, true))
        }
        _ => synced,
    }
}

/// Only an administrator may sync a whole volume, so each file and folder is synced by itself.
pub(crate) fn enlist_for_sync(file: &File) -> io::Result<()> {
    match sync_all(file) {
        Err(error) if is_unsupported(&error) && Status::of(file)?.is(EntryKind::Directory) => {
            Ok(())
        }
        synced => synced,
    }
}

pub(crate) fn sync_file_system(_: &File) -> io::Result<()> {
    Ok(())
}

pub(crate) fn sync_everything() {}

/// Windows is not asked, since it calls a stretch a hole whose data a driver keeps elsewhere.
pub(crate) fn next_data(_: &File, _: u64) -> io::Result<Option<u64>> {
    Err(io::ErrorKind::Unsupported.into())
}

pub(crate) fn next_hole(_: &File, _: u64) -> io::Result<u64> {
    Err(io::ErrorKind::Unsupported.into())
}

/// A file system that cannot fills them with zeros.
pub(crate) fn allow_holes(file: &File) {
    let _ = calls::control(file, FSCTL_SET_SPARSE, 0);
}

/// The space comes back when the file is closed.
pub(crate) fn discard_start(_: &File, _: u64) {}

pub(crate) fn announce_reading(_: &File, _: u64) {}

pub(crate) fn cache_misses() -> u64 {
    0
}

/// It gets the rights that its folder hands down.
pub(crate) fn create_new(path: &Path, _: u32) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create_new(true).open(path)
}

#[cfg(feature = "foreign")]
pub(crate) fn create_nameless(folder: &Path) -> io::Result<File> {
    tempfile::tempfile_in(folder)
}

pub(crate) fn create_private_folders(path: &Path) -> io::Result<()> {
    std::fs::create_dir_all(path)
}

pub(crate) fn open_folder(path: &Path) -> io::Result<File> {
    KernelPath::of_path(path)?.open(Wish::LOOK)
}

/// Mostly both have the list that their folder hands down. It is then left alone, since a share may forbid setting one.
pub(crate) fn pass_on_access_list(old: &File, new: &File) -> io::Result<()> {
    let passed = AccessList::of(old).and_then(|mut list| match list == AccessList::of(new)? {
        true => Ok(()),
        false => with_access(new, WRITE_DAC, |new| list.give_to(new)),
    });
    passed.or_else(|error| if is_unsupported(&error) { Ok(()) } else { Err(error) })
}

pub(crate) fn replace(from: &Path, to: &Path) -> io::Result<()> {
    naming::replace(&KernelPath::of_path(from)?, &KernelPath::of_path(to)?)
}

pub(crate) fn rename_exclusively(from: &Path, to: &Path) -> io::Result<()> {
    naming::rename_exclusively(&KernelPath::of_path(from)?, &KernelPath::of_path(to)?)
}

pub(crate) fn remove(path: &Path) -> io::Result<()> {
    naming::remove(&KernelPath::of_path(path)?)
}

#[cfg(feature = "foreign")]
pub(crate) fn remove_tree(path: &Path) -> io::Result<()> {
    if path.symlink_metadata()?.is_dir() {
        path.read_dir()?.try_for_each(|child| remove_tree(&child?.path()))?;
    }
    remove(path)
}

pub(crate) fn standard_input() -> io::Result<File> {
    io::stdin().as_handle().try_clone_to_owned().map(File::from)
}

pub(crate) fn standard_output() -> io::Result<File> {
    io::stdout().as_handle().try_clone_to_owned().map(File::from)
}

pub(crate) fn file_size_limit() -> Option<u64> {
    None
}
