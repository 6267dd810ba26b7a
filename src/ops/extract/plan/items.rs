//! The entries of a plan that are no folders. They are restored in batches, in the order of their blocks.

use std::borrow::Cow;
use std::cmp::Ordering;

use rustc_hash::FxHashSet;

use crate::common::error::Result;
use crate::common::metadata::{LinkGroup, Metadata};
use crate::disk::access;
use crate::disk::restore::apply::MetadataComparison;
use crate::disk::restore::expected::Differences;
use crate::disk::restore::target::Replaces;
use crate::format::Parsed;
use crate::format::entry::{Entry, FileContent};
use crate::format::frame::FrameId;
use crate::ops::extract::request::Named;
use crate::paged::list::PagedList;
use crate::paged::packing::{PageReader, PageWriter, Pageable};
use crate::paged::sorter::{Sortable, Sorter};
use crate::platform::status::FileId;

#[derive(Clone, Copy)]
pub(crate) enum Action {
    Create(Replaces),
    /// A regular file of the right size is there, whose metadata compares like this.
    Compare(MetadataComparison),
}

/// An entry that is not a folder, and what to do for it.
#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) entry: &'a Entry,
    pub(crate) action: Action,
    /// The bits of its mode that it must do without, since its folder no longer keeps others out.
    pub(crate) withheld: u16,
}

impl Item<'_> {
    pub(crate) fn metadata(&self) -> Cow<'_, Metadata> {
        access::without(&self.entry.metadata, self.withheld)
    }

    pub(crate) fn replaces(&self) -> Replaces {
        match self.action {
            Action::Create(replaces) => replaces,
            Action::Compare(_) => Replaces::Nothing,
        }
    }
}

/// An [`Item`] that owns its entry.
#[derive(Clone)]
pub(super) struct PlannedItem {
    pub(super) named: Named,
    pub(super) action: Action,
    pub(super) withheld: u16,
}

impl PlannedItem {
    /// Hard links to one file agree in this, and so lie side by side.
    fn rank(&self) -> (Option<FrameId>, Option<LinkGroup>) {
        let entry = &self.named.entry;
        (entry.data().next().map(|(block, _)| block.id), entry.metadata.link_group)
    }
}

impl Sortable for PlannedItem {
    fn order(&self, other: &Self) -> Ordering {
        self.rank().cmp(&other.rank())
    }
}

impl Pageable for PlannedItem {
    fn name(&self) -> &[u8] {
        self.named.name()
    }

    fn pack<'a>(&'a self, page: &mut PageWriter<'a>) {
        self.named.pack(page);
        page.number(self.withheld.into());
        match self.action {
            Action::Create(Replaces::Nothing) => page.number(0),
            Action::Create(Replaces::Anything) => page.number(1),
            Action::Create(Replaces::Only(FileId { device, inode })) => {
                [2, device, inode].into_iter().for_each(|number| page.number(number))
            }
            Action::Compare(MetadataComparison { differences, is_more_open }) => {
                let Differences { mode, owner, acls, attributes } = differences;
                page.number(3);
                page.flags(&[mode, owner, acls, attributes, is_more_open]);
            }
        }
    }

    fn unpack(page: &mut PageReader) -> Parsed<Self> {
        let (named, withheld) = (Named::unpack(page)?, page.number()?);
        let action = match page.number::<u8>()? {
            0 => Action::Create(Replaces::Nothing),
            1 => Action::Create(Replaces::Anything),
            2 => Action::Create(Replaces::Only(FileId {
                device: page.number()?,
                inode: page.number()?,
            })),
            _ => {
                let [mode, owner, acls, attributes, is_more_open] = page.flags()?;
                let differences = Differences { mode, owner, acls, attributes };
                Action::Compare(MetadataComparison { differences, is_more_open })
            }
        };
        Ok(Self { named, action, withheld })
    }
}

pub(crate) struct Items {
    all: PagedList<PlannedItem>,
    /// The bytes of all, without holes.
    data_size: u64,
    /// The files in the target to which missing hard links of theirs may be linked.
    pub(crate) link_sources: FxHashSet<Vec<u8>>,
}

/// The bytes of the batches before one, and of those after it.
#[derive(Clone, Copy, Default)]
pub(crate) struct OtherBatches {
    pub(crate) before: u64,
    pub(crate) after: u64,
}

fn data_size(entry: &Entry) -> u64 {
    entry.file().map_or(0, FileContent::data_size)
}

impl Items {
    pub(super) fn new(items: Sorter<PlannedItem>, link_sources: FxHashSet<Vec<u8>>) -> Self {
        let mut size = 0u64;
        let count = |it: &PlannedItem| size = size.saturating_add(data_size(&it.named.entry));
        let all = items.sorted().inspect(count).collect();
        Self { all, data_size: size, link_sources }
    }

    /// A batch has so many items, and more if the last has further names. There is at least one batch.
    pub(crate) fn for_each_batch(
        &self,
        length: usize,
        mut work: impl FnMut(Vec<Item>, OtherBatches) -> Result<()>,
    ) -> Result<()> {
        let (mut rest, mut before) = (self.all.iter().peekable(), 0u64);
        loop {
            let mut batch = Vec::from_iter(rest.by_ref().take(length));
            let last = batch.last().map(|it| it.rank()).filter(|(_, group)| group.is_some());
            batch.extend(std::iter::from_fn(|| rest.next_if(|it| Some(it.rank()) == last)));
            let items = Vec::from_iter(batch.iter().map(|planned| {
                let PlannedItem { named, action, withheld } = &**planned;
                Item {
                    name: named.name(),
                    entry: &named.entry,
                    action: *action,
                    withheld: *withheld,
                }
            }));
            let end = items.iter().map(|it| data_size(it.entry)).fold(before, u64::saturating_add);
            work(items, OtherBatches { before, after: self.data_size.saturating_sub(end) })?;
            if rest.peek().is_none() {
                return Ok(());
            }
            before = end;
        }
    }
}
