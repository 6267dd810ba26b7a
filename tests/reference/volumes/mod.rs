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
use crate::container::pack::{self, Pack};
use crate::container::table::Footer;
use crate::container::{ledger, limits};
use crate::refusal::{Result, must};

/// The bytes of each file, by its name.
pub type Folder = BTreeMap<String, Vec<u8>>;

const SIZES: &str = "a volume is not empty, nor longer than its head allows";

pub fn read(folder: &Folder, password: &[u8]) -> Result<Archive> {
    let mut files = Files::list(folder)?;
    generations::remove_outrun(&mut files);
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

    let (mut whole, mut flawed) = (Vec::new(), Vec::new());
    for (&(serial, writer), bytes) in &joined {
        match bytes.as_deref().ok().filter(|bytes| !pack::is_torn(bytes)) {
            Some(bytes) => whole.push((serial, writer, bytes)),
            None => flawed.push((serial, writer)),
        }
    }
    let first = whole.iter().find(|&&(serial, writer, _)| !files.is_undone(writer, serial));
    let first = first.or(whole.first()).map(|(_, _, bytes)| Footer::that_ends(bytes));
    let archive_id = first.transpose()?.map(|footer| footer.archive_id);

    let (mut packs, mut leftovers, mut undone) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
    let mut have_their_serials = true;
    for (serial, writer, bytes) in whole {
        let is_undone = files.is_undone(writer, serial);
        if is_undone && Some(Footer::that_ends(bytes)?.archive_id) != archive_id {
            continue;
        }
        let pack = Pack::read(bytes)?;
        have_their_serials &= pack.table.own.serial == serial;
        let may_be_unfinished = is_undone || files.has_open_claim(writer);
        leftovers.extend(may_be_unfinished.then_some(pack.table.own.snapshot));
        undone.extend(is_undone.then_some(packs.len()));
        packs.push(pack);
    }
    let retired = ledger::last_in(&packs, &undone)?.retired;
    for (serial, writer) in flawed {
        let is_last = !joined.keys().any(|other| other.1 == writer && other.0 > serial);
        let is_torn = is_torn(&current.packs[&(serial, writer)]);
        must(
            files.is_undone(writer, serial)
                || retired.contains(&(serial, writer.to_owned()))
                || files.has_open_claim(writer) && is_last && is_torn,
            "a torn pack is undone, retired or the last leftover",
        )?;
    }
    let mut archive = history::read(&packs, &Storage::Folder { leftovers, undone }, password)?;
    archive.writer_must(have_their_sizes, SIZES);
    archive.writer_must(have_their_serials, "a pack has the serial in its name");
    Ok(archive)
}

/// Takes the bytes that no volume holds for zeros.
fn is_torn(volumes: &Volumes) -> bool {
    if volumes.keys().any(|&offset| offset > limits::PACK_LENGTH) {
        return true;
    }
    let mut joined = Vec::new();
    for (&offset, &bytes) in volumes {
        joined.resize(offset as usize, 0);
        joined.extend(bytes);
    }
    pack::is_torn(&joined)
}

fn join(volumes: &Volumes) -> Result<Vec<u8>> {
    let mut joined = Vec::new();
    for (&offset, &bytes) in volumes {
        must(offset == joined.len() as u64, "each byte of a pack is in one volume")?;
        joined.extend(bytes);
    }
    Ok(joined)
}
