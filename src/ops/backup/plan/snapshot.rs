//! Compares a survey with the previous snapshot. A dry run lists the result, and a real run stores it.

use super::carry_over;
use super::cautions::CautionCheck;
use super::emptiness::EmptinessCheck;
use super::omissions::Omissions;
use super::sources;
use super::survey::{Request, Survey};
use super::update::{self, Update};
use crate::archive::snapshots::reader::Reader;
use crate::common::error::Result;
use crate::common::metadata::EntryKind;
use crate::common::name;
use crate::common::omission::Omission;
use crate::disk::owners::Owners;
use crate::disk::source::mount_points::DiskCounter;
use crate::format::commit::Source;
use crate::format::entry::Entry;
use crate::ops::destination::request::WriteContext;
use crate::ops::destination::transaction::Baseline;
use crate::paged::subset::Subset;
use crate::store;

pub(crate) struct Plan<'a> {
    pub(crate) request: &'a Request<'a>,
    pub(crate) survey: &'a Survey,
    pub(crate) baseline: &'a Baseline<'a>,
    pub(crate) omissions: Omissions<'a>,
    pub(crate) update: Update,
    /// The previous entries that the new snapshot lacks.
    pub(crate) gone: Subset<'a, Entry>,
    /// The entries that come back from older snapshots.
    pub(crate) revived: Vec<Entry>,
    pub(crate) owners: Owners,
    pub(crate) sources: Vec<Source>,
}

impl<'a> Plan<'a> {
    /// Gives the cautions, and fails if the backup is to be refused.
    pub(crate) fn new(
        request: &'a Request,
        survey: &'a mut Survey,
        baseline: &'a Baseline,
    ) -> Result<Self> {
        let Request { inputs, exclusions, .. } = request;
        let WriteContext { archive, options, settings, reporter } = request.context;
        let disks = DiskCounter::new(inputs, store::real_folder(archive));
        disks.survey(&mut survey.listing);
        let (survey, previous) = (&*survey, baseline.previous);
        let listing = &survey.listing;
        let synced = if options.sync { inputs.names() } else { Default::default() };
        let is_synced = |name: &[u8]| name::is_within_any(name, &synced) && listing.has_seen(name);
        baseline.unfinished.caution_unless(|name| survey.has(name) || is_synced(name), reporter);

        let mut gone = update::removals(listing, inputs, previous, options.sync);
        gone.extend(survey.streamed().flat_map(|name| update::obstacles(previous, name)));
        let tidy = |gone: &mut Subset<Entry>| gone.retain(|entry| !survey.has(&entry.name));
        tidy(&mut gone);
        let review = CautionCheck { inputs, listing, reporter };
        review.patterns(&options.exclude, &request.patterns, exclusions)?;
        let omissions = Omissions::new(
            inputs,
            survey.streamed(),
            listing,
            (previous, &baseline.coverage),
            options,
        );
        if !options.allow_empty {
            let (before, has_streams) =
                (baseline.last_backup(), survey.streamed().next().is_some());
            let (omissions, disks) = (&omissions, &disks);
            EmptinessCheck { inputs, listing, omissions, disks, before, has_streams, reporter }
                .run()?;
        }
        review.run((!options.sync).then_some(&gone));
        if options.sync {
            survey.streamed().for_each(|name| review.dated_stream(name, previous, &gone));
        }
        let parent = baseline.reader.map_or(Ok(None), Reader::last_committed)?;
        let earlier =
            parent.as_ref().and_then(|it| it.committed()).map(|it| &it.details.sources[..]);
        let sources = sources::advance(earlier.unwrap_or_default(), request, survey);
        settings.refuse_cautions(archive, reporter)?;

        gone.extend(omissions.outdated());
        if options.delete_excluded {
            // They leave whether they are still on disk or not.
            let names = inputs.names();
            gone.extend(previous.entries().filter(|old| {
                name::is_within_any(&old.name, &names)
                    && (listing
                        .omission_of(&old.name)
                        .is_some_and(|it| Omission::EXCLUSIONS.contains(&it))
                        || exclusions.covers(&old.name, old.kind() == EntryKind::Directory))
            }));
        }
        tidy(&mut gone);
        let revived = match baseline.reader.filter(|_| !options.sync) {
            Some(reader) => carry_over::revive(reader, previous, survey, &omissions, exclusions)?,
            None => Vec::new(),
        };
        let update = Update::new(listing, inputs, previous, options);
        let owners = Owners::new(options.numeric_owner);
        Ok(Self { request, survey, baseline, omissions, update, gone, revived, owners, sources })
    }

    /// The entries that can be stored without reading a file. Many may be just as they were.
    pub(crate) fn ready_entries(&self) -> impl Iterator<Item = Entry> {
        let found = self.survey.listing.found.iter().filter_map(|found| {
            let mut entry = update::entry(&found, self.baseline.previous, &self.owners)?;
            entry.metadata.link_group = self.update.link_group(&found);
            entry.metadata.modified = self.request.context.options.clamp(entry.metadata.modified);
            Some(entry)
        });
        self.revived.iter().cloned().chain(found)
    }

    /// The further previous entries that leave because storing these names has `failed`.
    pub(crate) fn outdated_by(&self, failed: &[Box<[u8]>]) -> Subset<'a, Entry> {
        let previous = self.baseline.previous;
        let outdated = failed.iter().flat_map(|failed| {
            previous.within(failed).filter(move |old| {
                (old.name == *failed || !self.survey.has(&old.name))
                    && !self.gone.contains(old.position)
            })
        });
        Subset::of(previous, outdated)
    }
}
