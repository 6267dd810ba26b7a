use proptest::prelude::*;

use super::list::PagedList;
use super::packing::{PageReader, PageWriter, Pageable};
use super::sorter::{Sortable, Sorter};
use super::subset::Subset;
use crate::common::name;
use crate::common::testing::seeded;
use crate::format::Parsed;

#[derive(Debug, Clone, PartialEq)]
struct Item(Box<[u8]>, u64);

impl Pageable for Item {
    fn name(&self) -> &[u8] {
        &self.0
    }

    fn pack<'a>(&'a self, page: &mut PageWriter<'a>) {
        page.name(&self.0);
        page.row(&[self.1]);
    }

    fn unpack(page: &mut PageReader) -> Parsed<Self> {
        Ok(Self(page.name()?, page.row::<1>()?[0]))
    }
}

impl Sortable for Item {
    fn order(&self, other: &Self) -> std::cmp::Ordering {
        name::compare(&self.0, &other.0)
    }
}

const NAME: &str = "([ab.]{1,2}(/[ab.]{1,2}){0,2})?";

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn sorting_and_lookups_agree_with_a_vector(
        items in prop::collection::vec((NAME, any::<u64>()), 0..200),
        wanted in NAME,
    ) {
        let mut all = Vec::from_iter(items.iter().map(|it| Item(it.0.as_bytes().into(), it.1)));
        let mut sorter = Sorter::default();
        sorter.extend(all.clone());
        all.sort_by(Item::order);
        prop_assert_eq!(&Vec::from_iter(sorter.sorted()), &all);

        all.dedup_by(|left, right| left.0 == right.0);
        let (list, wanted) = (PagedList::from_iter(all.clone()), wanted.as_bytes());
        let within = || all.iter().filter(|it| name::is_within(&it.0, wanted)).cloned();
        prop_assert!(list.iter().rev().map(|it| it.cloned()).eq(all.iter().rev().cloned()));
        prop_assert_eq!(list.get(wanted).map(|it| it.cloned()), within().find(|it| *it.0 == *wanted));
        prop_assert!(list.below(wanted).map(|it| it.cloned()).eq(within().filter(|it| *it.0 != *wanted)));
        let mut subset = Subset::empty(&list);
        subset.include(list.within(wanted));
        prop_assert!(subset.to_vec().iter().map(|it| it.cloned()).eq(within()));
    }
}
