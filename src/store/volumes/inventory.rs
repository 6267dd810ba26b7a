//! Works out from a folder's listing which generation is the archive and which files are dead, as
//! `format-spec/volumes.md` describes.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind::{InvalidData, NotFound};
use std::io::{self};

use super::generation::{Generation, Volumes, read_head};
use super::names::{DEFAULT_VOLUME, FileName, GenerationId, Head};
use crate::store::objects::{Object, Objects, PlaceContents};

/// How often the folder is listed while it seems to be changing.
const LISTINGS: usize = 5;

/// What is at an archive's place.
#[derive(Debug, Default)]
pub(super) struct Inventory {
    /// An archive that is one file.
    pub(super) file: Option<Object>,
    pub(super) current: Option<Generation>,
    /// All of lzar's files, in order.
    names: Vec<FileName>,
    /// Whether there are files that have nothing to do with an archive.
    pub(super) has_others: bool,
    /// A message if it is uncertain which generation is the newest. Nothing may be written then.
    pub(super) conflict: Option<String>,
    /// The generations that can never become current again, each with the offset of its seal if it has
    /// one.
    dead: BTreeMap<GenerationId, Option<u64>>,
    /// The generations of which only some later volumes exist, for no known reason.
    pub(super) fragments: Vec<GenerationId>,
}

/// The files of a listing, by their kinds.
#[derive(Default)]
struct FilesByKind<'a> {
    volumes: BTreeMap<GenerationId, Volumes>,
    heads: BTreeMap<u32, &'a Object>,
    drafts: BTreeSet<GenerationId>,
}

impl FilesByKind<'_> {
    fn generation(&self, id: GenerationId, head: Option<Head>) -> Generation {
        Generation::new(id, self.volumes.get(&id).cloned().unwrap_or_default(), head)
    }

    /// None if it is missing or damaged.
    fn head(&self, count: u32, objects: &dyn Objects) -> io::Result<Option<Head>> {
        let head = self.heads.get(&count).map(|file| read_head(file, objects)).transpose()?;
        Ok(head.flatten().filter(|head| head.generation.count == count))
    }

    fn by_head(&self, count: u32, objects: &dyn Objects) -> io::Result<Generation> {
        let head = self.head(count, objects)?;
        let candidates = self.volumes.keys().copied().filter(|id| id.count == count);
        let best_guess = candidates.max_by_key(|id| (!self.drafts.contains(id), *id));
        let id = head.map(|head| head.generation).or(best_guess);
        Ok(self.generation(id.unwrap_or(GenerationId { count, tag: 0 }), head))
    }

    /// The generation that is the archive, unless it has a seal.
    fn newest(&self, objects: &dyn Objects) -> io::Result<Option<Generation>> {
        let has_volumes = |count: &&u32| self.volumes.keys().any(|id| id.count == **count);
        if let Some(count) = self.heads.keys().rfind(has_volumes) {
            return self.by_head(*count, objects).map(Some);
        }
        // A draft mark is removed only after the switch, so without the head a marked generation may be
        // complete. A later one may really be unfinished, so the lowest marked one is taken.
        let (marked, unmarked): (Vec<_>, Vec<_>) =
            self.volumes.keys().copied().partition(|id| self.drafts.contains(id));
        for id in unmarked.into_iter().rev().chain(marked) {
            let mut found = self.generation(id, None);
            if !self.drafts.contains(&id) || id.count > 1 {
                return Ok(Some(found));
            }
            if id.count == 1 && found.seems_finished(objects)? {
                let sizes = found.volumes.values().rev().skip(1).map(|volume| volume.size);
                let volume_size = sizes.max().unwrap_or(DEFAULT_VOLUME);
                found.head = Some(Head { generation: id, volume_size, length: found.length() });
                found.lacks_its_head_file = true;
                return Ok(Some(found));
            }
        }
        self.heads.keys().next_back().map(|count| self.by_head(*count, objects)).transpose()
    }
}

impl Inventory {
    /// Lists the folder. A listing is not atomic, so a flaw is believed only if two listings in a row
    /// agree.
    pub(super) fn take(objects: &dyn Objects) -> io::Result<Self> {
        let (mut before, mut listings) = (None, 0);
        loop {
            let mut listed = match objects.contents()? {
                PlaceContents::File(file) => {
                    return Ok(Self { file: Some(file), ..Self::default() });
                }
                PlaceContents::Folder(listed) => listed,
            };
            listed.sort();
            listings += 1;
            let is_final = listings == LISTINGS || before.as_ref() == Some(&listed);
            let is_sound =
                |current: &Generation| current.head.is_some() && current.flaws().is_empty();
            match Self::of(&listed, objects) {
                Ok(inventory) if inventory.current.as_ref().is_none_or(is_sound) => {
                    return Ok(inventory);
                }
                Err(error) if ![NotFound, InvalidData].contains(&error.kind()) => {
                    return Err(error);
                }
                doubtful if is_final => return doubtful,
                _ => before = Some(listed),
            }
        }
    }

