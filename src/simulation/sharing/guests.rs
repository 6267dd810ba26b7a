//! Holders who come and go, beside the one whose password all jobs use.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::job::{ARCHIVE, Command, GUESTS, Guest, Job, Outcome, Site};
use crate::Password;
use crate::archive::crypto::cipher::Cipher;
use crate::archive::frames::stored::Frames;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::reader::Reader;
use crate::format::frame::FrameId;
use crate::store::memory::Client;

/// What is known of the archive's guests.
#[derive(Clone, Default)]
pub(super) struct Guests {
    /// The data keys that each has got.
    present: BTreeMap<Guest, Cipher>,
    /// Those that removed guests have kept, each with the highest serial that there was once the removal showed.
    kept: Vec<(Cipher, FrameId)>,
}

impl Guests {
    pub(super) fn has(&self, guest: Guest) -> bool {
        self.present.contains_key(&guest)
    }

    /// The rules: the holders change only as they were told to, and do so if that was reported. Each can open the archive, and
    /// none who has left can open one that is newer.
    pub(super) fn check(&mut self, site: &Site, jobs: &[Job], outcomes: &[Outcome]) {
        let open = |password: &Password| Reader::open(Path::new(ARCHIVE), password).ok();
        let check = || {
            let Some(Reader { unpacker, .. }) = open(&site.settings.password) else { return };
            let names =
                unpacker.cipher.iter().flat_map(|it| it.keyring.holders()).map(|it| it.name);
            let names = BTreeSet::from_iter(names);
            let named = || unpacker.index.in_order().filter(|it| it.name.kind.is_named());
            for guest in GUESTS {
                let (was_in, is_in) = (self.has(guest), names.contains(&guest.name()));
                let changes =
                    jobs.iter().zip(outcomes).filter_map(|(job, outcome)| match job.command {
                        Command::Key { guest: own, adds } if own == guest => {
                            Some((adds, outcome.result.is_ok()))
                        }
                        _ => None,
                    });
                let (told, undone) = (
                    changes.clone().any(|it| it.0 == is_in),
                    changes.clone().any(|it| it == (!is_in, true)),
                );
                assert!(
                    told || (was_in == is_in && !undone),
                    "{guest:?} has come or gone unbidden"
                );
                let cipher =
                    open(&guest.secret()).and_then(|reader| reader.unpacker.cipher.clone());
                assert_eq!(cipher.is_some(), is_in, "the list is wrong about {guest:?}");
                let before = match cipher {
                    Some(cipher) => self.present.insert(guest, cipher),
                    None => self.present.remove(&guest),
                };
                let newest = named().map(|it| it.name.id).max().unwrap_or_default();
                self.kept.extend(before.filter(|_| !is_in).map(|cipher| (cipher, newest)));
            }
            for (cipher, newest) in &self.kept {
                let theirs = Unpacker::new(
                    Frames::open(unpacker.raw.clone()).unwrap(),
                    Some(cipher.clone()),
                );
                let mut later = named().filter(|it| it.name.id.serial() > newest.serial());
                assert!(
                    later.all(|it| theirs.body_of(&it).unwrap().is_err()),
                    "a guest who has left reads on"
                );
            }
        };
        Client { server: site.server.clone(), ..Client::default() }.run(check);
    }
}
