//! Wine shows a Unix symlink to a folder as a junction, but only in the list of the folder above. Opened, it is
//! the folder that it leads to.

use std::io;
use std::mem::MaybeUninit;
use std::sync::LazyLock;

use windows_sys::Win32::Storage::FileSystem::{FILE_ATTRIBUTE_REPARSE_POINT, FILE_LIST_DIRECTORY};
use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleW, GetProcAddress};
use windows_sys::core::{s, w};

use super::calls;
use super::kernel_path::KernelPath;
use super::opening::Wish;

#[allow(unsafe_code)]
static IS_WINE: LazyLock<bool> = LazyLock::new(|| {
    // SAFETY: both names end with a zero, and that library is part of every process.
    unsafe { GetProcAddress(GetModuleHandleW(w!("ntdll.dll")), s!("wine_get_version")) }.is_some()
});

/// The only sign of a link to a file is that, once opened, it has the path of what it leads to.
pub(super) fn hides_any_link(place: &KernelPath) -> io::Result<bool> {
    let Some((folder, name)) = place.split().filter(|_| *IS_WINE) else { return Ok(false) };
    let path_of = |place: &KernelPath| {
        let units = calls::name_on_the_volume(&place.open(Wish::LOOK)?)?;
        io::Result::Ok(String::from_utf16_lossy(&units).trim_end_matches('\\').to_lowercase())
    };
    let expected =
        |folder: String| format!("{folder}\\{}", String::from_utf16_lossy(name).to_lowercase());
    let is_elsewhere = path_of(place)
        .is_ok_and(|own| path_of(&folder).is_ok_and(|folder| own != expected(folder)));
    Ok(is_elsewhere || hides_a_link(place)?)
}

/// False for a link to a file.
pub(super) fn hides_a_link(place: &KernelPath) -> io::Result<bool> {
    let Some((folder, name)) = place.split().filter(|_| *IS_WINE) else { return Ok(false) };
    let (folder, mut is_link) = (folder.open(Wish::to(FILE_LIST_DIRECTORY))?, false);
    calls::list(&folder, Some(name), &mut [MaybeUninit::uninit(); 1024], |_, flags| {
        is_link |= flags & FILE_ATTRIBUTE_REPARSE_POINT != 0;
    })?;
    Ok(is_link)
}
