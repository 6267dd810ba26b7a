//! POSIX ACLs, between the text that tars carry and the attribute value that Linux stores.
//!
//! The value is a 32-bit version, then for each rule a 16-bit tag, 16 bits of permissions and a
//! 32-bit id, all little-endian and sorted by tag and id.

use rustc_hash::FxHashMap;

use super::pax::decimal;
use crate::common::name::Escaped;
use crate::platform::accounts;

pub(super) const ACCESS: &[u8] = b"system.posix_acl_access";
pub(super) const DEFAULT: &[u8] = b"system.posix_acl_default";

const VERSION: [u8; 4] = 2_u32.to_le_bytes();
const NO_ID: u32 = u32::MAX;

const OWNER: u16 = 0x01;
const USER: u16 = 0x02;
const OWNING_GROUP: u16 = 0x04;
const GROUP: u16 = 0x08;
const MASK: u16 = 0x10;
const OTHER: u16 = 0x20;

const PERMISSIONS: [(u8, u16); 3] = [(b'r', 4), (b'w', 2), (b'x', 1)];

/// Finds the ids behind the names in an ACL.
pub(crate) trait Accounts {
    fn user_id(&mut self, name: &[u8]) -> Option<u32>;
    fn group_id(&mut self, name: &[u8]) -> Option<u32>;
}

/// This system's accounts. It remembers look-ups, since each may go over the network.
#[derive(Default)]
pub(crate) struct LocalAccounts {
    users: FxHashMap<Vec<u8>, Option<u32>>,
    groups: FxHashMap<Vec<u8>, Option<u32>>,
}

impl Accounts for LocalAccounts {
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

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rule {
    tag: u16,
    id: u32,
    permissions: u16,
}

/// A set of rules that Linux accepts.
pub(super) struct Acl(Vec<Rule>);

impl Acl {
    /// An attribute value is at most 64 KiB.
    const MAX_RULES: usize = 8191;

    /// GNU tar puts a rule on each line. bsdtar and star use commas, and add the id after a name.
    pub(super) fn from_text(text: &[u8], accounts: &mut impl Accounts) -> Result<Self, AclError> {
        let rules = text
            .split(|&byte| byte == b'\n')
            .filter_map(|line| line.split(|&byte| byte == b'#').next())
            .flat_map(|line| line.split(|&byte| byte == b','))
            .map(<[u8]>::trim_ascii)
            .filter(|rule| !rule.is_empty())
            .take(Self::MAX_RULES + 1)
            .map(|rule| Rule::from_text(rule, accounts))
            .collect::<Result<_, _>>()?;
        Self::checked(rules).ok_or(AclError::Malformed)
    }

    pub(super) fn from_value(value: &[u8]) -> Option<Self> {
        let (rules, []) = value.strip_prefix(&VERSION)?.as_chunks::<8>() else {
            return None;
        };
        let rules = rules.iter().map(|bytes| {
            let bits = u64::from_le_bytes(*bytes);
            Rule { tag: bits as u16, permissions: (bits >> 16) as u16, id: (bits >> 32) as u32 }
        });
        Self::checked(rules.collect())
    }

    fn checked(mut rules: Vec<Rule>) -> Option<Self> {
        rules.sort_unstable();
        let count = |tag| rules.iter().filter(|rule| rule.tag == tag).count();
        let (named, masks) = (count(USER) + count(GROUP), count(MASK));
        let valid = [OWNER, OWNING_GROUP, OTHER].map(count) == [1; 3]
            && (masks == 1 || masks + named == 0)
            && rules.len() == 3 + masks + named
            && rules.len() <= Self::MAX_RULES
            && rules.iter().all(|rule| rule.permissions <= 7);
        valid.then_some(Self(rules))
    }

    pub(super) fn to_value(&self) -> Vec<u8> {
        let mut value = VERSION.to_vec();
        for rule in &self.0 {
            value.extend(rule.tag.to_le_bytes());
            value.extend(rule.permissions.to_le_bytes());
            value.extend(rule.id.to_le_bytes());
        }
        value
    }

    /// Writes ids, not names: GNU tar drops a whole ACL over one name that it cannot find.
    pub(super) fn to_text(&self) -> String {
        let rules = self.0.iter().map(|rule| {
            let subject = match rule.tag {
                OWNER => "user:".to_owned(),
                USER => format!("user:{}", rule.id),
                OWNING_GROUP => "group:".to_owned(),
                GROUP => format!("group:{}", rule.id),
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
        let classes = [bits(OWNER), bits(MASK).or(bits(OWNING_GROUP)), bits(OTHER)];
        classes.iter().fold(0, |mode, class| mode << 3 | u32::from(class.unwrap_or(0)))
    }
}

impl Rule {
    fn from_text(text: &[u8], accounts: &mut impl Accounts) -> Result<Self, AclError> {
        let fields: Vec<_> = text.splitn(5, |&byte| byte == b':').collect();
        let (class, name, letters, given_id) = match fields[..] {
            [class, letters] => (class, &b""[..], letters, None),
            [class, name, letters] => (class, name, letters, None),
            [class, name, letters, id] => (class, name, letters, decimal(id)),
            _ => return Err(AclError::Malformed),
        };
        let tag = match (class, name.is_empty()) {
            (b"user" | b"u", true) => OWNER,
            (b"user" | b"u", false) => USER,
            (b"group" | b"g", true) => OWNING_GROUP,
            (b"group" | b"g", false) => GROUP,
            (b"mask" | b"m", true) => MASK,
            (b"other" | b"o", true) => OTHER,
            _ => return Err(AclError::Malformed),
        };
        let name = unquote(name);
        let id = match tag {
            USER => decimal(&name).or_else(|| accounts.user_id(&name)),
            GROUP => decimal(&name).or_else(|| accounts.group_id(&name)),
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
