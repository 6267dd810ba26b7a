//! An archive's data keys and those who hold them, and the changes to both.

use std::io;
use std::path::Path;

use super::key_derivation::{new_derivation, spellings};
use super::wrapping::{Credential, Seed, wrap_for_password};
use crate::common::error::{Context, Error, Refusal, Result};
use crate::common::password::identity::Recipient;
use crate::common::password::{Password, Secret};
use crate::format::key::{Derivation, Holder, Key, KeyFrame, KeyFrameId, Secrets, Witness};
use crate::format::limits;

const MAKING: &str = "make a key";

/// A key frame that has been opened. It never changes: each change gives another, which names it as an ancestor.
pub(crate) struct Keyring {
    pub(crate) frame: KeyFrame,
    secrets: Secrets,
    /// What it was opened with. None if it has just been made for others.
    own: Option<Credential>,
}

/// One who is to become a holder.
#[derive(Clone, Copy)]
pub(crate) enum Newcomer<'a> {
    Password(&'a [u8]),
    Recipient(Recipient),
}

impl Newcomer<'_> {
    /// With the credential of a password.
    fn join(
        self,
        name: String,
        derivation: &Derivation,
    ) -> io::Result<(Holder, Option<Credential>)> {
        let (public_key, credential) = match self {
            Self::Recipient(recipient) => (recipient, None),
            Self::Password(password) => {
                let credential = Credential::of_password(&spellings(password)[0], derivation)?;
                (credential.identity.recipient(), Some(credential))
            }
        };
        Ok((Holder { name, public_key, is_password: credential.is_some() }, credential))
    }

    /// The name that it gets beside these holders, unless it is given one.
    pub(crate) fn free_name(self, holders: &[Holder]) -> String {
        let stem = if matches!(self, Self::Password(_)) { "password" } else { "recipient" };
        let mut names =
            [stem.into()].into_iter().chain((2..).map(|number| format!("{stem}-{number}")));
        names.find(|name| holders.iter().all(|it| it.name != *name)).unwrap_or_default()
    }
}

impl Keyring {
    /// That of a new archive. One who is named twice counts once.
    pub(crate) fn generate(newcomers: &[Newcomer], archive: &Path) -> Result<Self> {
        if newcomers.len() > limits::HOLDERS {
            return Err(Refusal::TooManyKeys { most: limits::HOLDERS }.of(archive));
        }
        let make = || {
            let (derivation, mut holders, mut own) =
                (new_derivation()?, Vec::<Holder>::new(), None);
            for newcomer in newcomers {
                let (holder, credential) =
                    newcomer.join(newcomer.free_name(&holders), &derivation)?;
                own = own.or(credential);
                if holders.iter().all(|it| it.public_key != holder.public_key) {
                    holders.push(holder);
                }
            }
            Self::fresh(holders, derivation, own, Vec::new())
        };
        make().context(MAKING, archive)
    }

    /// With one new data key, and no ancestors.
    fn fresh(
        holders: Vec<Holder>,
        derivation: Derivation,
        own: Option<Credential>,
        former_keys: Vec<Witness>,
    ) -> io::Result<Self> {
        let seed = Seed::random()?;
        let mut secrets = Secrets { data_keys: vec![seed.data_key()], holders, former_keys };
        let frame = match own.as_ref().and_then(|own| own.password_key.as_ref()) {
            Some(key) if secrets.holders.len() == 1 => {
                secrets.former_keys.clear();
                wrap_for_password(&secrets.data_keys[0], key, derivation)
            }
            _ => seed.wrap(&secrets, derivation, Vec::new()),
        };
        Ok(Self { frame: frame?, secrets, own })
    }

    /// The `earlier` key frames tell a holder who has been removed from one who never was.
    pub(crate) fn unlock(
        frame: &KeyFrame,
        earlier: &[KeyFrame],
        password: &Password,
        archive: &Path,
    ) -> Result<Self> {
        let secret = password.to_open(archive)?;
        let derive = |spelling: Secret| Credential::of_password(&spelling, &frame.derivation);
        let credentials = secret.iter().flat_map(|secret| spellings(secret)).map(derive);
        let mut outdated: Option<Self> = None;
        for own in credentials.chain(password.identities.iter().map(|it| Ok(it.clone().into()))) {
            let own = own.context("derive the key", archive)?;
            let open = |frame: &KeyFrame| {
                let keyring =
                    |secrets| Self { frame: frame.clone(), secrets, own: Some(own.clone()) };
                own.open(frame).map(|secrets| secrets.map(keyring))
            };
            let invalid = |error| Error::Damaged {
                path: archive.into(),
                what: format!("the key frame is invalid: {error}"),
            };
            if let Some(keyring) = open(frame).map_err(invalid)? {
                return Ok(keyring);
            }
            let opened = earlier.iter().filter_map(|it| open(it).ok().flatten());
            outdated = opened.chain(outdated).max_by_key(|it| it.frame.ancestors().len());
        }
        match (outdated, secret) {
            (Some(keyring), _) if password.may_be_removed => Ok(keyring),
            (Some(_), _) => Err(Refusal::KeyRemoved.of(archive)),
            (None, Some(_)) => Err(Error::WrongPassword { path: archive.into() }),
            (None, None) => Err(Refusal::WrongIdentity.of(archive)),
        }
    }

