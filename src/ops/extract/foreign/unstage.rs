//! Gives staged files their places in the target.

use std::cell::LazyCell;
use std::fs::File;
use std::io::{self, Read};

use super::stage::{Stage, staged_name};
use crate::common::error::Result;
use crate::common::metadata::Attribute;
use crate::common::name;
use crate::common::threads::pool::{lock, with_pool};
use crate::disk::attributes::is_system_label;
use crate::disk::restore::expected::SETGID;
use crate::disk::restore::target::{Cursor, TargetFolder};
use crate::disk::source::read;
use crate::foreign::member::MemberId;
use crate::ops::convert::foreign::namespace::MemberTree;
use crate::ops::extract::plan::links::{Files, ItemId};
use crate::ops::extract::plan::{Action, Item};
use crate::ops::extract::write::files::FileWriter;
use crate::ops::extract::write::pipeline::{self, JOB_ENTRIES};
use crate::ops::extract::write::restorer::{Failure, Restorer};
use crate::platform::Subject;
use crate::platform::file::AtOffset;
use crate::platform::status::Status;

const PIECE: usize = 64 << 10;

pub(super) struct StagedContents<'a> {
    pub(super) stage: &'a Stage,
    pub(super) members: &'a MemberTree,
    pub(super) threads: usize,
}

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

impl StagedContents<'_> {
    pub(super) fn restore(&self, planned: &Files, restorer: &Restorer) -> Result<()> {
        let has_content = |id: ItemId| planned.items[id.0 as usize].entry.size() > 0;
        let others = FileWriter::new(&planned.items, has_content, restorer);
        let files = (0..).map(ItemId).zip(&planned.items).filter(|(id, _)| has_content(*id));
        let files =
            files.filter_map(|(id, item)| Some((id, item, self.members.content_of(item.entry)?)));
        // One name of a file may be compared and another created, which takes the staged file away.
        let (compared, created): (Vec<_>, Vec<_>) =
            files.partition(|(_, item, _)| matches!(item.action, Action::Compare(_)));
        with_pool(self.threads, |pool| {
            for files in [&compared, &created] {
                pipeline::wait_for(
                    files
                        .chunks(JOB_ENTRIES)
                        .map(|files| pool.submit(|| self.place_all(files, restorer)))
                        .collect(),
                )?;
            }
            pipeline::finish(planned, &others, restorer, pool)
        })
    }

    fn place_all(&self, files: &[(ItemId, &Item, MemberId)], restorer: &Restorer) -> Result<()> {
        let (mut from, mut to) = (self.stage.folder.cursor(), restorer.request.target.cursor());
        let own = LazyCell::new(|| {
            self.stage.folder.folder(b"").ok().and_then(|root| inherited_from(&root))
        });
        let mut last_folder = None;
        for &(id, item, member) in files {
            restorer.request.reporter.check_cancelled()?;
            let parent = name::split(item.name).0;
            let is_alike = match last_folder {
                _ if !self.stage.is_in_the_target => false,
                _ if restorer.request.target.was_empty => true,
                Some((name, is_alike)) if name == parent => is_alike,
                _ => to
                    .parent_of(item.name)
                    .is_ok_and(|(folder, _)| own.is_some() && inherited_from(&folder) == *own),
            };
            last_folder = Some((parent, is_alike));
            let given = lock(&self.stage.completed).get(&member).copied();
            let placement = match given {
                _ if !is_alike => Placement::Copy,
                Some(given) if restorer.is_complete_with(item, given) => Placement::Move,
                _ => Placement::CompleteAndMove,
            };
            let outcome =
                place(item, from.parent_of(&staged_name(member)), placement, &mut to, restorer);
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
