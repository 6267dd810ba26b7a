//! Keeps a new file from getting a name that promises another format.

use std::path::Path;

use crate::common::error::{Refusal, Result};
use crate::store;

/// The endings that [`export`](crate::Snapshot::export) writes.
const EXPORTED: [&str; 13] =
    ["tar", "zip", "gz", "tgz", "bz2", "tbz", "tbz2", "xz", "txz", "zst", "tzst", "lz4", "tlz4"];
/// Those of the formats that lzar does not write, among them those that promise encryption.
const OTHERS: [&str; 25] = [
    "7z", "rar", "zpaq", "z", "taz", "lz", "tlz", "lzma", "lzo", "br", "zstd", "zipx", "jar",
    "cab", "cpio", "iso", "squashfs", "bz", "lzip", "war", "gpg", "pgp", "age", "enc", "aes",
];

fn ending_among(path: &Path, endings: &[&str]) -> Option<String> {
    let ending = path.extension()?.to_str()?.to_ascii_lowercase();
    endings.contains(&&*ending).then_some(ending)
}

/// For a new lzar archive.
pub(crate) fn check_archive_name(path: &Path) -> Result<()> {
    let Some(ending) = ending_among(path, &EXPORTED).or_else(|| ending_among(path, &OTHERS)) else {
        return Ok(());
    };
    Err(Refusal::MisleadingName { ending }.of(store::without_secrets(path)))
}

/// For an exported tar or zip.
#[cfg(feature = "foreign")]
pub(crate) fn check_export_name(path: &Path) -> Result<()> {
    if ending_among(path, &OTHERS).or_else(|| ending_among(path, &["lza"])).is_none() {
        return Ok(());
    }
    Err(Refusal::UnwritableFormat.of(path))
}
