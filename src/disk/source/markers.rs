//! Files by which a folder asks not to be backed up.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::PathBuf;

use rustc_hash::FxHashMap;

use super::inputs::{Input, Inputs};
use crate::common::error::{InvalidOption, Result};
use crate::common::metadata::EntryKind;
use crate::common::name;
use crate::platform::{Folder, Opening, bytes_of};

/// From the Cache Directory Tagging Specification.
const CACHE_TAG: &[u8] = b"CACHEDIR.TAG:Signature: 8a477f597d28d172789f06886806bc55";

pub(crate) struct Marker {
    name: Vec<u8>,
    /// What the file must start with.
    header: Vec<u8>,
}

impl Marker {
    /// Each of `names` may have a colon and a header after it, and counts in either Unicode form.
    pub(crate) fn all(names: &[PathBuf], includes_caches: bool) -> Result<Vec<Self>> {
        let given = names.iter().map(bytes_of);
        let mut markers = Vec::new();
        for text in given.chain(includes_caches.then_some(CACHE_TAG)) {
            let Self { name, header } = Self::parse(text)?;
            let forms =
                BTreeSet::from([name::composed(&name).into(), name::decomposed(&name), name]);
            markers.extend(forms.into_iter().map(|name| Self { name, header: header.clone() }));
        }
        Ok(markers)
    }

    fn parse(text: &[u8]) -> Result<Self> {
        let colon = memchr::memchr(b':', text).unwrap_or(text.len());
        let (name, header) = (&text[..colon], text.get(colon + 1..).unwrap_or_default());
        if matches!(name, b"" | b"." | b"..") || name.iter().any(|byte| b"/*".contains(byte)) {
            return Err(InvalidOption::Marker { text: text.into() }.into());
        }
        Ok(Self { name: name.into(), header: header.into() })
    }

    /// A marker that cannot be read does not count, so that in doubt more is stored.
    fn is_in(&self, folder: &Folder) -> bool {
        let Ok(status) = folder.status(&self.name, false) else { return false };
        let has_header = || {
            let opening = Opening { spares_access_time: true, ..Opening::default() };
            let mut start = vec![0; self.header.len()];
            let read = folder
                .open_to_read(&self.name, opening)
                .and_then(|mut file| file.read_exact(&mut start));
            read.is_ok() && start == self.header
        };
        self.header.is_empty() || (status.is(EntryKind::File) && has_header())
    }
}

/// The names of those `markers` that `folder` has.
pub(crate) fn found_in(folder: &Folder, markers: &[Marker]) -> BTreeSet<Vec<u8>> {
    markers.iter().filter(|marker| marker.is_in(folder)).map(|marker| marker.name.clone()).collect()
}

/// The markers in the folders above the inputs, by the paths of those.
#[derive(Default)]
pub(crate) struct MarkedFolders(FxHashMap<Vec<u8>, BTreeSet<Vec<u8>>>);

impl MarkedFolders {
    /// Whether a marker excludes `input`. This checks each folder in the input's stored name, and the
    /// folder where that name starts.
    pub(crate) fn hold(&mut self, input: &Input, inputs: &Inputs, markers: &[Marker]) -> bool {
        let start = name::normalize_path(&input.path).1;
        let is_hidden = |name| {
            let (above, part) = name::split(name);
            let path = [start, if above.is_empty() { b"." } else { above }].concat();
            let found = self.0.entry(path).or_insert_with_key(|path| {
                let folder = inputs.reach(path, |base, rest| base.subfolder(rest, true));
                folder.map(|folder| found_in(&folder, markers)).unwrap_or_default()
            });
            !found.is_empty() && !found.contains(part)
        };
        !markers.is_empty() && name::ancestors(&input.name).any(is_hidden)
    }
}
