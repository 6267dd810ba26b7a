//! Memory straight from the system.

use std::ops::{Deref, DerefMut};

use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;

/// Zeroed bytes that start on a huge page, and lie on such pages if the system has any to give.
pub struct Pages {
    map: MmapMut,
    start: usize,
    end: usize,
}

impl Pages {
    pub fn zeroed(length: usize) -> Option<Self> {
        let map = MmapMut::map_anon(length.next_multiple_of(HUGE_PAGE) + HUGE_PAGE).ok()?;
        // Only advice: without huge pages the memory is slower, not wrong.
        #[cfg(any(target_os = "linux", target_os = "android"))]
        let _ = map.advise(memmap2::Advice::HugePage);
        let start = map.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
        Some(Self { map, start, end: start + length })
    }
}

impl Deref for Pages {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.map[self.start..self.end]
    }
}

impl DerefMut for Pages {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.map[self.start..self.end]
    }
}
