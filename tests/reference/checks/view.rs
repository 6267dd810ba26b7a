//! What the reference reader makes of an archive.

use std::fs;
use std::path::Path;

use super::listing::{
    Entries, Fields, Listing, PASSWORD, digest, escape, escape_name, parse_fields,
};
use crate::container::content::{Content, Extent};
use crate::container::entry::{Entry, Kind, Owner};
use crate::container::scalars::crc;
use crate::container::snapshots::Archive;
use crate::container::tree::{self, Tree};
use crate::refusal::{Refusal, Result};

pub fn read(path: &Path) -> Result<Listing> {
    Ok(listing(&Archive::read(&fs::read(path).unwrap(), PASSWORD.as_bytes())?))
}

/// The code with which `lzar test` must exit.
pub fn exit_code<T>(verdict: &Result<T>) -> i32 {
    match verdict {
        Ok(_) => 0,
        Err(Refusal::NotAnArchive | Refusal::NewerFormat | Refusal::WrongPassword) => 2,
        Err(Refusal::Damage(_)) => 3,
    }
}

pub fn listing(archive: &Archive) -> Listing {
    let entries = |tree: &Tree| -> Entries {
        tree.iter().map(|(name, entry)| (escape_name(name), fields(archive, tree, entry))).collect()
    };
    archive
        .snapshots
        .iter()
        .map(|snapshot| (snapshot.commit.number, entries(&snapshot.tree)))
        .collect()
}

fn fields(archive: &Archive, tree: &Tree, entry: &Entry) -> Fields {
    let mut fields = match &entry.kind {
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
