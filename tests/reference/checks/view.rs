//! What the reference reader makes of an archive.

use std::fs;
use std::path::Path;

use super::listing::{
    Entries, Fields, Listing, PASSWORD, committed_snapshots, digest, escape, escape_name,
    parse_fields,
};
use crate::archive::Archive;
use crate::common::Sandbox;
use crate::container::scalars::crc;
use crate::refusal::{Refusal, Result};
use crate::snapshots::catalog::content::{Content, Extent};
use crate::snapshots::catalog::entry::{Entry, Kind, Owner};
use crate::snapshots::tree::{self, Tree};
use crate::volumes;

/// Reads a file or a folder of volumes.
pub fn read(path: &Path) -> Result<Archive> {
    let Ok(children) = fs::read_dir(path) else {
        return Archive::read(&fs::read(path).unwrap(), PASSWORD.as_bytes());
    };
    // A writer that is at work may have removed a file since the listing.
    let files = children.map(|child| child.unwrap()).filter_map(|child| {
        Some((child.file_name().into_string().unwrap(), fs::read(child.path()).ok()?))
    });
    volumes::read(&files.collect(), PASSWORD.as_bytes())
}

/// Also checks what a writer must get right, though no reader of a sound archive depends on it.
#[track_caller]
pub fn read_well_written(path: &Path) -> Archive {
    let archive = read(path).unwrap_or_else(|refusal| panic!("{path:?}: {refusal:?}"));
    assert!(archive.broken_duties.is_empty(), "{path:?}: {:?}", archive.broken_duties);
    archive
}

/// The code with which `lzar test` must exit.
pub fn exit_code<T>(verdict: &Result<T>) -> i32 {
    match verdict {
        Ok(_) => 0,
        Err(Refusal::NotAnArchive | Refusal::NewerFormat | Refusal::WrongPassword) => 2,
        Err(Refusal::Damage(_)) => 3,
    }
}

/// Compares what `info` says of each snapshot beside its tree.
pub fn assert_lzar_describes(sandbox: &Sandbox, path: &Path, archive: &Archive) {
    let shown = committed_snapshots(sandbox, path);
    assert_eq!(shown.len(), archive.snapshots.len(), "{path:?}");
    for (shown, snapshot) in shown.iter().zip(&archive.snapshots) {
        let text = |key: &str| shown[key].as_str().unwrap_or_default();
        assert_eq!((text("label"), text("series")), (&*snapshot.label, &*snapshot.series));
        assert_eq!(shown["time"], snapshot.time, "{path:?}");
        assert_eq!(shown["checkpoint"], snapshot.flags & 1 != 0, "{path:?}");
        assert_eq!(shown["whole"], snapshot.flags & 7 == 0, "{path:?}");
    }
}

pub fn listing(archive: &Archive) -> Listing {
    let entries = |tree: &Tree| -> Entries {
        tree.iter().map(|(name, entry)| (escape_name(name), fields(archive, tree, entry))).collect()
    };
    archive.snapshots.iter().map(|snapshot| (snapshot.number, entries(&snapshot.tree))).collect()
}

fn fields(archive: &Archive, tree: &Tree, entry: &Entry) -> Fields {
    let mut fields = match &entry.kind {
        Kind::Listed { .. } => unreachable!("a finished tree has read its lists"),
        Kind::File(content) => {
            let bytes = content.bytes(&archive.blocks).unwrap();
            format!(
                "type=file size={} crc32={:08x} blake3={}{}",
                bytes.len(),
                crc(&bytes),
                digest(&bytes),
                holes(content)
            )
        }
        Kind::Directory => "type=directory".to_owned(),
        Kind::Symlink(target) => format!("type=symlink target={}", escape(target)),
        Kind::Fifo => "type=fifo".to_owned(),
        Kind::CharacterDevice(major, minor) => {
            format!("type=character_device device={major}:{minor}")
        }
        Kind::BlockDevice(major, minor) => format!("type=block_device device={major}:{minor}"),
    };
    let Owner { user_id, group_id, user, group } = &entry.owner;
    fields += &format!(" mode={:04o} time={}+{}", entry.mode, entry.seconds, entry.nanoseconds);
    fields += &format!(" owner={user_id}:{group_id} names={}:{}", escape(user), escape(group));
    if let [first, _, ..] = tree::hard_links(tree, entry)[..] {
        fields += &format!(" inode={}", escape(first));
    }
    for attribute in &entry.attributes {
        fields += &format!(" attribute:{}={}", escape(&attribute.name), escape(&attribute.value));
    }
    parse_fields(&fields)
}

fn holes(content: &Content) -> String {
    let (mut holes, mut offset) = (Vec::new(), 0);
    for extent in &content.extents {
        let (Extent::Hole { length } | Extent::Data { length, .. }) = extent;
        if matches!(extent, Extent::Hole { .. }) {
            holes.push(format!("{offset}+{length}"));
        }
        offset += length;
    }
    if holes.is_empty() { String::new() } else { format!(" holes={}", holes.join(",")) }
}
