//! Where an archive's password comes from, and the identities that may open it instead.

pub(crate) mod identity;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use zeroize::Zeroizing;

use self::identity::{Identity, Recipient};
use super::error::{Error, InvalidOption, Result};

pub(crate) type Secret = Zeroizing<Vec<u8>>;

/// Why a password is wanted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// To open an archive.
    Open,
    /// For a new archive. A typing error would lock the user out, so a prompt should ask twice.
    Choose,
}

type Ask = dyn Fn(&Path, Purpose) -> Result<Vec<u8>> + Send + Sync;

/// The password for encrypted archives. The default is none. Its bytes are wiped when dropped.
#[derive(Clone, Default)]
pub struct Password {
    ask: Option<Arc<Ask>>,
    is_given: bool,
    is_expected: bool,
    pub(crate) identities: Vec<Identity>,
    /// Whether a key that has been removed opens what it still can. Nothing may then be added to that archive.
    pub(crate) may_be_removed: bool,
}

impl Password {
    /// A password of exactly these bytes. It is [expected](Self::expected) to be used.
    pub fn new(password: impl Into<Vec<u8>>) -> Self {
        let secret = Secret::new(password.into());
        Self { is_given: true, ..Self::on_demand(move |_, _| Ok(secret.to_vec())).expected() }
    }

    /// Calls `ask` only if an archive turns out to need a password, with that archive's path.
    /// An error from it ends the operation. The bytes that it returns are wiped after use.
    pub fn on_demand(
        ask: impl Fn(&Path, Purpose) -> Result<Vec<u8>> + Send + Sync + 'static,
    ) -> Self {
        Self { ask: Some(Arc::new(ask)), ..Self::default() }
    }

    /// Says that archives are meant to be encrypted. A new archive then is, a plain one is not changed,
    /// and reading a plain one gives a [caution](crate::ProblemKind::Caution).
    /// [`Settings::no_encrypt`](crate::Settings::no_encrypt) turns all three off.
    #[must_use]
    pub fn expected(self) -> Self {
        Self { is_expected: true, ..self }
    }

    /// Adds secret keys, which are tried after the password and count as [expected](Self::expected). A new archive is encrypted for them too.
    /// A password [on demand](Self::on_demand) is then not asked for to open an archive, nor for a new one unless it is expected itself.
    #[must_use]
    pub fn with_identities(mut self, identities: impl IntoIterator<Item = Identity>) -> Self {
        self.identities.extend(identities);
        self
    }

    /// The same, but it asks at most once.
    #[cfg(feature = "foreign")]
    pub(crate) fn remembering(&self) -> Self {
        let answer = std::sync::OnceLock::<Secret>::new();
        let once = |ask: Arc<Ask>| -> Arc<Ask> {
            Arc::new(move |archive, purpose| match answer.get() {
                Some(known) => Ok(known.to_vec()),
                None => ask(archive, purpose).inspect(|it| _ = answer.set(it.clone().into())),
            })
        };
        Self { ask: self.ask.clone().map(once), ..self.clone() }
    }

    pub(crate) fn is_expected(&self) -> bool {
        self.is_expected || !self.identities.is_empty()
    }

    /// Whether a password or an identity is available without a prompt.
    pub(crate) fn is_given(&self) -> bool {
        self.is_given || !self.identities.is_empty()
    }

    /// None if identities spare the user a prompt.
    pub(crate) fn to_open(&self, archive: &Path) -> Result<Option<Secret>> {
        (self.is_given || self.identities.is_empty())
            .then(|| self.get(archive, Purpose::Open))
            .transpose()
    }

    /// A new password. None if other keys stand in for it, and it is not expected.
    pub(crate) fn to_choose(&self, has_other_keys: bool, archive: &Path) -> Result<Option<Secret>> {
        (self.is_expected || !has_other_keys)
            .then(|| self.get(archive, Purpose::Choose))
            .transpose()
    }

    pub(crate) fn get(&self, archive: &Path, purpose: Purpose) -> Result<Secret> {
        let ask =
            self.ask.as_ref().ok_or_else(|| Error::PasswordNeeded { path: archive.into() })?;
        let secret = Secret::new(ask(archive, purpose)?);
        if secret.is_empty() && purpose == Purpose::Choose {
            return Err(InvalidOption::EmptyPassword.into());
        }
        let is_public = |text: &str| text.trim().parse::<Recipient>().is_ok();
        if purpose == Purpose::Choose && str::from_utf8(&secret).is_ok_and(is_public) {
            return Err(InvalidOption::PublicKeyAsPassword.into());
        }
        Ok(secret)
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Password(..)")
    }
}