    /// Oldest first. There is at least one.
    pub(super) fn data_keys(&self) -> &[Key] {
        &self.secrets.data_keys
    }

    /// Of all the data keys that its maker has shown to know, oldest first. New frames are sealed under the last.
    pub(crate) fn witnesses(&self) -> Vec<Witness> {
        let own = self.data_keys().iter().map(Witness::of);
        self.secrets.former_keys.iter().copied().chain(own).collect()
    }

    /// The public key of the holder who has opened it.
    pub(crate) fn own_key(&self) -> Option<Recipient> {
        self.own.as_ref().map(|own| own.identity.recipient())
    }

    pub(crate) fn holders(&self) -> Vec<Holder> {
        if !self.secrets.holders.is_empty() {
            return self.secrets.holders.clone();
        }
        let name = Newcomer::Password(&[]).free_name(&[]);
        Vec::from_iter(self.own_key().map(|public_key| Holder {
            name,
            public_key,
            is_password: true,
        }))
    }

    /// The same data keys, for one more holder.
    pub(crate) fn with(&self, newcomer: Newcomer, name: &str, archive: &Path) -> Result<Self> {
        let mut holders = self.holders();
        let (holder, _) =
            newcomer.join(name.into(), &self.frame.derivation).context(MAKING, archive)?;
        admit(&holders, &holder, archive)?;
        holders.push(holder);
        self.changed(holders, false, archive)
    }

    /// For all other holders, and with a data key that this one never learns.
    pub(crate) fn without(&self, name: &str, archive: &Path) -> Result<Self> {
        let (mut holders, name) = (self.holders(), name.to_owned());
        match holders.iter().find(|it| it.name == name).map(|it| it.public_key) {
            None => return Err(Refusal::NoSuchKey { name }.of(archive)),
            // The new data key would also come from this holder's secret.
            key if key == self.own_key() => return Err(Refusal::OwnKey { name }.of(archive)),
            key => holders.retain(|it| Some(it.public_key) != key),
        }
        self.changed(holders, true, archive)
    }

    fn changed(&self, holders: Vec<Holder>, has_new_key: bool, archive: &Path) -> Result<Self> {
        let parent = KeyFrameId::of(&self.frame.encode());
        let ancestors = [self.frame.ancestors(), &[parent]].concat();
        if ancestors.len() > limits::KEY_CHANGES {
            return Err(Refusal::TooManyKeyChanges { most: limits::KEY_CHANGES }.of(archive));
        }
        let make = || {
            let data_keys = Vec::with_capacity(ancestors.len() + 1);
            let mut secrets =
                Secrets { data_keys, holders, former_keys: self.secrets.former_keys.clone() };
            secrets.data_keys.extend_from_slice(self.data_keys());
            let of_change =
                |own: &Credential| Ok(Seed::of_change(&own.identity, parent, &secrets.encode()));
            let seed = self.own.as_ref().map_or_else(Seed::random, of_change)?;
            secrets.data_keys.extend(has_new_key.then(|| seed.data_key()));
            let frame = seed.wrap(&secrets, self.frame.derivation, ancestors)?;
            Ok::<_, io::Error>(Self { frame, secrets, own: self.own.clone() })
        };
        make().context(MAKING, archive)
    }

    /// For an archive that is written anew under a fresh data key. A `password` takes the place of the one that has opened this,
    /// or joins the holders if an identity has.
    pub(crate) fn renewed(&self, password: Option<&[u8]>, archive: &Path) -> Result<Self> {
        let (mut holders, derivation, own_key) =
            (self.holders(), self.frame.derivation, self.own_key());
        let mut former_keys = self.witnesses();
        former_keys.drain(..former_keys.len().saturating_sub(limits::FORMER_KEYS));
        let Some(newcomer) = password.map(Newcomer::Password) else {
            return Self::fresh(holders, derivation, self.own.clone(), former_keys)
                .context(MAKING, archive);
        };
        let at = holders.iter().position(|it| it.is_password && Some(it.public_key) == own_key);
        let name =
            at.map(|at| holders.remove(at).name).unwrap_or_else(|| newcomer.free_name(&holders));
        if holders.is_empty() {
            return Self::generate(&[newcomer], archive);
        }
        // The other passwords are not known, so their salt must stay.
        let (holder, own) = newcomer.join(name, &derivation).context(MAKING, archive)?;
        admit(&holders, &holder, archive)?;
        holders.insert(at.unwrap_or(holders.len()), holder);
        Self::fresh(holders, derivation, own, former_keys).context(MAKING, archive)
    }
}

/// Refuses a holder that does not fit beside these. Under two names, a key would go on working when one of them is removed.
fn admit(holders: &[Holder], new: &Holder, archive: &Path) -> Result<()> {
    let same_key = holders.iter().find(|it| it.public_key == new.public_key);
    let same_name = holders.iter().find(|it| it.name == new.name);
    let refusal = same_key
        .map(|it| Refusal::KeyExists { name: it.name.clone() })
        .or(same_name.map(|it| Refusal::KeyNameTaken { name: it.name.clone() }))
        .or((holders.len() >= limits::HOLDERS)
            .then_some(Refusal::TooManyKeys { most: limits::HOLDERS }));
    refusal.map_or(Ok(()), |refusal| Err(refusal.of(archive)))
}
