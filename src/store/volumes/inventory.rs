//! Makes out from a folder's files which generation is the archive, as `format-spec/volumes.md` says.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use super::names::{FileName, GenerationId, Head};
use crate::store::objects::{Object, Objects, Sight};

/// How often the folder is listed while it seems to be changing.
const LISTINGS: usize = 5;

#[derive(Debug, Clone)]
pub(super) struct Generation {
    pub(super) id: GenerationId,
    /// By the offsets at which they begin.
    pub(super) volumes: BTreeMap<u64, Object>,
    /// None if it is lost or damaged.
    pub(super) head: Option<Head>,
    /// Whether only the seal of the generation before says that this one counts.
    pub(super) lacks_its_head_file: bool,
    /// A seal at its end that names a generation of which nothing is here.
    pub(super) idle_seal: Option<String>,
    pub(super) oddities: Vec<String>,
}

impl Generation {
    pub(super) fn length(&self) -> u64 {
        let last = self
            .volumes
            .last_key_value()
            .map_or(0, |(start, last)| start.saturating_add(last.size));
        last.max(self.head.map_or(0, |head| head.length))
    }

    /// Words for each place where one volume does not end where the next begins.
    pub(super) fn flaws(&self) -> Vec<String> {
        let (mut end, mut flaws) = (0, Vec::new());
        let volumes = self.volumes.iter().map(|(start, volume)| (*start, volume.size));
        let mut previous = 0;
        for (start, size) in volumes.chain([(self.length(), 0)]) {
            let name = |offset| FileName::Volume(self.id, offset);
            if start > end {
                let doubt = if end > 0 { ", or the one before it is cut short" } else { "" };
                flaws.push(format!(
                    "the volume {} is missing{doubt}, which leaves a hole of {} bytes",
                    name(end),
                    start - end
                ));
            } else if start < end {
                flaws.push(format!(
                    "the volume {} is {} bytes too long",
                    name(previous),
                    end - start
                ));
            }
            (previous, end) = (start, start.saturating_add(size));
        }
        let empty = self.volumes.values().filter(|volume| volume.size == 0);
        flaws.extend(empty.map(|volume| format!("the volume {} is empty", volume.name)));
        flaws
    }
}

/// What is at an archive's place.
#[derive(Debug, Default)]
pub(super) struct Inventory {
    /// An archive that is one file.
    pub(super) file: Option<Object>,
    pub(super) current: Option<Generation>,
    /// All of lzar's files.
    names: Vec<FileName>,
    /// Whether there are files that have nothing to do with an archive.
    pub(super) has_others: bool,
    /// A generation of the current one's count that is not marked as unfinished. Two archives whose files
    /// were copied into one folder look like this.
    pub(super) stranger: Option<GenerationId>,
}

impl Inventory {
    /// A listing is not the state of one moment, so a flaw counts only once two in a row show it.
    pub(super) fn take(objects: &dyn Objects) -> io::Result<Self> {
        let (mut before, mut listings) = (None, 0);
        loop {
            let mut listed = match objects.look()? {
                Sight::File(file) => return Ok(Self { file: Some(file), ..Self::default() }),
                Sight::Folder(listed) => listed,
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
                Err(error)
                    if !matches!(
                        error.kind(),
                        io::ErrorKind::NotFound | io::ErrorKind::InvalidData
                    ) =>
                {
                    return Err(error);
                }
                doubtful if is_final => return doubtful,
                _ => before = Some(listed),
            }
        }
    }

