//! X25519 key pairs, in the notation of age.

use std::fmt;
use std::str::FromStr;

use bech32::primitives::decode::CheckedHrpstring;
use bech32::{Bech32, Hrp};
use x25519_dalek::{PublicKey, SharedSecret, StaticSecret};
use zeroize::Zeroizing;

use crate::common::error::KeyFault;

const PUBLIC: &str = "age";
const SECRET: &str = "age-secret-key-";

/// A secret key that opens the archives which were encrypted for its [`Recipient`]. It is parsed from the line of
/// `age-keygen` that starts with `AGE-SECRET-KEY-1`, and is wiped when dropped.
#[derive(Clone)]
pub struct Identity(StaticSecret);

/// The public half of an [`Identity`], which is written as `age1` and 58 more characters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Recipient(pub(crate) [u8; 32]);

impl Identity {
    pub(crate) fn from_bytes(bytes: &[u8; 32]) -> Self {
        Self(StaticSecret::from(*bytes))
    }

    pub(crate) fn as_bytes(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }

    /// Its public half.
    pub fn recipient(&self) -> Recipient {
        Recipient(PublicKey::from(&self.0).to_bytes())
    }

    /// The secret that it shares with the identity of `other`.
    pub(crate) fn agree(&self, other: Recipient) -> SharedSecret {
        self.0.diffie_hellman(&PublicKey::from(other.0))
    }
}

impl FromStr for Identity {
    type Err = KeyFault;

    fn from_str(text: &str) -> Result<Self, KeyFault> {
        decode(text, SECRET).map(|bytes| Self::from_bytes(&bytes))
    }
}

impl FromStr for Recipient {
    type Err = KeyFault;

    fn from_str(text: &str) -> Result<Self, KeyFault> {
        let recipient = Self(*decode(text, PUBLIC)?);
        // A point of low order shares the same secret with everybody.
        let is_sound = Identity::from_bytes(&[1; 32]).agree(recipient).was_contributory();
        if is_sound { Ok(recipient) } else { Err(KeyFault::Weak) }
    }
}

fn decode(text: &str, wanted: &str) -> Result<Zeroizing<[u8; 32]>, KeyFault> {
    // Bech32 has no 1 after its prefix.
    let prefix = text.rsplit_once('1').map_or("", |(prefix, _)| prefix);
    let starts =
        |start: &str| text.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start));
    let checked = CheckedHrpstring::new::<Bech32>(text).ok();
    let Some(checked) = checked.as_ref().filter(|_| prefix.eq_ignore_ascii_case(wanted)) else {
        return Err(match () {
            () if checked.is_none() && starts(&format!("{wanted}1")) => KeyFault::Mistyped,
            () if wanted == PUBLIC && starts(SECRET) => KeyFault::Secret,
            () if wanted == SECRET && starts("age1") => KeyFault::Public,
            () if starts("ssh-") || starts("age") => KeyFault::Unsupported,
            () => KeyFault::Unknown,
        });
    };
    let mut bytes = Zeroizing::new([0; 32]);
    if checked.byte_iter().len() != bytes.len() {
        return Err(KeyFault::Mistyped);
    }
    bytes.iter_mut().zip(checked.byte_iter()).for_each(|(place, byte)| *place = byte);
    Ok(bytes)
}

impl fmt::Display for Recipient {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        bech32::encode_lower_to_fmt::<Bech32, _>(formatter, Hrp::parse_unchecked(PUBLIC), &self.0)
            .map_err(|_| fmt::Error)
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Identity(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(prefix: &str, bytes: &[u8]) -> String {
        let mut text = String::new();
        bech32::encode_lower_to_fmt::<Bech32, _>(&mut text, Hrp::parse(prefix).unwrap(), bytes)
            .unwrap();
        text
    }

    #[test]
    fn what_is_no_recipient_is_refused_with_its_cause() {
        let recipient = Identity::from_bytes(&[7; 32]).recipient();
        let good = recipient.to_string();
        assert_eq!(good.parse(), Ok(recipient));
        for (text, fault) in [
            (good[..good.len() - 1].to_owned(), KeyFault::Mistyped),
            (encoded(PUBLIC, &[9; 31]), KeyFault::Mistyped),
            (encoded(PUBLIC, &[0; 32]), KeyFault::Weak),
            (encoded(SECRET, &[7; 32]).to_uppercase(), KeyFault::Secret),
            (encoded("age1yubikey", &[7; 33]), KeyFault::Unsupported),
            ("ssh-ed25519 AAAAC3Nza".into(), KeyFault::Unsupported),
            ("é.pub".into(), KeyFault::Unknown),
        ] {
            assert_eq!(text.parse::<Recipient>(), Err(fault), "{text}");
        }
        assert_eq!(good.parse::<Identity>().err(), Some(KeyFault::Public));
    }
}
