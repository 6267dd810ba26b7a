//! One writer's time in a folder: its claims, the files that it has created, and what it leaves when it ends.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use super::file_ops;
use super::presence::{self, Presence};
use crate::common::random::random;
use crate::common::threads::pool::lock;
use crate::disk::cleanup::Undo;
use crate::format::packs::ledger::{PackName, WriterId};
use crate::store::interface::concurrent_change;
use crate::store::objects::{Objects, Writing};
use crate::store::volumes::listing::Listing;
use crate::store::volumes::names::FileName;

/// A claim on a folder. Dropping it undoes what has not been [kept](Footprint::keep), and ends the claim.
pub(in crate::store::volumes) struct Tenure {
    pub(super) footprint: Footprint,
    presence: Option<Presence>,
    /// Only a local folder is tidied after a signal too, since the process then ends too soon to wait for a server.
    _on_signal: Option<Undo>,
}

/// The files of one writer. Clones share their state.
#[derive(Clone)]
pub(super) struct Footprint {
    pub(super) objects: Arc<dyn Objects>,
    pub(super) writer: WriterId,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// The first is the one that decides whether this writer still counts.
    claims: Vec<FileName>,
    number: u64,
    /// What to remove if the write fails, oldest first.
    undoable: Vec<FileName>,
    /// The name under which it writes each volume, where it needs one.
    temporary: Option<FileName>,
    /// Whether the files that are created now stay, whatever happens.
    is_deciding: bool,
    /// Whether it leaves packs that only its claim explains.
    has_leftovers: bool,
    /// Whether it writes a generation that no other writer can have built on.
    is_replacing: bool,
    has_made_the_folder: bool,
    /// A signal can end it while the write is still running.
    has_ended: bool,
}

impl Tenure {
    /// Creates a first claim. The caller must then see that there is no other.
    pub(super) fn begin(objects: &Arc<dyn Objects>, has_made_the_folder: bool) -> io::Result<Self> {
        let (writer, state) = (
            WriterId(u64::from_le_bytes(random()?)),
            State { has_made_the_folder, ..State::default() },
        );
        let footprint =
            Footprint { objects: objects.clone(), writer, state: Arc::new(state.into()) };
        let own = footprint.clone();
        let (presence, on_signal) = match objects.local() {
            Some(_) => (None, Some(Undo::new(move || own.end()))),
            None => (Some(Presence::new(writer, move || own.renew())), None),
        };
        let tenure = Self { footprint, presence, _on_signal: on_signal };
        tenure.footprint.claim(0).map(|()| tenure)
    }
}

impl Drop for Tenure {
    fn drop(&mut self) {
        let is_remote = self.presence.take().is_some();
        if is_remote {
            self.footprint.end();
        }
    }
}

impl Footprint {
    fn state(&self) -> io::Result<MutexGuard<'_, State>> {
        Some(lock(&self.state))
            .filter(|state| !state.has_ended)
            .ok_or(io::ErrorKind::Interrupted.into())
    }

    /// Creates a claim for the snapshot with this number.
    pub(super) fn claim(&self, number: u64) -> io::Result<()> {
        let until = if self.objects.local().is_some() { 0 } else { presence::expiry() };
        let (name, mut state) =
            (FileName::Claim { writer: self.writer, number, until }, self.state()?);
        state.claims.push(name);
        state.number = number;
        drop(state);
        file_ops::mark(&*self.objects, name)
    }

    /// A failure shows when the claim is checked, if it matters at all.
    fn renew(&self) {
        let Ok((number, claims)) = self.state().map(|it| (it.number, it.claims.clone())) else {
            return;
        };
        if self.claim(number).is_ok()
            && let [_, .., last] = claims[..]
        {
            let _ = self.objects.remove(&last.to_string());
        }
    }

    pub(super) fn is_live_in(&self, listing: &Listing) -> bool {
        let first = lock(&self.state).claims.first().copied();
        first.is_some_and(|first| listing.has(first)) && !listing.has(FileName::Void(self.writer))
    }

    /// Lists the folder, and fails if another writer has overtaken this one.
    pub(super) fn check(&self) -> io::Result<Listing> {
        Some(Listing::take(&*self.objects)?)
            .filter(|now| self.is_live_in(now))
            .ok_or_else(concurrent_change)
    }

    /// To be called before a file is created.
    pub(super) fn add(&self, name: FileName) -> io::Result<()> {
        let mut state = self.state()?;
        if matches!(name, FileName::Temporary(..)) {
            state.temporary = Some(name);
        } else if !state.is_deciding {
            state.undoable.push(name);
        }
        Ok(())
    }

    pub(super) fn mark_as_replacing(&self) {
        lock(&self.state).is_replacing = true;
    }

    /// The files so far are never undone. With `is_deciding`, nor are those that follow.
    pub(super) fn keep(&self, is_deciding: bool) -> io::Result<()> {
        let mut state = self.state()?;
        state.undoable.clear();
        (state.is_deciding, state.has_leftovers, state.is_replacing) = (is_deciding, true, false);
        Ok(())
    }

    /// All that it has written is part of the archive.
    pub(super) fn succeed(&self) {
        let mut state = lock(&self.state);
        (state.has_leftovers, state.temporary) = (false, None);
    }

    /// What cannot be done now is done by the next writer, which finds the claim.
    fn end(&self) {
        let state = std::mem::replace(
            &mut *lock(&self.state),
            State { has_ended: true, ..State::default() },
        );
        let (objects, writer) = (&*self.objects, self.writer);
        let is_tidy = match self.undo(&state) {
            Ok(mark) if !state.has_leftovers => {
                let remove = |name: &FileName| objects.remove(&name.to_string());
                let removed = mark.iter().chain(state.claims.iter().rev()).try_for_each(remove);
                removed.or_else(|_| file_ops::mark(objects, FileName::Done(writer))).is_ok()
            }
            _ => {
                let _ = file_ops::mark(objects, FileName::Void(writer));
                false
            }
        };
        if is_tidy && objects.local().is_none() {
            presence::forget(writer);
        }
        if let Some(Writing::Staged(place)) =
            objects.writing().filter(|_| state.has_made_the_folder)
        {
            // It stays if anything is in it.
            let _ = place.remove_folder();
        }
    }

    /// Returns the undo mark, if it has needed one.
    fn undo(&self, state: &State) -> io::Result<Option<FileName>> {
        let objects = &*self.objects;
        state.temporary.iter().for_each(|name| drop(objects.remove(&name.to_string())));
        let serial = match state.undoable.first() {
            None => return Ok(None),
            Some(FileName::Volume(_, pack, _)) if !state.is_replacing => pack.serial,
            Some(_) => 0,
        };
        // A writer that has overtaken this one may use these packs, unless it has seen the mark.
        let mark = FileName::Undo(PackName { serial, writer: self.writer });
        file_ops::mark(objects, mark)?;
        if !state.is_replacing {
            let now = Listing::take(objects)?;
            if now.has(FileName::Void(self.writer))
                || !state.claims.first().is_some_and(|it| now.has(*it))
            {
                return Err(concurrent_change());
            }
        }
        let (volumes, heads): (Vec<FileName>, Vec<_>) =
            state.undoable.iter().rev().partition(|name| name.is_volume());
        file_ops::remove_all(objects, volumes)?;
        file_ops::remove_all(objects, heads).map(|()| Some(mark))
    }
}
