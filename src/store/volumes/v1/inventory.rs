//! Works out from a folder's listing which generation is the archive, as `format-spec/format-1/volumes.md` describes.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use super::generation::{Generation, read_head};
use super::head::Head;
use crate::store::objects::{Object, Objects};
use crate::store::volumes::joining::Volumes;
use crate::store::volumes::listing::Listing;
use crate::store::volumes::names::{DEFAULT_VOLUME, FileName, GenerationId};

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
        Ok(self.generation(id.unwrap_or(GenerationId { count, creator: Default::default() }), head))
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
                return Ok(Some(found));
            }
        }
        self.heads.keys().next_back().map(|count| self.by_head(*count, objects)).transpose()
    }
}

/// The generation that is the archive, with all doubts about that.
pub(in crate::store::volumes) fn current(
    listing: &Listing,
    objects: &dyn Objects,
) -> io::Result<Option<Generation>> {
    let mut files = FilesByKind::default();
    for (name, object) in &listing.files {
        match *name {
            FileName::OldVolume(id, start) => {
                drop(files.volumes.entry(id).or_default().insert(start, object.clone()))
            }
            FileName::OldHead(count) => drop(files.heads.insert(count, object)),
            FileName::OldDraft(id) => drop(files.drafts.insert(id)),
            _ => {}
        }
    }
    let Some(mut current) = files.newest(objects)? else { return Ok(None) };
    let mut early = None;
    while let Some(next) = current.seal(objects)? {
        if !files.volumes.contains_key(&next.generation) {
            early = current.volumes.pop_last().map(|(_, seal)| seal.name);
            break;
        }
        current = files.generation(next.generation, Some(next));
    }
    let last_head = files.heads.last_key_value().filter(|(count, _)| **count > current.id.count);
    let early = early.or(last_head.map(|(_, head)| head.name.clone()));
    let conflicts = Vec::from_iter(early.map(|name| {
            format!(
                "{name} says that it was rewritten, but the new volumes are not here, so this is an earlier state; finish copying them"
            )
        }).into_iter().chain(classify_others(&files, &mut current, objects)?));
    current.doubts.extend(conflicts);
    if current.head.is_none() {
        current.warnings.push(format!(
            "{} is missing or damaged, so the loss of the last volumes could go unnoticed",
            FileName::OldHead(current.id.count)
        ));
    }
    Ok(Some(current))
}

/// Classifies the generations other than `current`. Returns a message for each that may be another
/// archive.
fn classify_others(
    files: &FilesByKind,
    current: &mut Generation,
    objects: &dyn Objects,
) -> io::Result<Vec<String>> {
    let (own, has_flaws, mut conflicts) = (current.id, !current.flaws().is_empty(), Vec::new());
    let mut replaced = Vec::new();
    // Newest first, since a seal proves something only if the generation that it names was once
    // current.
    for id in files.volumes.keys().rev().copied().filter(|id| *id != own) {
        let other = files.generation(id, None);
        let seal = if id.count < own.count { other.seal(objects)? } else { None };
        let has_counted = |next: GenerationId| next == own || replaced.contains(&next);
        let has_start = other.volumes.contains_key(&0);
        let has_head = id.count != own.count && files.heads.contains_key(&id.count);
        if seal.is_some_and(|seal| has_counted(seal.generation) || files.volumes[&id].len() == 1) {
            replaced.push(id);
            current.doubts.extend(
                (has_flaws && has_start)
                    .then(|| format!("the volumes {id}-*.vol hold an earlier state of it")),
            );
        } else if files.drafts.contains(&id)
            && (!has_head
                || files.head(id.count, objects)?.is_some_and(|head| head.generation != id))
        {
            // Its writer did not finish it.
        } else if has_start || has_head || other.volumes.contains_key(&current.length()) {
            conflicts.push(format!(
                    "the files {id}-*.vol in it are of another archive or of another state of this one, and may be \
                     newer than {own}-*.vol; move one of the two sets out of the folder, with its .head file"
                ));
        } else {
            current.warnings.push(format!(
                "the files {id}-*.vol in it belong to no whole archive, and are left alone"
            ));
        }
    }
    Ok(conflicts)
}
