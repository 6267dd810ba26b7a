//! Who may read a plain archive: only those who may read everything in it.

use std::collections::BTreeSet;

use super::survey::Survey;
use crate::common::metadata::{Attribute, EntryKind, Metadata};
use crate::common::name;
use crate::disk::inputs::Inputs;
use crate::platform::status::Status;
use crate::store::Audience;

/// A folder gives away its names to those who may list it, and its files to those who may enter it.
fn of(kind: Option<EntryKind>, mode: u16, gid: u32, attributes: &[Attribute]) -> Audience {
    let by_mode = match kind {
        Some(EntryKind::File) => Audience::of(mode, gid),
        Some(EntryKind::Directory) => Audience::of(mode, gid).and(Audience::of_folder(mode, gid)),
        _ => return Audience::Everyone,
    };
    by_mode.and(Audience::of_attributes(attributes))
}

pub(super) fn of_entry(kind: EntryKind, metadata: &Metadata) -> Audience {
    of(Some(kind), metadata.mode, metadata.owner.gid, &metadata.attributes)
}

/// For all that a run is to store, short of the ACLs of files, which are read with their content.
/// The folders that lead to an input count as far as its name has them.
pub(super) fn of_survey(survey: &Survey, inputs: &Inputs) -> Audience {
    if survey.streamed().next().is_some() {
        return Audience::Owner;
    }
    let found = survey.listing.found.iter().map(|found| {
        let attributes = found.details.as_ref().and_then(|details| details.attributes.as_deref());
        of(found.status.kind, found.status.mode, found.status.gid, attributes.unwrap_or_default())
    });
    let mut leading = BTreeSet::new();
    for input in &inputs.list {
        let start = name::normalize_path(&input.path).1;
        name::lineage(&input.name).skip(1).all(|above| leading.insert((start, above)));
    }
    let leading = leading.into_iter().map(|(start, above)| {
        let status = Status::of_path(&inputs.place(&[start, above].concat()));
        status.map_or(Audience::Owner, |status| Audience::of_folder(status.mode, status.gid))
    });
    found.chain(leading).fold(Audience::Everyone, Audience::and)
}