    fn of(listed: &[Object], objects: &dyn Objects) -> io::Result<Self> {
        let (mut inventory, mut heads, mut drafts) =
            (Self::default(), BTreeMap::new(), BTreeSet::new());
        let mut volumes: BTreeMap<GenerationId, BTreeMap<u64, Object>> = BTreeMap::new();
        for object in listed {
            let name = FileName::parse(&object.name);
            match name {
                Some(FileName::Volume(id, start)) => {
                    drop(volumes.entry(id).or_default().insert(start, object.clone()))
                }
                Some(FileName::Head(count)) => drop(heads.insert(count, object)),
                Some(FileName::Draft(id)) => drop(drafts.insert(id)),
                Some(FileName::Temporary(..)) => {}
                None => {
                    inventory.has_others |=
                        !object.name.starts_with('.') && object.name != "lost+found"
                }
            }
            inventory.names.extend(name);
        }
        let count = heads.last_key_value().map(|(count, _)| *count);
        let head =
            heads.last_key_value().map(|(_, file)| read_head(file, objects)).transpose()?.flatten();
        let head = head.filter(|head| Some(head.generation.count) == count);
        let is_candidate =
            |id: &&GenerationId| count.map_or(!drafts.contains(id), |count| id.count == count);
        let best_guess = volumes
            .keys()
            .filter(is_candidate)
            .max_by_key(|id| (!drafts.contains(id), **id))
            .copied();
        let nothing_left = count.map(|count| GenerationId { count, tag: 0 });
        let Some(id) = head.map(|head| head.generation).or(best_guess).or(nothing_left) else {
            return Ok(inventory);
        };
        let mut current = Generation {
            id,
            volumes: volumes.remove(&id).unwrap_or_default(),
            head,
            lacks_its_head_file: false,
            idle_seal: None,
            oddities: Vec::new(),
        };
        while let Some(last) = current.volumes.last_entry()
            && let Some(next) = read_head(last.get(), objects)?
                .filter(|next| next.generation.count > current.id.count)
        {
            let Some(volumes) = volumes.remove(&next.generation) else {
                current.idle_seal = Some(last.remove().name);
                break;
            };
            current = Generation {
                id: next.generation,
                volumes,
                head: Some(next),
                lacks_its_head_file: true,
                idle_seal: None,
                oddities: Vec::new(),
            };
        }
        let is_a_stranger = |(id, volumes): &(&GenerationId, &BTreeMap<u64, Object>)| {
            id.count == current.id.count && !drafts.contains(id) && volumes.contains_key(&0)
        };
        let stranger = volumes.iter().find(is_a_stranger).map(|(id, _)| *id);
        current.oddities.extend(stranger.map(about_a_stranger));
        current.oddities.extend(current.head.is_none().then(|| {
format!("{} is missing or damaged, so the loss of the last volumes could go unnoticed; pruning writes a new one", FileName::Head(current.id.count))
}));
        Ok(Self { current: Some(current), stranger, ..inventory })
    }

    pub(super) fn current_id(&self) -> Option<GenerationId> {
        self.current.as_ref().map(|current| current.id)
    }

    /// The files of the generations that `winner`, which has its head, has put out of use for good.
    pub(super) fn outdated_by(&self, winner: GenerationId) -> impl Iterator<Item = FileName> {
        self.names.iter().copied().filter(move |name| match *name {
            FileName::Volume(id, _) => {
                id.count <= winner.count && id != winner && Some(id) != self.stranger
            }
            FileName::Draft(id) => id.count <= winner.count,
            FileName::Head(count) => count < winner.count,
            FileName::Temporary(..) => false,
        })
    }

    /// The files of writers that were at work when this was taken. None of those can succeed once
    /// the taker has changed the archive.
    pub(super) fn unfinished(&self) -> Vec<FileName> {
        let is_later =
            |id: GenerationId| Some(id.count) > self.current_id().map(|current| current.count);
        let is_draft = |id: GenerationId| is_later(id) && self.names.contains(&FileName::Draft(id));
        let is_unfinished = |name: &FileName| match *name {
            FileName::Volume(id, _) | FileName::Draft(id) => is_draft(id),
            FileName::Head(_) => false,
            FileName::Temporary(..) => true,
        };
        self.names.iter().copied().filter(is_unfinished).collect()
    }
}

pub(super) fn about_a_stranger(id: GenerationId) -> String {
    format!(
        "the files {id}-*.vol in it are of another archive, or of another process that is writing; move them out of the folder"
    )
}

/// None if `file` is not the text of a head.
fn read_head(file: &Object, objects: &dyn Objects) -> io::Result<Option<Head>> {
    if file.size != Head::LENGTH {
        return Ok(None);
    }
    let mut bytes = [0; Head::LENGTH as usize];
    objects.read(file, &mut bytes, 0).map(|()| Head::decode(&bytes))
}
