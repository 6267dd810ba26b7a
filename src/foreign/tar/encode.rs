//! Turns the description of a member into a ustar header and the pax records that complete it.

use tar::{EntryType, Header, UstarHeader};

use super::error::TarFault;
use super::header::short_field;
use super::pax::{format_time, push_record};
use super::{BLOCK, attributes};
use crate::foreign::member::{Kind, Member};

/// The largest values of the 12-byte and 8-byte octal fields.
const MAX_LONG_FIELD: u64 = (1 << 33) - 1;
const MAX_SHORT_FIELD: u64 = (1 << 21) - 1;

const NAME_FIELD: usize = 100;
const PREFIX_FIELD: usize = 155;
/// One byte less than the field, which must end in a NUL.
const OWNER_FIELD: usize = 31;

pub(super) struct Headers {
    header: Header,
    records: Vec<u8>,
    names_are_ascii: bool,
}

impl Headers {
    pub(super) fn new() -> Self {
        Self { header: Header::new_ustar(), records: Vec::new(), names_are_ascii: true }
    }

    pub(super) fn set_path(&mut self, path: &[u8]) {
        let (prefix, name) = split_path(path).unwrap_or_else(|| {
            self.push_name(b"path", path);
            (b"", path)
        });
        fill(&mut self.fields().prefix, prefix);
        fill(&mut self.fields().name, name);
    }

    pub(super) fn set_sparse_path(&mut self, path: &[u8], size: u64) {
        push_record(&mut self.records, b"GNU.sparse.major", b"1");
        push_record(&mut self.records, b"GNU.sparse.minor", b"0");
        self.push_name(b"GNU.sparse.name", path);
        push_record(&mut self.records, b"GNU.sparse.realsize", size.to_string().as_bytes());
        fill(&mut self.fields().name, &fallback_name(b"GNUSparseFile.0/", path));
    }

    pub(super) fn set_kind(&mut self, kind: &Kind) -> Result<(), TarFault> {
        let (entry_type, target, major, minor) = match kind {
            Kind::File { .. } => (EntryType::Regular, None, 0, 0),
            Kind::Folder => (EntryType::Directory, None, 0, 0),
            Kind::Symlink { target } => (EntryType::Symlink, Some(target), 0, 0),
            Kind::HardLink { target } => (EntryType::Link, Some(target), 0, 0),
            Kind::Fifo => (EntryType::Fifo, None, 0, 0),
            Kind::CharacterDevice { major, minor } => (EntryType::Char, None, *major, *minor),
            Kind::BlockDevice { major, minor } => (EntryType::Block, None, *major, *minor),
            Kind::Unsupported { .. } => return Err(TarFault::Kind),
        };
        self.header.set_entry_type(entry_type);
        self.fields().dev_major = short_field(major);
        self.fields().dev_minor = short_field(minor);
        if let Some(target) = target {
            fill(&mut self.fields().linkname, target);
            if target.len() > NAME_FIELD {
                self.push_name(b"linkpath", target);
            }
        }
        Ok(())
    }

    pub(super) fn set_metadata(&mut self, member: &Member, stored_size: u64) {
        // A number too big for octal also goes into the header in base-256, so that a tar that
        // ignores the records does not see a file of root's or lose its place in the stream.
        self.header.set_mode(member.mode & 0o7777);
        self.header.set_uid(member.uid.into());
        self.header.set_gid(member.gid.into());
        self.header.set_size(stored_size);
        for (key, value, limit) in [
            ("uid", member.uid.into(), MAX_SHORT_FIELD),
            ("gid", member.gid.into(), MAX_SHORT_FIELD),
            ("size", stored_size, MAX_LONG_FIELD),
        ] {
            if value > limit {
                push_record(&mut self.records, key.as_bytes(), value.to_string().as_bytes());
            }
        }

        let seconds = member.mtime.seconds.clamp(0, MAX_LONG_FIELD.cast_signed());
        self.header.set_mtime(seconds.cast_unsigned());
        if seconds != member.mtime.seconds || member.mtime.nanoseconds != 0 {
            push_record(&mut self.records, b"mtime", format_time(member.mtime).as_bytes());
        }

        // A long name is not truncated into the field, since the result could be another user's name.
        match member.user.len() {
            ..=OWNER_FIELD => fill(&mut self.fields().uname, &member.user),
            _ => self.push_name(b"uname", &member.user),
        }
        match member.group.len() {
            ..=OWNER_FIELD => fill(&mut self.fields().gname, &member.group),
            _ => self.push_name(b"gname", &member.group),
        }
        attributes::push_records(&mut self.records, &member.attributes);
    }

    pub(super) fn into_bytes(mut self, path: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        if !self.records.is_empty() {
            let mut records = Vec::new();
            // Without this bsdtar takes the names for text: it composes accents, and fails on
            // what is not UTF-8 or not in the locale's character set.
            if !self.names_are_ascii {
                push_record(&mut records, b"hdrcharset", b"BINARY");
            }
            records.append(&mut self.records);
            let mut extension = Header::new_ustar();
            fill(&mut extension.as_old_mut().name, &fallback_name(b"PaxHeaders/", path));
            extension.set_entry_type(EntryType::XHeader);
            extension.set_mode(0o600);
            extension.set_uid(0);
            extension.set_gid(0);
            extension.set_size(records.len() as u64);
            extension.set_cksum();
            bytes.extend(extension.as_bytes());
            bytes.extend(records);
            bytes.resize(bytes.len().next_multiple_of(BLOCK), 0);
        }
        self.header.set_cksum();
        bytes.extend(self.header.as_bytes());
        bytes
    }

    fn fields(&mut self) -> &mut UstarHeader {
        self.header.as_ustar_mut().expect("the header is made as ustar")
    }

    fn push_name(&mut self, key: &[u8], name: &[u8]) {
        self.names_are_ascii &= name.is_ascii();
        push_record(&mut self.records, key, name);
    }
}

/// The `tar` crate's setters tidy paths and want UTF-8 owners, so the bytes are copied in directly.
fn fill(field: &mut [u8], value: &[u8]) {
    let length = field.len().min(value.len());
    field[..length].copy_from_slice(&value[..length]);
}

/// Divides a path between the prefix and name fields, if it fits them.
fn split_path(path: &[u8]) -> Option<(&[u8], &[u8])> {
    if path.len() <= NAME_FIELD {
        return Some((b"", path));
    }
    let earliest = (path.len() - NAME_FIELD - 1).max(1);
    let slash = (earliest..=PREFIX_FIELD.min(path.len() - 2)).find(|&index| path[index] == b'/')?;
    Some((&path[..slash], &path[slash + 1..]))
}

/// The name under which a tar program without support for the extension extracts it.
fn fallback_name(folder: &[u8], path: &[u8]) -> Vec<u8> {
    [folder, path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)].concat()
}
