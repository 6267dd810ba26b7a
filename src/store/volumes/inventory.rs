//! Works out from a folder's listing which generation is the archive and which files are dead, as
//! `format-spec/volumes.md` describes.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind::{InvalidData, NotFound};
use std::io::{self};

use super::head::Head;
use super::listing::{Listing, is_undone_by};
use super::names::{FileName, GenerationId};
use super::v1;
use crate::format::packs::ledger::{PackName, WriterId};
use crate::store::objects::Objects;

/// How often the folder is listed while it seems to be changing.
const LISTINGS: usize = 5;

/// What is at an archive's place.
#[derive(Debug, Default)]
pub(super) struct Inventory {
    pub(super) listing: Listing,
    pub(super) current: Option<Generation>,
    /// A message for each sign that `current` may not be the newest. Nothing may be written then.
    pub(super) doubts: Vec<String>,
    /// The generations whose creators have not made the switch.
    pub(super) pending: Vec<GenerationId>,
    /// The files that can never be part of the archive again.
    pub(super) dead: Vec<FileName>,
    /// The generations of format 1 that have been upgraded, and are still there.
    pub(super) upgraded: Vec<GenerationId>,
    /// The earlier writers of which the one that holds the folder knows that they have stopped.
    pub(super) ended: BTreeSet<WriterId>,
}

#[derive(Debug, Clone)]
pub(super) struct Generation {
    pub(super) id: GenerationId,
    /// Whether its head is there. That may still be damaged.
    pub(super) has_head: bool,
    pub(super) head: Option<Head>,
    /// All about it, if it is of format 1.
    pub(super) old: Option<v1::generation::Generation>,
    /// How many volumes its creator has written, and how many others have.
    volumes: (u64, u64),
    /// Whether it has a volume or a head that no undo mark covers.
    is_lasting: bool,
}

impl Generation {
    fn new(id: GenerationId) -> Self {
        Self { id, has_head: false, head: None, old: None, volumes: (0, 0), is_lasting: false }
    }

    pub(super) fn volume_size(&self) -> Option<u64> {
        let old = || Some(self.old.as_ref()?.head?.volume_size);
        self.head.map(|head| head.volume_size).or_else(old)
    }

    fn replaces(&self, other: GenerationId) -> bool {
        self.head.is_some_and(|head| head.replaces == Some(other))
    }

    fn upgrades(&self, other: &Self) -> bool {
        let length = other.old.as_ref().map(|old| old.length());
        self.replaces(other.id) && self.head.map(|head| head.upgrades) == length && length > Some(0)
    }

    /// Whether a mirror has yet to get some of the volumes that it was created with.
    fn is_half_there(&self) -> bool {
        self.volumes.1 == 0 && self.head.is_some_and(|head| self.volumes.0 < head.volumes)
    }
}

impl Inventory {
    /// Lists the folder. A listing is not atomic, so while a writer is at work or anything is amiss, it is believed
    /// only if two in a row agree.
    pub(super) fn take(objects: &dyn Objects) -> io::Result<Self> {
        Self::take_after(None, objects)
    }

    /// The same for a caller that has a listing already. One that differs from that is not believed either.
    pub(super) fn take_after(
        mut before: Option<Listing>,
        objects: &dyn Objects,
    ) -> io::Result<Self> {
        for _ in 1..LISTINGS {
            let listing = Listing::take(objects)?;
            let is_stable = before.map(|before| before.has_the_content_of(&listing));
            match Self::of(listing.clone(), objects) {
                Ok(inventory) if is_stable.unwrap_or_else(|| inventory.is_calm()) => {
                    return Ok(inventory);
                }
                Err(error) if ![NotFound, InvalidData].contains(&error.kind()) => {
                    return Err(error);
                }
                _ => before = Some(listing),
            }
        }
        Self::of(Listing::take(objects)?, objects)
    }

    fn is_calm(&self) -> bool {
        let is_sound = |it: &Generation| {
            it.has_head && it.old.as_ref().is_none_or(|old| old.flaws().is_empty())
        };
        self.doubts.is_empty()
            && self.listing.live_writers().is_empty()
            && self.current.as_ref().is_none_or(is_sound)
    }

