//! Keeps a record of the keyrings that this user has written under, in the user's state folder.
//!
//! Each name of an archive has a file, and each archive that was seen under that name has a line in it. All
//! that a line holds is hashed, so it opens nothing and names nobody.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::address::{is_url, without_secrets};
use crate::platform::{accounts, bytes_of, file};

/// Stands for a data key, a holder or a name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fingerprint(u128);

/// What is known of one archive's keyring.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct KeyRecord {
    /// The last is the one in use, and the others are outdated.
    pub(crate) data_keys: Vec<Fingerprint>,
    /// All but the one who has opened it.
    pub(crate) others: Vec<Fingerprint>,
}

/// The records, as they are found from one name of an archive.
pub(crate) struct KeyRecords {
    folder: PathBuf,
    own_file: PathBuf,
}

impl Fingerprint {
    pub(crate) fn of(bytes: &[u8]) -> Self {
        Self(u128::from_be_bytes(blake3::derive_key("lzar key record", bytes).as_chunks().0[0]))
    }

    fn to_hex(self) -> String {
        format!("{:032x}", self.0)
    }
}

impl KeyRecord {
    fn encode(&self) -> String {
        let list = |all: &[Fingerprint]| Vec::from_iter(all.iter().map(|it| it.to_hex())).join(" ");
        format!("{};{}\n", list(&self.data_keys), list(&self.others))
    }

    fn decode(line: &str) -> Option<Self> {
        let parse = |word| u128::from_str_radix(word, 16).ok().map(Fingerprint);
        let (data_keys, others) = line.split_once(';')?;
        let [data_keys, others]: [Option<_>; 2] =
            [data_keys, others].map(|list| list.split_whitespace().map(parse).collect());
        Some(Self { data_keys: data_keys?, others: others? })
    }
}

/// What cannot be read counts as never seen.
fn read(file: &Path) -> Vec<KeyRecord> {
    fs::read_to_string(file).unwrap_or_default().lines().filter_map(KeyRecord::decode).collect()
}

impl KeyRecords {
    /// Without a `state_folder`, they are in the user's.
    pub(crate) fn open(archive: &Path, state_folder: Option<&Path>) -> io::Result<Self> {
        // Unit tests leave the user's folder alone.
        let users = || accounts::state_folder().filter(|_| !cfg!(test));
        let state_folder = state_folder.map(Path::to_owned).or_else(users);
        let state_folder =
            state_folder.ok_or_else(|| io::Error::other("there is no home folder"))?;
        // Symlinks are not resolved, or whoever can write to the storage could choose the name.
        let name = match is_url(archive) {
            true => without_secrets(archive).into_owned(),
            false => std::path::absolute(archive)?,
        };
        let name = bytes_of(&name);
        let name = Fingerprint::of(name.strip_suffix(b"/").unwrap_or(name));
        let folder = state_folder.join("lzar").join("keys");
        Ok(Self { own_file: folder.join(name.to_hex()), folder })
    }

    /// Those under this name, oldest first.
    pub(crate) fn own(&self) -> Vec<KeyRecord> {
        read(&self.own_file)
    }

    /// Those under any name.
    pub(crate) fn all(&self) -> Vec<KeyRecord> {
        let files = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let finished = files.filter(|file| !bytes_of(&file.file_name()).starts_with(b"."));
        finished.flat_map(|file| read(&file.path())).collect()
    }

    /// Replaces those under this name, all at once.
    pub(crate) fn set_own(&self, records: &[KeyRecord]) -> io::Result<()> {
        file::create_private_folders(&self.folder)?;
        let mut new = tempfile::NamedTempFile::new_in(&self.folder)?;
        new.write_all(String::from_iter(records.iter().map(KeyRecord::encode)).as_bytes())?;
        new.as_file().sync_all()?;
        Ok(new.persist(&self.own_file).map(drop)?)
    }
}
