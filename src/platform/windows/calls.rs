//! Safe forms of the calls that work on an open file.
#![allow(unsafe_code)]

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::windows::ffi::OsStringExt;
use std::os::windows::io::{AsRawHandle, IntoRawHandle};
use std::path::PathBuf;
use std::ptr::{null, null_mut};

use windows_sys::Wdk::Storage::FileSystem::*;
use windows_sys::Win32::Foundation::*;
use windows_sys::Win32::Security::{
    DACL_SECURITY_INFORMATION, GetKernelObjectSecurity, SetKernelObjectSecurity,
};
use windows_sys::Win32::Storage::FileSystem::*;
use windows_sys::Win32::System::IO::{DeviceIoControl, IO_STATUS_BLOCK};
use windows_sys::core::BOOL;

pub(super) fn succeeded(result: BOOL) -> io::Result<()> {
    if result == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// The same for a call to the kernel.
pub(super) fn outcome(status: NTSTATUS) -> io::Result<()> {
    match status {
        0.. => Ok(()),
        // These two would become a denial of access, and an invalid name.
        STATUS_FILE_IS_A_DIRECTORY => Err(io::ErrorKind::IsADirectory.into()),
        STATUS_NOT_A_DIRECTORY => Err(io::ErrorKind::NotADirectory.into()),
        // SAFETY: the call takes a number and gives one.
        _ => Err(io::Error::from_raw_os_error(
            unsafe { RtlNtStatusToDosError(status) }.cast_signed(),
        )),
    }
}

/// A string as the kernel takes it. It points into `units`, and the kernel only reads it.
pub(super) fn counted(units: &[u16]) -> io::Result<UNICODE_STRING> {
    let too_long = |_| io::Error::from_raw_os_error(ERROR_FILENAME_EXCED_RANGE.cast_signed());
    let length = u16::try_from(size_of_val(units)).map_err(too_long)?;
    Ok(UNICODE_STRING { Length: length, MaximumLength: length, Buffer: units.as_ptr().cast_mut() })
}

pub(super) fn close(file: File) -> io::Result<()> {
    // SAFETY: nothing else owns the handle now.
    succeeded(unsafe { CloseHandle(file.into_raw_handle()) })
}

pub(super) fn is_on_a_disk(file: &File) -> Result<(), FILE_TYPE> {
    // SAFETY: the handle is open.
    match unsafe { GetFileType(file.as_raw_handle()) } {
        FILE_TYPE_DISK => Ok(()),
        other => Err(other),
    }
}

pub(super) fn facts(file: &File) -> io::Result<BY_HANDLE_FILE_INFORMATION> {
    let mut facts = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the call fills one such structure.
    succeeded(unsafe { GetFileInformationByHandle(file.as_raw_handle(), &raw mut facts) })?;
    Ok(facts)
}

/// `Answer` holds only numbers.
fn query<Answer: Default>(file: &File, class: FILE_INFO_BY_HANDLE_CLASS) -> io::Result<Answer> {
    let mut answer = Answer::default();
    let (place, length) = ((&raw mut answer).cast(), size_of::<Answer>() as u32);
    // SAFETY: the call writes no more than the length that it is told.
    succeeded(unsafe { GetFileInformationByHandleEx(file.as_raw_handle(), class, place, length) })?;
    Ok(answer)
}

pub(super) fn times_and_flags(file: &File) -> io::Result<FILE_BASIC_INFO> {
    query(file, FileBasicInfo)
}

/// Its path on its volume.
pub(super) fn name_on_the_volume(file: &File) -> io::Result<Vec<u16>> {
    #[repr(C)]
    struct Name {
        bytes: u32,
        units: [u16; 8192],
    }
    impl Default for Name {
        fn default() -> Self {
            Self { bytes: 0, units: [0; _] }
        }
    }
    let Name { bytes, units } = query(file, FileNameInfo)?;
    Ok(units.into_iter().take(bytes as usize / 2).collect())
}

pub(super) fn reparse_tag(file: &File) -> io::Result<u32> {
    query::<FILE_ATTRIBUTE_TAG_INFO>(file, FileAttributeTagInfo).map(|answer| answer.ReparseTag)
}

/// `words` hold the structure for `class`. Words have the alignment that it needs.
fn set(file: &File, class: FILE_INFORMATION_CLASS, words: &[u64], length: usize) -> io::Result<()> {
    assert!(length <= size_of_val(words));
    let (handle, mut status) = (file.as_raw_handle(), IO_STATUS_BLOCK::default());
    // SAFETY: the call reads `length` bytes, and is done on return since no file is opened for overlapped use.
    outcome(unsafe {
        NtSetInformationFile(handle, &raw mut status, words.as_ptr().cast(), length as u32, class)
    })
}

/// A zero leaves the time or the flags as they are.
pub(super) fn set_time_and_flags(file: &File, modified: u64, flags: u32) -> io::Result<()> {
    let words = [0, 0, modified, 0, flags.into()];
    set(file, FileBasicInformation, &words, size_of_val(&words))
}

/// With `at_once`, the name goes even while others have the file open, and even if that is read-only.
pub(super) fn delete(file: &File, at_once: bool) -> io::Result<()> {
    const FLAGS: u32 = FILE_DISPOSITION_DELETE
        | FILE_DISPOSITION_POSIX_SEMANTICS
        | FILE_DISPOSITION_IGNORE_READONLY_ATTRIBUTE;
    match at_once {
        true => set(file, FileDispositionInformationEx, &[FLAGS.into()], size_of::<u32>()),
        false => set(file, FileDispositionInformation, &[1], size_of::<bool>()),
    }
}

/// How a file gets a name.
#[derive(Clone, Copy)]
pub(super) enum Naming {
    Link,
    Rename,
    Replace,
    /// Even a file that is open or read-only. Only NTFS and ReFS can.
    ReplaceAtOnce,
}

/// Without a `folder`, `name` starts at the root of the kernel's names.
pub(super) fn give_name(
    file: &File,
    folder: Option<&File>,
    name: &[u16],
    naming: Naming,
) -> io::Result<()> {
    const AT_ONCE: u32 = FILE_RENAME_REPLACE_IF_EXISTS
        | FILE_RENAME_POSIX_SEMANTICS
        | FILE_RENAME_IGNORE_READONLY_ATTRIBUTE;
    let (class, flags) = match naming {
        Naming::Link => (FileLinkInformation, 0),
        Naming::Rename => (FileRenameInformation, 0),
        Naming::Replace => (FileRenameInformation, FILE_RENAME_REPLACE_IF_EXISTS),
        Naming::ReplaceAtOnce => (FileRenameInformationEx, AT_ONCE),
    };
    // Links and renames have one layout: the flags, the folder, and the name after its length.
    let folder = folder.map_or(0, |folder| folder.as_raw_handle().addr());
    let bytes = [
        &(flags as usize).to_le_bytes()[..],
        &folder.to_le_bytes(),
        &(size_of_val(name) as u32).to_le_bytes(),
        bytemuck::cast_slice(name),
        &[0; 4],
    ]
    .concat();
    set(file, class, &bytemuck::pod_collect_to_vec(&bytes), bytes.len())
}

/// Hands `visit` each name in the folder, or `only` one, with its flags.
pub(super) fn list(
    folder: &File,
    only: Option<&[u16]>,
    buffer: &mut [MaybeUninit<u8>],
    mut visit: impl FnMut(&[u16], u32),
) -> io::Result<()> {
    use std::mem::offset_of;
    // SAFETY: bytes that need not be initialised may be taken for such words.
    let (_, words, _) = unsafe { buffer.align_to_mut::<MaybeUninit<u64>>() };
    let (start, room) = (words.as_mut_ptr().cast(), size_of_val(words) as u32);
    let (only, mut is_first) = (only.map(counted).transpose()?, true);
    loop {
        let mut status = IO_STATUS_BLOCK::default();
        let (handle, class) = (folder.as_raw_handle(), FileDirectoryInformation);
        // SAFETY: the call writes no more than `room` bytes, and is done on return.
        match unsafe {
            NtQueryDirectoryFile(
                handle,
                null_mut(),
                None,
                null(),
                &raw mut status,
                start,
                room,
                class,
                false,
                only.as_ref().map_or(null(), std::ptr::from_ref),
                is_first,
            )
        } {
            STATUS_NO_MORE_FILES => return Ok(()),
            // The root of a drive has not even the two dots.
            STATUS_NO_SUCH_FILE if is_first => return Ok(()),
            status => outcome(status)?,
        }
        is_first = false;
        let mut record = Some(start.cast::<FILE_DIRECTORY_INFORMATION>().cast_const());
        while let Some(at) = record {
            // SAFETY: the call has written a chain of at least one record, each followed by its name. Some
            // drivers do not align them, so nothing is borrowed.
            let (name, flags) = unsafe {
                let next = (&raw const (*at).NextEntryOffset).read_unaligned() as usize;
                let length = (&raw const (*at).FileNameLength).read_unaligned() as usize;
                let name = at.byte_add(offset_of!(FILE_DIRECTORY_INFORMATION, FileName));
                record = (next > 0).then(|| at.byte_add(next));
                (
                    bytemuck::pod_collect_to_vec(std::slice::from_raw_parts(
                        name.cast::<u8>(),
                        length,
                    )),
                    (&raw const (*at).FileAttributes).read_unaligned(),
                )
            };
            visit(&name, flags);
        }
    }
}

/// A request to the file system that takes no input. Returns its answer.
pub(super) fn control(file: &File, code: u32, longest: usize) -> io::Result<Vec<u8>> {
    let (handle, mut answer, mut length) = (file.as_raw_handle(), vec![0u8; longest], 0);
    let place = if longest > 0 { answer.as_mut_ptr().cast() } else { null_mut() };
    // SAFETY: the call writes no more than `longest` bytes, and is done on return.
    succeeded(unsafe {
        DeviceIoControl(handle, code, null(), 0, place, longest as u32, &raw mut length, null_mut())
    })?;
    answer.truncate(length as usize);
    Ok(answer)
}

/// Where it lies now, in the form that Windows does not tidy.
pub(super) fn path_of(file: &File) -> io::Result<PathBuf> {
    let mut units = vec![0; 512];
    loop {
        let (place, room) = (units.as_mut_ptr(), units.len() as u32);
        // SAFETY: the call writes no more than `room` units. If they are too few, it tells how many it needs.
        match unsafe {
            GetFinalPathNameByHandleW(file.as_raw_handle(), place, room, VOLUME_NAME_DOS)
        } {
            0 => return Err(io::Error::last_os_error()),
            length if length < room => {
                return Ok(OsString::from_wide(&units[..length as usize]).into());
            }
            needed => units.resize(needed as usize + 1, 0),
        }
    }
}

/// Such as `NTFS`.
pub(super) fn file_system_name(file: &File) -> io::Result<String> {
    let (handle, mut units) = (file.as_raw_handle(), [0; MAX_PATH as usize + 1]);
    let (place, room, unwanted) = (units.as_mut_ptr(), units.len() as u32, null_mut());
    // SAFETY: the call writes no more than `room` units, and nothing where it is given no place.
    succeeded(unsafe {
        GetVolumeInformationByHandleW(
            handle,
            null_mut(),
            0,
            unwanted,
            unwanted,
            unwanted,
            place,
            room,
        )
    })?;
    Ok(String::from_utf16_lossy(units.split(|&unit| unit == 0).next().unwrap_or_default()))
}

/// Who may do what with a file.
#[derive(PartialEq, Eq)]
pub(super) struct AccessList(Vec<u32>);

impl AccessList {
    pub(super) fn of(file: &File) -> io::Result<Self> {
        // A list has at most 64 KiB, and a short head.
        let (mut words, mut needed) = (vec![0u32; 17 << 10], 0);
        let (place, room) = (words.as_mut_ptr().cast(), size_of_val(&*words) as u32);
        // SAFETY: the call writes no more than `room` bytes.
        succeeded(unsafe {
            GetKernelObjectSecurity(
                file.as_raw_handle(),
                DACL_SECURITY_INFORMATION,
                place,
                room,
                &raw mut needed,
            )
        })?;
        Ok(Self(words))
    }

    pub(super) fn give_to(&mut self, file: &File) -> io::Result<()> {
        let list = self.0.as_mut_ptr().cast();
        // SAFETY: the system has written that descriptor.
        succeeded(unsafe {
            SetKernelObjectSecurity(file.as_raw_handle(), DACL_SECURITY_INFORMATION, list)
        })
    }
}
