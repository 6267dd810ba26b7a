//! POSIX ACLs, between the text that tars carry and the attribute value that Linux stores.

use rustc_hash::FxHashMap;

use super::pax::decimal;
use crate::common::name::Escaped;
use crate::disk::attributes::{
    ACL_VERSION, AclRule, MASK, NAMED_GROUP, NAMED_USER, OTHERS, OWNING_GROUP,
};
use crate::platform::accounts;

const NO_ID: u32 = u32::MAX;

const OWNER: u16 = 0x01;

const PERMISSIONS: [(u8, u16); 3] = [(b'r', 4), (b'w', 2), (b'x', 1)];

/// Finds the ids for the names in an ACL. It caches them, since each look-up may go over the network.
#[derive(Default)]
pub(crate) struct AccountIds {
    pub(super) users: FxHashMap<Vec<u8>, Option<u32>>,
    pub(super) groups: FxHashMap<Vec<u8>, Option<u32>>,
}

impl AccountIds {
    fn user_id(&mut self, name: &[u8]) -> Option<u32> {
        *self.users.entry(name.to_vec()).or_insert_with(|| accounts::user_id(name))
    }

    fn group_id(&mut self, name: &[u8]) -> Option<u32> {
        *self.groups.entry(name.to_vec()).or_insert_with(|| accounts::group_id(name))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum AclError {
    #[error("it is malformed")]
    Malformed,
    #[error("it names {}, who is not known on this system", Escaped(.0))]
    UnknownName(Vec<u8>),
}

/// A set of rules that Linux accepts.
pub(super) struct Acl(Vec<AclRule>);

impl Acl {
    /// An attribute value is at most 64 KiB.
    const MAX_RULES: usize = 8191;

    /// GNU tar puts a rule on each line. bsdtar and star use commas, and add the id after a name.
    pub(super) fn from_text(text: &[u8], accounts: &mut AccountIds) -> Result<Self, AclError> {
        let rules = text
            .split(|&byte| byte == b'\n')
            .filter_map(|line| line.split(|&byte| byte == b'#').next())
            .flat_map(|line| line.split(|&byte| byte == b','))
            .map(<[u8]>::trim_ascii)
            .filter(|rule| !rule.is_empty())
            .take(Self::MAX_RULES + 1)
            .map(|rule| AclRule::from_text(rule, accounts))
            .collect::<Result<_, _>>()?;
        Self::checked(rules).ok_or(AclError::Malformed)
    }

    pub(super) fn from_value(value: &[u8]) -> Option<Self> {
        let (rules, []) = value.strip_prefix(&ACL_VERSION)?.as_chunks::<8>() else {
            return None;
        };
        Self::checked(rules.iter().map(AclRule::decode).collect())
    }

    fn checked(mut rules: Vec<AclRule>) -> Option<Self> {
        rules.sort_unstable();
        let count = |tag| rules.iter().filter(|rule| rule.tag == tag).count();
        let (named, masks) = (count(NAMED_USER) + count(NAMED_GROUP), count(MASK));
        let valid = [OWNER, OWNING_GROUP, OTHERS].map(count) == [1; 3]
            && (masks == 1 || masks + named == 0)
            && rules.len() == 3 + masks + named
            && rules.len() <= Self::MAX_RULES
            && rules.iter().all(|rule| rule.permissions <= 7);
        valid.then_some(Self(rules))
    }

    pub(super) fn to_value(&self) -> Vec<u8> {
        ACL_VERSION.into_iter().chain(self.0.iter().flat_map(AclRule::encode)).collect()
    }

    /// Writes ids, not names: GNU tar drops a whole ACL over one name that it cannot find.
    pub(super) fn to_text(&self) -> String {
        let rules = self.0.iter().map(|rule| {
            let subject = match rule.tag {
                OWNER => "user:".to_owned(),
                NAMED_USER => format!("user:{}", rule.id),
                OWNING_GROUP => "group:".to_owned(),
                NAMED_GROUP => format!("group:{}", rule.id),
                MASK => "mask:".to_owned(),
                _ => "other:".to_owned(),
            };
            let [read, write, execute] = PERMISSIONS
                .map(|(letter, bit)| if rule.permissions & bit == 0 { '-' } else { letter.into() });
            format!("{subject}:{read}{write}{execute}")
        });
        rules.collect::<Vec<_>>().join(",")
    }

    /// Whether the mode says all of it. Linux stores no such access ACL.
    pub(super) fn is_minimal(&self) -> bool {
        self.0.len() == 3
    }

    /// The permission bits of a file with this access ACL.
    pub(super) fn mode(&self) -> u32 {
        let bits = |tag| self.0.iter().find(|rule| rule.tag == tag).map(|rule| rule.permissions);
        let classes = [bits(OWNER), bits(MASK).or(bits(OWNING_GROUP)), bits(OTHERS)];
        classes.iter().fold(0, |mode, class| mode << 3 | u32::from(class.unwrap_or(0)))
    }
}

impl AclRule {
    fn from_text(text: &[u8], accounts: &mut AccountIds) -> Result<Self, AclError> {
        let fields: Vec<_> = text.splitn(5, |&byte| byte == b':').collect();
        let (class, name, letters, given_id) = match fields[..] {
            [class, letters] => (class, &b""[..], letters, None),
            [class, name, letters] => (class, name, letters, None),
            [class, name, letters, id] => (class, name, letters, decimal(id)),
            _ => return Err(AclError::Malformed),
        };
        let tag = match (class, name.is_empty()) {
            (b"user" | b"u", true) => OWNER,
            (b"user" | b"u", false) => NAMED_USER,
            (b"group" | b"g", true) => OWNING_GROUP,
            (b"group" | b"g", false) => NAMED_GROUP,
            (b"mask" | b"m", true) => MASK,
            (b"other" | b"o", true) => OTHERS,
            _ => return Err(AclError::Malformed),
        };
        let name = unquote(name);
        let id = match tag {
            NAMED_USER => decimal(&name).or_else(|| accounts.user_id(&name)),
            NAMED_GROUP => decimal(&name).or_else(|| accounts.group_id(&name)),
            _ => Some(NO_ID),
        };
        let id = id.or(given_id).ok_or(AclError::UnknownName(name))?;
        let mut permissions = 0;
        for letter in letters.iter().filter(|&&letter| letter != b'-') {
            let known = PERMISSIONS.iter().find(|(known, _)| known == letter);
            permissions |= known.ok_or(AclError::Malformed)?.1;
        }
        Ok(Self { tag, id, permissions })
    }
}

/// Undoes libacl's escapes, as in `domain\040users`.
fn unquote(mut quoted: &[u8]) -> Vec<u8> {
    let mut name = Vec::new();
    loop {
        let (byte, rest) = match quoted {
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', rest @ ..] => {
                ((high & 7) << 6 | (middle & 7) << 3 | (low & 7), rest)
            }
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [byte, rest @ ..] => (*byte, rest),
            [] => return name,
        };
        name.push(byte);
        quoted = rest;
    }
}
