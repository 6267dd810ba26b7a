//! Fills the staging archive: the content as it comes, and then the names that it ends up with.

use std::io;

use super::staging::{self, Staged};
use crate::archive::crypto::cipher::Cipher;
use crate::archive::snapshots::tree::Tree;
use crate::archive::write::packer::Packer;
use crate::archive::write::pipeline::WritePipeline;
use crate::archive::write::writer::{StartingPoint, Writer};
use crate::codec::Method;
use crate::common::error::{Context, Result};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::omission::{Omission, OmittedPath};
use crate::common::pattern::Exclusions;
use crate::common::report::Report;
use crate::common::threads::pool::with_pool;
use crate::foreign::member::MemberId;
use crate::format::commit::SnapshotNumber;
use crate::format::coverage::Coverage;
use crate::format::entry::Entry;
use crate::ops::convert::foreign::index::{ContentSink, Index, MemberContent, Purpose};
use crate::ops::convert::foreign::input::ForeignInput;
use crate::ops::convert::foreign::namespace::Body;
use crate::ops::destination::privacy::Privacy;
use crate::ops::destination::request::WriteContext;

pub(super) struct Importer<'a> {
    pub(super) context: WriteContext<'a>,
    pub(super) input: ForeignInput<'a>,
    pub(super) exclusions: Exclusions,
    /// Whether an input that may lack content is refused.
    pub(super) must_be_whole: bool,
    pub(super) expected: Option<u64>,
    /// Who may read the input, and each of its members that has been staged.
    pub(super) privacy: Privacy,
}

struct StagingSink<'a, 'env, 'sink> {
    pipeline: WritePipeline<'a, 'env, 'sink>,
    /// The members whose content the pipeline holds, in order.
    held: Vec<MemberId>,
}

impl ContentSink for StagingSink<'_, '_, '_> {
    /// An excluded file may get another name that stays.
    fn wants(&self, _: MemberId, _: &[u8]) -> bool {
        true
    }

    fn take(&mut self, id: MemberId, content: &mut MemberContent) -> Result<io::Result<()>> {
        let read = self.pipeline.read(content)?;
        if read.is_ok() {
            self.pipeline.hold()?;
            self.held.push(id);
        }
        Ok(read)
    }
}

impl Importer<'_> {
    /// The entries that are stored are reported to `writing`.
    pub(super) fn stage(
        &mut self,
        method: &Method,
        cipher: Option<Cipher>,
        writing: &Reporter,
    ) -> Result<(Staged, Report)> {
        let Self { context, must_be_whole, expected, .. } = *self;
        let WriteContext { archive, options, settings, reporter } = context;
        let (packer, previous) = (Packer::new(method, expected), Tree::default());
        let starting_point =
            StartingPoint { number: SnapshotNumber(1), previous: &previous, reader: None };
        staging::stage(archive, cipher, |staging| {
            with_pool(settings.threads(packer.memory_per_thread(expected)), |pool| {
                let pipeline =
                    WritePipeline::new(Writer::new(staging, starting_point, packer, pool, writing));
                let mut sink = StagingSink { pipeline, held: Vec::new() };
                let purpose = Purpose::Import { options, must_be_whole };
                let Index { mut namespace, may_be_cut_short, .. } =
                    Index::build(&mut self.input, purpose, &mut sink, reporter)?;
                let excluded = namespace.exclude(&self.exclusions, reporter)?;
                let mut omitted = Vec::new();
                let mut omit = |name: &[u8], why| omitted.push(OmittedPath::new(name, why, None));
                match options.reproducible && !options.exclude.is_empty() {
                    true => omit(b"", Omission::Unnamed),
                    false => excluded.iter().for_each(|name| omit(name, Omission::Excluded)),
                }
                if may_be_cut_short {
                    omit(b"", Omission::Unreadable);
                }
                let StagingSink { mut pipeline, held } = sink;
                let (drafts, writer) = (pipeline.take_held()?, pipeline.drain()?);
                for (name, metadata, body) in namespace.into_names() {
                    let kind = match &body {
                        Body::Other(content) => content.kind(),
                        _ => EntryKind::File,
                    };
                    self.privacy.add_entry(kind, &metadata);
                    match body {
                        Body::File { id, .. } => {
                            let draft =
                                &drafts[held.binary_search(&id).expect("each file has been read")];
                            writer.put_file(name, metadata, draft.clone())?;
                        }
                        Body::Other(content) => writer.put(Entry { name, metadata, content })?,
                        Body::Lost => omit(&name, Omission::Unreadable),
                    }
                }
                let skipped = writer.take_skipped()?;
                if must_be_whole && !skipped.is_empty() {
                    let why = "not all of it can be stored, so it replaces no archive; give the new one another name";
                    return Err(io::Error::other(why)).context("import", archive);
                }
                skipped.iter().for_each(|name| omit(name, Omission::Unreadable));
                writer.coverage = Coverage::new(omitted, Vec::new());
                settings.refuse_cautions(archive, reporter)?;
                Ok(pipeline.commit(options.date().seconds, &options.annotation())?.figures)
            })
        })
    }
}
