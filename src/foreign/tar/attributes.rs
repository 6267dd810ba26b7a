//! Extended attributes and ACLs in pax records, where each tar has its own spelling.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::acl::{AccountIds, Acl, AclError};
use super::error::TarFault;
use super::pax::push_record;
use crate::disk::attributes::{ACCESS_ACL, DEFAULT_ACL};
use crate::foreign::member::{Attributes, Member};

const SCHILY: &[u8] = b"SCHILY.xattr.";
const LIBARCHIVE: &[u8] = b"LIBARCHIVE.xattr.";
const SELINUX: &[u8] = b"RHT.security.selinux";
const ACL_KEYS: [(&[u8], &[u8]); 2] =
    [(b"SCHILY.acl.access", ACCESS_ACL), (b"SCHILY.acl.default", DEFAULT_ACL)];
const NFS4_ACL: &[u8] = b"SCHILY.acl.ace";

/// Linux lists at most 64 KiB of names for a file, so it cannot have this many attributes.
const MAX_RECORDS: usize = 1 << 15;

/// Metadata that a member has in the stream and loses on being read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum MetadataLoss {
    #[error("its ACL is left out: {0}")]
    Acl(AclError),
    #[error("its NFSv4 ACL is left out")]
    Nfs4Acl,
}

/// The records about attributes, held until all are known because some repeat others.
#[derive(Clone, Default)]
pub(super) struct AttributeRecords(BTreeMap<Vec<u8>, Vec<u8>>);

impl AttributeRecords {
    /// Ignores a record about anything else.
    pub(super) fn add(&mut self, key: &[u8], value: &[u8]) -> Result<(), TarFault> {
        let prefixes = [SCHILY, LIBARCHIVE, SELINUX, b"SCHILY.acl."];
        if prefixes.iter().any(|prefix| key.starts_with(prefix)) {
            self.0.insert(key.to_vec(), value.to_vec());
        }
        if self.0.len() > MAX_RECORDS {
            return Err(TarFault::Limit {
                what: "the number of attributes",
                limit: MAX_RECORDS as u64,
            });
        }
        Ok(())
    }

    pub(super) fn apply(
        self,
        member: &mut Member,
        accounts: &mut AccountIds,
    ) -> Result<Vec<MetadataLoss>, TarFault> {
        member.attributes = self.plain_attributes()?;
        let mut losses = Vec::new();
        for (key, name) in ACL_KEYS {
            let Some(text) = self.0.get(key).filter(|text| !text.is_empty()) else {
                continue;
            };
            match Acl::from_text(text, accounts) {
                Ok(acl) => {
                    member.attributes.insert(name.to_vec(), acl.to_value());
                }
                // GNU tar can store the value beside the text, and the value has the ids.
                Err(_) if member.attributes.contains_key(name) => {}
                Err(error) => losses.push(MetadataLoss::Acl(error)),
            }
        }
        if let Some(acl) =
            member.attributes.get(ACCESS_ACL).and_then(|value| Acl::from_value(value))
        {
            // bsdtar's header has the owning group's bits where the file had the mask's.
            member.mode = member.mode & !0o777 | acl.mode();
            if acl.is_minimal() {
                member.attributes.remove(ACCESS_ACL);
            }
        }
        losses.extend(self.0.contains_key(NFS4_ACL).then_some(MetadataLoss::Nfs4Acl));
        Ok(losses)
    }

    fn plain_attributes(&self) -> Result<Attributes, TarFault> {
        let mut attributes = Attributes::new();
        for (key, value) in &self.0 {
            if key == SELINUX && !value.is_empty() {
                attributes.insert(b"security.selinux".to_vec(), [value, &b"\0"[..]].concat());
            } else if let Some(name) = key.strip_prefix(LIBARCHIVE) {
                let value = decode_base64(value).ok_or(TarFault::PaxRecord)?;
                attributes.insert(unescape(name, |_| true), value);
            } else if let Some(name) = key.strip_prefix(SCHILY)
                // bsdtar writes both records, with escapes in this one that GNU's rule leaves in.
                && !self.0.contains_key(&[LIBARCHIVE, name].concat())
            {
                attributes.insert(unescape(name, is_gnu_escape), value.clone());
            }
        }
        Ok(attributes)
    }
}

pub(super) fn push_records(records: &mut Vec<u8>, attributes: &Attributes) {
    for (name, value) in attributes {
        if let Some((key, _)) = ACL_KEYS.iter().find(|(_, acl_name)| acl_name == name)
            && let Some(acl) = Acl::from_value(value)
        {
            push_record(records, key, acl.to_text().as_bytes());
            continue;
        }
        // bsdtar undoes no escapes in a SCHILY record, so it has only those that GNU tar needs.
        let escaped = escape(name, |rest| {
            matches!(rest, [b'=', ..]) || rest.get(..3).is_some_and(is_gnu_escape)
        });
        push_record(records, &[SCHILY, &escaped].concat(), value);
        if escaped != *name {
            let escaped = escape(name, |rest| matches!(rest, [b'=' | b'%', ..]));
            let text = STANDARD_NO_PAD.encode(value);
            push_record(records, &[LIBARCHIVE, &escaped].concat(), text.as_bytes());
        }
    }
}

fn is_gnu_escape(sequence: &[u8]) -> bool {
    matches!(sequence, b"%25" | b"%3D")
}

/// `is_special` judges a byte by the part of the name that starts with it.
fn escape(name: &[u8], is_special: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    let mut escaped = Vec::new();
    for (position, &byte) in name.iter().enumerate() {
        if is_special(&name[position..]) {
            escaped.extend(format!("%{byte:02X}").bytes());
        } else {
            escaped.push(byte);
        }
    }
    escaped
}

fn unescape(mut escaped: &[u8], is_escape: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let mut name = Vec::new();
    while let [first, after_first @ ..] = escaped {
        if let [b'%', high, low, rest @ ..] = escaped
            && let (Some(high), Some(low)) = (digit(high), digit(low))
            && is_escape(&escaped[..3])
        {
            name.push((high << 4 | low) as u8);
            escaped = rest;
        } else {
            name.push(*first);
            escaped = after_first;
        }
    }
    name
}

/// Accepts a text of any length, and ignores all from the first `=` on.
fn decode_base64(text: &[u8]) -> Option<Vec<u8>> {
    let mut digits = text.split(|&digit| digit == b'=').next()?.to_vec();
    let length = digits.len() * 6 / 8;
    // The decoder refuses leftover bits, so the last group is filled up with zeros.
    digits.resize(digits.len().next_multiple_of(4), b'A');
    let mut value = STANDARD_NO_PAD.decode(digits).ok()?;
    value.truncate(length);
    Some(value)
}
