//! `volumes.md`, as far as reading goes.

mod files;
mod generations;
pub mod head;

use std::collections::{BTreeMap, BTreeSet};

use files::{Files, Volumes};
pub use files::{is_decimal, is_generation};

use crate::archive::Archive;
use crate::container::header::Format;
use crate::container::history::{self, Storage};
use crate::container::ledger;
use crate::container::pack::{self, Pack};
use crate::refusal::{Result, must};

/// The bytes of each file, by its name.
pub type Folder = BTreeMap<String, Vec<u8>>;

const SIZES: &str = "a volume is not empty, nor longer than its head allows";

pub fn read(folder: &Folder, password: &[u8]) -> Result<Archive> {
    let files = Files::list(folder)?;
    let current = generations::current(&files)?;
    let volume_size = current.head.as_ref().map_or(u64::MAX, |head| head.volume_size);
    let mut volumes = current.packs.values().flat_map(Volumes::values);
    let have_their_sizes = volumes.all(|bytes| (1..=volume_size).contains(&(bytes.len() as u64)));
    let joined: BTreeMap<(u64, &str), Result<Vec<u8>>> =
        current.packs.iter().map(|(&name, volumes)| (name, join(volumes))).collect();
    if let (Format::One, Some(file)) = (current.format, joined.values().next()) {
        let (file, least) = (file.clone()?, current.head.as_ref().map_or(0, |head| head.length));
        must(have_their_sizes, SIZES)?;
        must(file.len() as u64 >= least, "the volumes reach the length in the head")?;
        return Archive::read(&file, password);
    }

    let (mut packs, mut leftovers, mut flawed) = (Vec::new(), BTreeSet::new(), Vec::new());
    let mut have_their_serials = true;
    for (&(serial, writer), bytes) in &joined {
        let Some(bytes) = bytes.as_deref().ok().filter(|bytes| !pack::is_torn(bytes)) else {
            flawed.push((serial, writer));
            continue;
        };
        let pack = Pack::read(bytes)?;
        have_their_serials &= pack.table.own.serial == serial;
        leftovers.extend(files.has_open_claim(writer).then_some(pack.table.own.snapshot));
        packs.push(pack);
    }
    let retired = ledger::last_in(&packs)?.retired;
    for (serial, writer) in flawed {
        let is_last = !joined.keys().any(|other| other.1 == writer && other.0 > serial);
        let is_torn = pack::is_torn(&with_zeros(&current.packs[&(serial, writer)]));
        must(
            files.is_undone(writer, serial)
                || retired.contains(&(serial, writer.to_owned()))
                || files.has_open_claim(writer) && is_last && is_torn,
            "a torn pack is undone, retired or the last leftover",
        )?;
    }
    let mut archive = history::read(&packs, &Storage::Folder { leftovers }, password)?;
    archive.writer_must(have_their_sizes, SIZES);
    archive.writer_must(have_their_serials, "a pack has the serial in its name");
    Ok(archive)
}

/// Takes the bytes that no volume holds for zeros.
fn with_zeros(volumes: &Volumes) -> Vec<u8> {
    let mut joined = Vec::new();
    for (&offset, &bytes) in volumes {
        joined.resize(offset as usize, 0);
        joined.extend(bytes);
    }
    joined
}

fn join(volumes: &Volumes) -> Result<Vec<u8>> {
    let mut joined = Vec::new();
    for (&offset, &bytes) in volumes {
        must(offset == joined.len() as u64, "each byte of a pack is in one volume")?;
        joined.extend(bytes);
    }
    Ok(joined)
}
