//! Gives staged files their places in the target.

use std::cell::LazyCell;
use std::fs::File;
use std::io::{self, Read};

use super::stage::{Stage, StagedId};
use crate::common::error::Result;
use crate::common::metadata::Attribute;
use crate::common::name;
use crate::common::threads::pool::with_pool;
use crate::disk::attributes::is_system_label;
use crate::disk::restore::expected::SETGID;
use crate::disk::restore::target::{Cursor, TargetFolder};
use crate::disk::source::read;
use crate::ops::extract::plan::links::ItemId;
use crate::ops::extract::plan::{Action, Item};
use crate::ops::extract::write::pipeline::{self, JOB_ENTRIES};
use crate::ops::extract::write::restorer::{Failure, Restorer};
use crate::platform::Subject;
use crate::platform::file::AtOffset;
use crate::platform::status::Status;

const PIECE: usize = 64 << 10;

/// An item, with the staged file that has its content.
pub(crate) type StagedItem<'a> = (ItemId, &'a Item<'a>, StagedId);

/// What a folder passes on to the files that are made in it, but not to those that are moved there: its group
/// if it is setgid, and labels such as SELinux's. An inherited ACL is removed anyway.
type Inherited = (Option<u32>, Vec<Attribute>);

fn inherited_from(folder: &TargetFolder) -> Option<Inherited> {
    let folder = folder.open(b"").ok()?;
    let (status, mut labels) =
        (Status::of(&folder).ok()?, Subject::Open(&folder).attributes().ok()?.into_vec());
    labels.retain(|attribute| is_system_label(&attribute.name));
    Some(((status.mode & SETGID != 0).then_some(status.gid), labels))
}

impl Stage {
    /// Creates or compares each of the files.
    pub(crate) fn place(&self, files: Vec<StagedItem>, restorer: &Restorer) -> Result<()> {
        // One name of a file may be compared and another created, which takes the staged file away.
        let (compared, created): (Vec<_>, Vec<_>) =
            files.into_iter().partition(|(_, item, _)| matches!(item.action, Action::Compare(_)));
        with_pool(restorer.request.settings.threads(0), |pool| {
            [&compared, &created].into_iter().try_for_each(|files| {
                let jobs = files.chunks(JOB_ENTRIES);
                pipeline::wait_for(
                    jobs.map(|files| pool.submit(|| self.place_all(files, restorer))).collect(),
                )
            })
        })
    }

    fn place_all(&self, files: &[StagedItem], restorer: &Restorer) -> Result<()> {
        let (mut from, mut to) = (self.folder.cursor(), restorer.request.target.cursor());
        let own =
            LazyCell::new(|| self.folder.folder(b"").ok().and_then(|root| inherited_from(&root)));
        let mut last_folder = None;
        for &(id, item, staged) in files {
            restorer.request.reporter.check_cancelled()?;
            let parent = name::split(item.name).0;
            let is_alike = match last_folder {
                _ if !self.is_in_the_target => false,
                _ if restorer.request.target.was_empty => true,
                Some((name, is_alike)) if name == parent => is_alike,
                _ => to
                    .parent_of(item.name)
                    .is_ok_and(|(folder, _)| own.is_some() && inherited_from(&folder) == *own),
            };
            last_folder = Some((parent, is_alike));
            let placement = match self.metadata_of(staged) {
                _ if !is_alike => Placement::Copy,
                Some(given) if restorer.is_complete_with(item, given) => Placement::Move,
                _ => Placement::CompleteAndMove,
            };
            let outcome = place(item, from.parent_of(&staged.name()), placement, &mut to, restorer);
            restorer.conclude(Some(id), item, outcome)?;
        }
        Ok(())
    }
}

/// How a staged file is to reach its place.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Placement {
    Move,
    CompleteAndMove,
    Copy,
}

fn place(
    item: &Item,
    staged: io::Result<(TargetFolder, &[u8])>,
    placement: Placement,
    cursor: &mut Cursor,
    restorer: &Restorer,
) -> Result<(), Failure> {
    let (home, name) = staged?;
    let (folder, part) = cursor.parent_of(item.name)?;
    if let Action::Compare(_) = item.action {
        let present = folder.open(part)?;
        return in_pieces(home.open(name)?, |offset, piece| {
            read::holds(&present, offset, piece)?.then_some(()).ok_or(Failure::Differs)
        });
    }
    // It stays open for a copy, since its own mode may not let it be opened again.
    let mut opened = None;
    if placement == Placement::CompleteAndMove {
        restorer.complete(item, opened.insert(home.open(name)?))?;
    }
    if placement != Placement::Copy {
        match folder.publish_from(&home, name, part, item.replaces()) {
            Err(error) if error.kind() == io::ErrorKind::CrossesDevices => {}
            moved => return Ok(moved?),
        }
    }
    restorer.create(item, cursor, |folder, temporary| {
        let copy = folder.create_file(temporary.as_bytes())?;
        in_pieces(opened.map_or_else(|| home.open(name), Ok)?, |offset, piece| {
            restorer.request.reporter.check_cancelled()?;
            Ok(if piece.iter().all(|byte| *byte == 0) {
                Ok(())
            } else {
                copy.write_all_at(piece, offset)
            }?)
        })?;
        copy.set_len(item.entry.size())?;
        Ok(Some(copy))
    })?;
    let _ = home.remove(name, false);
    Ok(())
}

fn in_pieces(
    mut file: File,
    mut visit: impl FnMut(u64, &[u8]) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let (mut buffer, mut offset) = (vec![0; PIECE], 0);
    while let length @ 1.. = file.read(&mut buffer)? {
        visit(offset, &buffer[..length])?;
        offset += length as u64;
    }
    Ok(())
}
