//! `list` and `test` of a foreign archive.

use std::io;

use super::index::{ContentSink, Index, MemberContent, Purpose};
use super::input::ForeignInput;
use super::namespace::MemberTree;
use crate::archive::snapshots::selection::Selection;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::disk::source::read::{Stretch, Stretches};
use crate::foreign::member::MemberId;
use crate::format::entry::Entry;
use crate::ops::options::Settings;

/// Reads and discards all content. With an empty buffer it skips the content.
struct DiscardSink<'a> {
    buffer: Vec<u8>,
    reporter: &'a Reporter,
}

impl ContentSink for DiscardSink<'_> {
    fn wants(&self, _: MemberId, _: &[u8]) -> bool {
        !self.buffer.is_empty()
    }

    fn take(&mut self, _: MemberId, content: &mut MemberContent) -> Result<io::Result<()>> {
        loop {
            self.reporter.check_cancelled()?;
            match content.next_stretch(&mut self.buffer) {
                Ok(Stretch::Data(_) | Stretch::Hole(_)) => {}
                end => return Ok(end.map(drop)),
            }
        }
    }
}

/// Goes through the archive for its members. The content is checked only if it `is_a_test`.
pub(super) fn survey(
    input: &mut ForeignInput,
    is_a_test: bool,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<MemberTree> {
    reporter.begin(input.length().unwrap_or(0));
    let mut sink = DiscardSink { buffer: vec![0; if is_a_test { 256 << 10 } else { 0 }], reporter };
    let index = Index::build(input, Purpose::Read(settings), &mut sink, reporter)?;
    Ok(MemberTree::new(index.namespace))
}

pub(crate) fn list(
    input: &mut ForeignInput,
    selection: &Selection,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Vec<Entry>> {
    let members = survey(input, false, settings, reporter)?;
    let entries = members.select(selection, reporter)?;
    settings.refuse_cautions(&input.name, reporter)?;
    Ok(entries.iter().filter(|entry| !entry.name.is_empty()).map(|entry| entry.cloned()).collect())
}

pub(crate) fn verify(
    input: &mut ForeignInput,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Report> {
    let members = survey(input, true, settings, reporter)?;
    settings.refuse_cautions(&input.name, reporter)?;
    let mut figures =
        Report { repairable: reporter.met_damage().then_some(false), ..Report::default() };
    let entries = members.select(&Selection::default(), reporter)?;
    for entry in entries.iter().filter(|entry| !entry.name.is_empty()) {
        reporter.entry(&entry.name);
        figures.entries += 1;
        figures.bytes = figures.bytes.saturating_add(entry.size());
    }
    Ok(figures)
}
