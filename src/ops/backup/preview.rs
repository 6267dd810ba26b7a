//! A dry run of `create` and `add`.

use std::io;
use std::path::{Path, PathBuf};

use super::plan::survey::Request;
use super::plan::update::{self, Update};
use crate::common::error::{Result, describe};
use crate::common::metadata::{LinkGroup, Metadata};
use crate::common::monitor::Reporter;
use crate::disk::owners::Owners;
use crate::disk::source::listing::Found;
use crate::disk::source::read::InputFile;
use crate::format::entry::Entry;
use crate::ops::destination::transaction::{self, Mode};
use crate::ops::dry_run::{Effect, PlannedChange, Preview};
use crate::ops::options::{Settings, WriteOptions};

pub(crate) fn preview(
    archive: &Path,
    mode: Mode,
    paths: &[PathBuf],
    stream_name: Option<&Path>,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Preview> {
    let reporter = Reporter::new(&settings.monitor);
    let mut request = Request::new(archive, paths, stream_name, options, &reporter)?;
    let changes = transaction::rehearse(
        archive,
        mode,
        options,
        settings,
        &reporter,
        |(previous, heritage), own_files, stranded| {
            let survey = request.survey((previous, heritage), own_files, stranded, settings)?;
            settings.refuse_cautions(archive, &reporter)?;
            let check = EntryCheck {
                request: &request,
                owners: Owners::new(options.numeric_owner),
                options,
                reporter: &reporter,
            };
            let update = Update::new(&survey.listing, &request.inputs, previous, options);
            let storing = |name: &[u8], size| {
                PlannedChange::new(
                    name,
                    if previous.get(name).is_some() { Effect::Modify } else { Effect::Add },
                    size,
                )
            };
            let mut changes = Vec::from_iter(survey.streamed().map(|name| storing(name, None)));
            changes.extend(
                survey.gone.iter().map(|gone| PlannedChange::new(&gone.name, Effect::Remove, None)),
            );
            for found in &survey.listing.found {
                let Some(new) = update::entry(found, previous, &check.owners) else { continue };
                let is_the_same = |old: &Entry| {
                    old.content == new.content
                        && check.agrees(old, new.metadata.clone(), update.link_group(found))
                };
                changes.extend(
                    (!previous.get(&found.name).is_some_and(is_the_same))
                        .then(|| storing(&found.name, Some(0))),
                );
            }
            for first in &update.files {
                for found in [first].into_iter().chain(update.other_names(first)) {
                    reporter.check_cancelled()?;
                    match check.is_unchanged(
                        found,
                        previous.get(&found.name),
                        update.link_group(first),
                    ) {
                        Ok(true) => {}
                        Ok(false) => changes.push(storing(&found.name, Some(found.status.size))),
                        Err(error) => {
                            reporter.warn(
                                &found.name,
                                format_args!("cannot read: {}", describe(&error)),
                            );
                            let old = previous.get(&found.name);
                            changes.extend(
                                old.map(|old| PlannedChange::new(&old.name, Effect::Remove, None)),
                            );
                        }
                    }
                }
            }
            Ok(changes)
        },
    )?;
    Ok(Preview::new(changes, |figures| reporter.finish(figures)))
}

/// Tells whether storing a path would change its entry.
struct EntryCheck<'a> {
    request: &'a Request<'a>,
    owners: Owners,
    options: &'a WriteOptions,
    reporter: &'a Reporter,
}

impl EntryCheck<'_> {
    fn agrees(&self, old: &Entry, new: Metadata, link_group: Option<LinkGroup>) -> bool {
        old.metadata.restores_as(&Metadata {
            modified: self.options.clamp(new.modified),
            link_group,
            ..new
        })
    }

    /// For a file that a real run would read. It is opened, to find those that cannot be, but read
    /// only if nothing else shows a change.
    fn is_unchanged(
        &self,
        found: &Found,
        old: Option<&Entry>,
        group: Option<LinkGroup>,
    ) -> io::Result<bool> {
        let mut file = InputFile::open(&self.request.inputs, found, self.reporter)?;
        let Some((old, content)) = old.and_then(|old| Some((old, old.file()?))) else {
            return Ok(false);
        };
        let attributes = file.attributes().unwrap_or_else(|_| old.metadata.attributes.clone());
        Ok(content.size() == file.status.size
            && self.agrees(old, update::metadata(&file.status, attributes, &self.owners), group)
            && file.crc()? == content.crc)
    }
}