    fn of(listed: &[Object], objects: &dyn Objects) -> io::Result<Self> {
        let (mut inventory, mut files) = (Self::default(), FilesByKind::default());
        for object in listed {
            let name = FileName::parse(&object.name);
            match name {
                Some(FileName::Volume(id, start)) => {
                    drop(files.volumes.entry(id).or_default().insert(start, object.clone()))
                }
                Some(FileName::Head(count)) => drop(files.heads.insert(count, object)),
                Some(FileName::Draft(id)) => drop(files.drafts.insert(id)),
                Some(FileName::Temporary(..)) => {}
                None => {
                    inventory.has_others |=
                        !object.name.starts_with('.') && object.name != "lost+found"
                }
            }
            inventory.names.extend(name);
        }
        inventory.names.sort();
        let Some(mut current) = files.newest(objects)? else { return Ok(inventory) };
        let mut early = None;
        while let Some(next) = current.seal(objects)? {
            if !files.volumes.contains_key(&next.generation) {
                early = current.volumes.pop_last().map(|(_, seal)| seal.name);
                break;
            }
            current = files.generation(next.generation, Some(next));
            current.lacks_its_head_file = true;
        }
        let last_head =
            files.heads.last_key_value().filter(|(count, _)| **count > current.id.count);
        let early = early.or(last_head.map(|(_, head)| head.name.clone()));
        let conflicts = Vec::from_iter(early.map(|name| {
            format!(
                "{name} says that it was rewritten, but the new volumes are not here, so this is an earlier state; finish copying them"
            )
        }).into_iter().chain(inventory.classify_others(&files, &mut current, objects)?));
        inventory.conflict = conflicts.first().cloned();
        current.doubts.extend(conflicts);
        if current.head.is_none() {
            current.warnings.push(format!(
                "{} is missing or damaged, so the loss of the last volumes could go unnoticed; pruning writes a new one",
                FileName::Head(current.id.count)
            ));
        }
        Ok(Self { current: Some(current), ..inventory })
    }

    /// Classifies the generations other than `current`. Returns a message for each that may be another
    /// archive.
    fn classify_others(
        &mut self,
        files: &FilesByKind,
        current: &mut Generation,
        objects: &dyn Objects,
    ) -> io::Result<Vec<String>> {
        let (own, has_flaws, mut conflicts) = (current.id, !current.flaws().is_empty(), Vec::new());
        // Newest first, since a seal proves something only if the generation that it names was once
        // current.
        for id in files.volumes.keys().rev().copied().filter(|id| *id != own) {
            let other = files.generation(id, None);
            let seal = if id.count < own.count { other.seal(objects)? } else { None };
            let has_counted = |next: GenerationId| {
                next == own || self.dead.get(&next).is_some_and(Option::is_some)
            };
            let has_start = other.volumes.contains_key(&0);
            let has_head = id.count != own.count && files.heads.contains_key(&id.count);
            if seal
                .is_some_and(|seal| has_counted(seal.generation) || files.volumes[&id].len() == 1)
            {
                self.dead.insert(id, other.volumes.keys().next_back().copied());
                current.doubts.extend(
                    (has_flaws && has_start)
                        .then(|| format!("the volumes {id}-*.vol hold an earlier state of it")),
                );
            } else if files.drafts.contains(&id)
                && (!has_head
                    || files.head(id.count, objects)?.is_some_and(|head| head.generation != id))
            {
                self.dead.extend((id.count <= own.count).then_some((id, None)));
            } else if has_start || has_head || other.volumes.contains_key(&current.length()) {
                conflicts.push(format!(
                    "the files {id}-*.vol in it are of another archive or of another state of this one, and may be \
                     newer than {own}-*.vol; move one of the two sets out of the folder, with its .head file"
                ));
            } else {
                self.fragments.push(id);
                current.warnings.push(format!(
                    "the files {id}-*.vol in it belong to no whole archive, and are left alone"
                ));
            }
        }
        Ok(conflicts)
    }

    pub(super) fn has_archive(&self) -> bool {
        self.current.is_some() || self.file.is_some()
    }

    pub(super) fn current_id(&self) -> Option<GenerationId> {
        self.current.as_ref().map(|current| current.id)
    }

    /// The files that the current generation has made obsolete.
    pub(super) fn outdated(&self) -> impl Iterator<Item = FileName> {
        let current = self.current_id().map_or(0, |id| id.count);
        self.names.iter().copied().filter(move |name| match *name {
            FileName::Volume(id, _) => self.dead.contains_key(&id),
            FileName::Draft(id) => id.count <= current,
            FileName::Head(count) => count < current,
            FileName::Temporary(..) => false,
        })
    }

    /// Whether this file proves that others are dead, and so must be removed after them.
    pub(super) fn is_proof(&self, name: &FileName) -> bool {
        match *name {
            FileName::Volume(id, start) => self.dead.get(&id) == Some(&Some(start)),
            name => matches!(name, FileName::Draft(_)),
        }
    }

    pub(super) fn has(&self, name: &FileName) -> bool {
        self.names.binary_search(name).is_ok()
    }

    /// The files of other writers that were active at the time of this listing. Those writers cannot
    /// succeed once the caller has changed the archive.
    pub(super) fn unfinished(&self) -> Vec<FileName> {
        let is_later =
            |id: GenerationId| Some(id.count) > self.current_id().map(|current| current.count);
        let is_draft = |id: GenerationId| is_later(id) && self.has(&FileName::Draft(id));
        let is_unfinished = |name: &FileName| match *name {
            FileName::Volume(id, _) | FileName::Draft(id) => is_draft(id),
            FileName::Head(_) => false,
            FileName::Temporary(..) => true,
        };
        self.names.iter().copied().filter(is_unfinished).collect()
    }
}