    pub(super) fn of(listing: Listing, objects: &dyn Objects) -> io::Result<Self> {
        let (all, open) = (generations(&listing, objects)?, listing.open_writers());
        // A writer that was overtaken can deliver files of a generation that is lower than the current one.
        let is_outrun = |each: &Generation| {
            !each.is_lasting
                && all.iter().any(|it| it.is_lasting && it.has_head && !it.replaces(each.id))
        };
        let (outrun, all): (Vec<_>, Vec<_>) = all.iter().cloned().partition(is_outrun);
        let is_pending = |(index, each): &(usize, &Generation)| {
            let (creator, lower) = (each.id.creator, &all[..*index]);
            let awaits_the_switch = !each.has_head || lower.iter().any(|it| it.has_head);
            !lower.is_empty()
                && each.old.is_none()
                && each.volumes.1 == 0
                && (listing.has(FileName::Undo(PackName { serial: 0, writer: creator }))
                    || (open.contains(&creator) && awaits_the_switch))
        };
        let pending =
            Vec::from_iter(all.iter().enumerate().filter(is_pending).map(|(_, each)| each.id));
        let others = Vec::from_iter(all.iter().filter(|each| !pending.contains(&each.id)));
        let upgraded =
            |old: &&Generation| others.iter().any(|new| new.upgrades(old) && !new.is_half_there());
        let (upgraded, others): (Vec<_>, Vec<_>) = others.iter().copied().partition(upgraded);
        let upgraded = upgraded.iter().map(|it| it.id).collect();
        let Some(mut current) = others.iter().find(|each| each.has_head).or(others.last()).copied()
        else {
            return Ok(Self { listing, ..Self::default() });
        };
        if let Some(old) =
            others.iter().find(|old| current.is_half_there() && current.replaces(old.id))
        {
            current = old;
        }
        let is_replaced = |old: GenerationId| {
            let has_head = all.iter().any(|each| each.id == old && each.has_head);
            current.replaces(old) && !has_head
        };
        let is_dead = |name: &FileName| {
            name.generation().is_some_and(|id| {
                pending.contains(&id) || is_replaced(id) || outrun.iter().any(|it| it.id == id)
            })
        };
        let dead = Vec::from_iter(listing.names().filter(is_dead));
        let is_rival = |each: &&&Generation| {
            let is_fragment = each
                .old
                .as_ref()
                .is_some_and(|old| !each.has_head && !old.volumes.contains_key(&0));
            each.id != current.id && !is_replaced(each.id) && !is_fragment
        };
        let rivals = others.iter().filter(is_rival).map(|rival| {
            format!(
                "the files {}* in it are of another archive or of another state of this one, and may be newer than {}*; \
                 finish copying them, or move one of the two sets out of the folder, with its .head file",
                rival.id, current.id
            )
        });
        let doubts = rivals.chain(current.old.iter().flat_map(|old| old.doubts.clone())).collect();
        Ok(Self {
            current: Some(current.clone()),
            listing,
            doubts,
            pending,
            dead,
            upgraded,
            ..Self::default()
        })
    }

    pub(super) fn has_archive(&self) -> bool {
        self.current.is_some() || self.listing.file.is_some()
    }

    pub(super) fn current_id(&self) -> Option<GenerationId> {
        self.current.as_ref().map(|current| current.id)
    }
}

/// All generations, lowest first. Of format 1, only the one that counts.
fn generations(listing: &Listing, objects: &dyn Objects) -> io::Result<Vec<Generation>> {
    let (mut all, marks) = (BTreeMap::new(), listing.undo_marks());
    for (name, object) in &listing.files {
        let (FileName::Volume(id, ..) | FileName::Head(id)) = *name else { continue };
        let generation = all.entry(id).or_insert_with(|| Generation::new(id));
        let pack = if let FileName::Volume(_, pack, _) = *name {
            pack
        } else {
            PackName { serial: 0, writer: id.creator }
        };
        generation.is_lasting |= !marks.iter().any(|first| is_undone_by(pack, *first));
        match *name {
            FileName::Volume(_, pack, _) if pack.writer == id.creator => generation.volumes.0 += 1,
            FileName::Volume(..) => generation.volumes.1 += 1,
            _ => {
                let mut bytes = vec![0; object.size.min(Head::LONGEST) as usize];
                if !bytes.is_empty() {
                    objects.read(object, &mut bytes, 0)?;
                }
                generation.head = Head::decode(&bytes).filter(|head| head.generation == id);
                generation.has_head = true;
            }
        }
    }
    if let Some(old) = v1::inventory::current(listing, objects)? {
        let has_head = listing.names().any(|name| matches!(name, FileName::OldHead(_)));
        all.entry(old.id).or_insert(Generation {
            has_head,
            old: Some(old.clone()),
            is_lasting: true,
            ..Generation::new(old.id)
        });
    }
    Ok(all.into_values().collect())
}
