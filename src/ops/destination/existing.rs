//! Claims an archive that is to get another snapshot, and makes it ready for that.

use super::request::{Mode, WriteContext};
use super::{encryption, key_trust};
use crate::archive::crypto::cipher::Cipher;
use crate::archive::frames::raw::{Lookup, RawArchive};
use crate::archive::frames::stored::Frames;
use crate::archive::snapshots::reader::Reader;
use crate::common::error::{Context, Result, if_it_opens};
use crate::format::frame::FrameKind;
use crate::ops::history::replace::LockedArchive;
use crate::ops::history::{protect, upgrade};
use crate::platform::errors;
use crate::store::{self, Claim, Intent, Store};

/// An archive that is held against other writers.
pub(super) struct Existing {
    pub(super) claim: Box<dyn Claim>,
    /// It keeps to the series that is written.
    pub(super) reader: Reader,
}

/// Whether it is a folder with nothing but what interrupted writers have left, and no snapshot.
fn is_abandoned(raw: RawArchive) -> Result<bool> {
    let has_only_leftovers = raw
        .bytes
        .folder()
        .is_some_and(|it| it.has_open_claims && it.packs.iter().all(|pack| pack.is_leftover));
    Ok(has_only_leftovers && Frames::open(raw)?.index.of_kind(FrameKind::Commit).is_empty())
}

impl Existing {
    /// None if a new archive is to be made.
    pub(super) fn open(
        context: WriteContext,
        store: &dyn Store,
        mode: Mode,
        intent: Intent,
    ) -> Result<Option<Self>> {
        let WriteContext { archive: path, options, settings, reporter } = context;
        let may_resume = || -> Result<bool> {
            let old = (!options.force
                && !store::is_one_file(path, options.volume_size)
                && store.is_taken()?)
            .then(|| store.open());
            old.map_or(Ok(false), |old| {
                Ok(if_it_opens(is_abandoned(RawArchive::new(path, old?)))? == Some(true))
            })
        };
        let claim = match mode != Mode::Create || may_resume()? {
            true => settings.patiently(|| store.claim(intent))?,
            false => None,
        };
        let Some(claim) = claim else {
            let must_exist = mode == Mode::Amend || options.no_create;
            return if must_exist {
                Err(errors::not_found()).context("open", store::without_secrets(path))
            } else {
                Ok(None)
            };
        };
        let lookup = if settings.no_cache { Lookup::Quick } else { Lookup::QuickOrCached };
        let raw = RawArchive::new(path, claim.bytes()?).with_lookup(lookup);
        if mode == Mode::Create && !is_abandoned(raw.clone())? {
            return Ok(None);
        }
        let frames = Frames::open(raw)?;
        let is_blank = mode != Mode::Amend
            && frames.raw.bytes.folder().is_some()
            && frames.index.packs.iter().all(|it| it.is_debris);
        let reader = if is_blank {
            let cipher = encryption::is_wanted(path, options, settings)?
                .then(|| encryption::new_key(path, options, settings));
            Reader::with_key(frames.raw, cipher.transpose()?)?
        } else {
            Reader::unlock(frames, &settings.password)?
        };
        encryption::check_for_adding(&reader, options, settings)?;
        if let Some(cipher) = &reader.unpacker.cipher {
            if !is_blank {
                key_trust::check(&reader.unpacker, &cipher.keyring, path, settings)?;
            }
            if intent == Intent::Change {
                key_trust::remember(&cipher.keyring, path, settings, reporter);
            }
        }
        reporter.problems(settings.cautions_about(&reader).as_slice());
        Self::new(claim, reader, context, mode).map(Some)
    }

    fn new(
        claim: Box<dyn Claim>,
        mut reader: Reader,
        WriteContext { settings, .. }: WriteContext,
        mode: Mode,
    ) -> Result<Self> {
        if !settings.no_cache {
            reader.unpacker.start_caching();
        }
        reader.series = settings.series()?;
        if mode == Mode::Amend {
            reader.check_series()?;
        }
        reader.series = Some(if mode == Mode::Amend {
            reader.own_series()?
        } else {
            reader.series.unwrap_or_default()
        });
        Ok(Self { claim, reader })
    }

    /// Upgrades it if it is of format 1, and gives it parity if that is asked for.
    pub(super) fn made_ready(
        mut self,
        context: WriteContext,
        store: &dyn Store,
        mode: Mode,
    ) -> Result<Self> {
        let WriteContext { archive: path, options, settings, reporter } = context;
        settings.refuse_cautions(path, reporter)?;
        let cipher = self.reader.unpacker.cipher.clone();
        let open_again = |cipher: Option<Cipher>| {
            let claim = settings.patiently(|| store.claim(Intent::Change))?;
            let claim = claim
                .ok_or_else(errors::not_found)
                .context("open", store::without_secrets(path))?;
            let reader =
                Reader::again(RawArchive::new(path, claim.bytes()?), cipher, &settings.password)?;
            encryption::check_for_adding(&reader, options, settings)?;
            if let Some(cipher) = &reader.unpacker.cipher {
                key_trust::check(&reader.unpacker, &cipher.keyring, path, settings)?;
            }
            Self::new(claim, reader, context, mode)
        };
        if self.reader.unpacker.is_format_1() {
            let Self { claim, reader } = self;
            upgrade::convert(LockedArchive {
                claim,
                reader,
                refusal: upgrade::REFUSAL,
                settings,
                reporter,
            })?;
            self = open_again(cipher.clone())?;
        }
        if let Some(percent @ 1..) =
            options.recovery.filter(|_| protect::is_due(&self.reader.unpacker))
        {
            let Self { claim, reader } = self;
            let frames = Frames::open(reader.unpacker.raw.clone().with_lookup(Lookup::Exact))?;
            let compacted = protect::protect(&frames, claim, percent, settings, reporter)?;
            drop((frames, reader));
            compacted.map_or(Ok(()), |mut compacted| compacted.publish())?;
            self = open_again(cipher)?;
        }
        Ok(self)
    }
}
