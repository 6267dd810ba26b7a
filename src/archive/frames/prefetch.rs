//! Reads an archive on a server, where each request takes a round trip.
//!
//! A reader says beforehand which frames or bytes it is going to want. Neighbours among those are joined, and
//! threads fetch them in that order, several at once and only so far ahead. A read that nobody has announced
//! is a request of its own. Announcing affects only speed, never the result.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};
use std::{io, thread};

use crate::common::threads::pool::lock;
use crate::format::frame::{Frame, Offset};
use crate::store::{OutOfReach, StoredBytes};

const IN_FLIGHT: usize = 16;
const LONGEST_REQUEST: u64 = 4 << 20;
/// A shorter request would take as long. This is also enough for most frames whose length is not known.
const SHORTEST_REQUEST: u64 = 16 << 10;
/// Two stretches are fetched as one if no more than this lies between them.
const NEAR: u64 = 32 << 10;
/// How much may have been fetched that has not been read yet.
const AHEAD: u64 = 32 << 20;
/// How much is kept in all, since the same bytes are often read again soon.
const KEPT: u64 = 64 << 20;
/// How many queued requests are searched for a read, to see whether the reader is ahead of the plan.
const QUEUE_SEARCH_DEPTH: usize = 64;

type Failure = (io::ErrorKind, String);
type Response = Arc<OnceLock<Result<Vec<u8>, Failure>>>;

/// Something that is yet to be fetched.
#[derive(Clone)]
struct PlannedRead {
    range: Range<u64>,
    /// The offset of a frame whose length is unknown until its head has arrived.
    frame: Option<u64>,
}

/// Bytes that have arrived or are on their way.
struct Fetched {
    end: u64,
    /// The total of planned bytes requested up to and including these; 0 if they were not planned.
    mark: u64,
    response: Response,
}

#[derive(Default)]
struct FetchState {
    /// By their starts. No two overlap.
    fetched: BTreeMap<u64, Fetched>,
    /// Their starts, oldest first, and their length together.
    by_age: VecDeque<u64>,
    held: u64,
    queue: VecDeque<PlannedRead>,
    /// The mark of the last planned request, and of the furthest that has been read from.
    asked: u64,
    reached: u64,
    threads: usize,
    /// Where the frames end that tables or commits have listed, by their offsets.
    frame_ends: BTreeMap<u64, u64>,
    commits_missed: u32,
    /// Set once a request has failed for good. Later ones then fail at once, without using up their retries.
    failure: Option<Failure>,
}

struct Downloads {
    bytes: Arc<dyn StoredBytes>,
    state: Mutex<FetchState>,
}

pub(crate) struct Fetcher(Arc<Downloads>);

impl FetchState {
    fn holding(&self, offset: u64) -> Option<(u64, &Fetched)> {
        self.fetched
            .range(..=offset)
            .next_back()
            .filter(|(_, it)| offset < it.end)
            .map(|(start, it)| (*start, it))
    }

    /// Where the first byte of `range` lies that has not been asked for.
    fn first_unrequested(&self, range: &Range<u64>) -> Option<u64> {
        let mut offset = range.start;
        while offset < range.end {
            let Some((_, fetched)) = self.holding(offset) else { return Some(offset) };
            offset = fetched.end;
        }
        None
    }

    fn place_in_queue(&self, offset: u64) -> Option<usize> {
        self.queue.iter().take(QUEUE_SEARCH_DEPTH).position(|read| read.range.contains(&offset))
    }

    /// Registers one request for as much of `range` as it can fetch. The start of `range` must not be
    /// requested yet.
    fn claim(
        &mut self,
        range: Range<u64>,
        is_planned: bool,
        bytes: &dyn StoredBytes,
    ) -> (Range<u64>, Response) {
        let next = self.fetched.range(range.start..).next().map_or(u64::MAX, |(start, _)| *start);
        let end = range
            .end
            .min(next)
            .min(range.start + LONGEST_REQUEST)
            .min(bytes.part_at(range.start).0.end);
        let (length, response) = (end - range.start, Response::default());
        self.asked += if is_planned { length } else { 0 };
        self.held += length;
        while self.held > KEPT
            && let Some(start) = self.by_age.pop_front()
        {
            self.held -= self.fetched.remove(&start).map_or(0, |old| old.end - start);
        }
        let mark = if is_planned { self.asked } else { 0 };
        self.fetched.insert(range.start, Fetched { end, mark, response: response.clone() });
        self.by_age.push_back(range.start);
        (range.start..end, response)
    }

    /// The next planned request, unless the reader is too far behind.
    fn next_request(&mut self, bytes: &dyn StoredBytes) -> Option<(PlannedRead, Response)> {
        while self.asked - self.reached < AHEAD {
            let read = self.queue.pop_front()?;
            let Some(start) = self.first_unrequested(&read.range) else { continue };
            let (range, response) = self.claim(start..read.range.end, true, bytes);
            if range.end < read.range.end {
                self.queue
                    .push_front(PlannedRead { range: range.end..read.range.end, frame: None });
            }
            return Some((
                PlannedRead { frame: read.frame.filter(|frame| *frame == start), range },
                response,
            ));
        }
        None
    }
}

impl Downloads {
    fn fetch(&self, range: &Range<u64>, response: &Response) {
        let mut buffer = vec![0; (range.end - range.start) as usize];
        // No lock may be held during the request.
        let mut failure = lock(&self.state).failure.clone();
        if failure.is_none()
            && let Err(error) = self.bytes.read_at(&mut buffer, range.start)
        {
            failure = Some((error.kind(), error.to_string()));
            lock(&self.state).failure = failure.clone();
        }
        let _ = response.set(failure.map_or(Ok(buffer), Err));
    }

    /// Threads live only for as long as there is something to fetch.
    fn start_threads(self: &Arc<Self>, state: &mut FetchState) {
        while state.threads < IN_FLIGHT
            && let Some(request) = state.next_request(&*self.bytes)
        {
            let (shared, start) = (self.clone(), request.0.range.start);
            if thread::Builder::new().spawn(move || shared.work(request)).is_err() {
                state.held -= state.fetched.remove(&start).map_or(0, |lost| lost.end - start);
                return;
            }
            state.threads += 1;
        }
    }

    fn work(self: Arc<Self>, mut request: (PlannedRead, Response)) {
        loop {
            let (read, response) = request;
            self.fetch(&read.range, &response);
            let mut state = lock(&self.state);
            match response.wait() {
                Ok(bytes) => {
                    let frame = read.frame.and_then(|offset| Frame::decode(bytes, Offset(offset)));
                    let rest =
                        frame.map(|frame| read.range.end..frame.end().0.min(self.bytes.length()));
                    rest.into_iter().for_each(|range| {
                        state.queue.push_front(PlannedRead { range, frame: None })
                    });
                }
                Err(_) => state.queue.clear(),
            }
            let Some(next) = state.next_request(&*self.bytes) else { return state.threads -= 1 };
            self.start_threads(&mut state);
            request = next;
        }
    }
}

impl Fetcher {
    pub(super) fn new(bytes: Arc<dyn StoredBytes>) -> Self {
        Self(Arc::new(Downloads { bytes, state: Mutex::default() }))
    }

    /// Records where frames lie, so that each can be fetched exactly.
    pub(super) fn learn(&self, frames: impl Iterator<Item = Range<Offset>>) {
        lock(&self.0.state).frame_ends.extend(frames.map(|frame| (frame.start.0, frame.end.0)));
    }

    pub(super) fn end_of_frame(&self, offset: Offset) -> Option<Offset> {
        lock(&self.0.state).frame_ends.get(&offset.0).copied().map(Offset)
    }

    pub(super) fn expect_frames(&self, offsets: impl Iterator<Item = Offset>) {
        let read = |offset: Offset| match self.end_of_frame(offset) {
            Some(end) => PlannedRead { range: offset.0..end.0, frame: None },
            None => {
                PlannedRead { range: offset.0..self.least_end(offset.0), frame: Some(offset.0) }
            }
        };
        self.expect(offsets.map(read).collect());
    }

    pub(super) fn expect_range(&self, range: Range<Offset>) {
        self.expect(vec![PlannedRead { range: range.start.0..range.end.0, frame: None }]);
    }

    /// In format 1, each commit tells only where the one before it is. But small snapshots lie close together,
    /// and a snapshot ends with a volume. So once several commits in a row have each cost a round
    /// trip, the ends of more and more volumes before the next are fetched along with it.
    pub(super) fn expect_commit(&self, offset: Offset) {
        let mut state = lock(&self.0.state);
        if state.holding(offset.0).is_some() {
            return;
        }
        state.commits_missed += 1;
        let behind = if state.commits_missed < 3 {
            0
        } else {
            IN_FLIGHT.min(1 << (state.commits_missed - 2).min(8))
        };
        drop(state);
        let (mut reads, mut end) = (Vec::new(), self.least_end(offset.0));
        while reads.len() <= behind && behind > 0 && end > 0 {
            let part = self.0.bytes.part_at(end - 1).0;
            let start = part.start.max(end.saturating_sub(NEAR));
            reads.push(PlannedRead { range: start..end, frame: None });
            end = if part.start > 0 { part.start } else { start };
        }
        self.expect(reads);
    }

    /// Replaces the current plan, unless that already covers the new one.
    fn expect(&self, reads: Vec<PlannedRead>) {
        let mut state = lock(&self.0.state);
        let mut plan: VecDeque<PlannedRead> = VecDeque::new();
        for PlannedRead { range, frame } in reads {
            let range = range.start..range.end.min(self.0.bytes.length());
            match plan.back_mut() {
                _ if state.first_unrequested(&range).is_none() => {}
                Some(last)
                    if last.frame.or(frame).is_none()
                        && self.is_near(last.range.end, range.start) =>
                {
                    last.range.end = range.end;
                }
                _ => plan.push_back(PlannedRead { range, frame }),
            }
        }
        let is_planned = |read: &PlannedRead| {
            state
                .first_unrequested(&read.range)
                .is_some_and(|at| state.place_in_queue(at).is_some())
        };
        if !plan.iter().all(is_planned) {
            (state.queue, state.reached) = (plan, state.asked);
            self.0.start_threads(&mut state);
        }
    }

    /// Whether to fetch what lies between two stretches. Never from another volume, which a prune may have removed by then.
    fn is_near(&self, end: u64, next: u64) -> bool {
        (end..=self.0.bytes.part_at(end - 1).0.end.min(end + NEAR)).contains(&next)
    }

    /// The end of the shortest worthwhile request that starts at `offset`.
    fn least_end(&self, offset: u64) -> u64 {
        self.0.bytes.part_at(offset).0.end.min(offset.saturating_add(SHORTEST_REQUEST))
    }

    /// The bytes must lie within the archive.
    pub(super) fn read(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        while !buffer.is_empty() {
            let (start, response) = self.find_or_fetch(offset..offset + buffer.len() as u64);
            let bytes = response
                .wait()
                .as_ref()
                .map_err(|(kind, cause)| io::Error::new(*kind, OutOfReach(cause.clone())))?;
            let bytes = &bytes[(offset - start) as usize..];
            let (part, rest) = buffer.split_at_mut(bytes.len().min(buffer.len()));
            part.copy_from_slice(&bytes[..part.len()]);
            (offset, buffer) = (offset + part.len() as u64, rest);
        }
        Ok(())
    }

    /// The request that brings the first byte of `range`, and where it starts.
    fn find_or_fetch(&self, range: Range<u64>) -> (u64, Response) {
        let mut state = lock(&self.0.state);
        if let Some((start, Fetched { mark, response, .. })) = state.holding(range.start) {
            let found = (start, response.clone());
            state.reached = state.reached.max(*mark);
            self.0.start_threads(&mut state);
            return found;
        }
        if let Some(place) = state.place_in_queue(range.start) {
            state.queue.drain(..place);
            state.queue[0].range.start = range.start;
            state.reached = state.asked;
        }
        let end = state
            .frame_ends
            .get(&range.start)
            .copied()
            .unwrap_or_else(|| self.least_end(range.start));
        let end = end.min(self.0.bytes.length()).max(range.end);
        let (mine, response) = state.claim(range.start..end, false, &*self.0.bytes);
        if mine.end < end {
            state.queue.push_front(PlannedRead { range: mine.end..end, frame: None });
        }
        self.0.start_threads(&mut state);
        drop(state);
        self.0.fetch(&mine, &response);
        (mine.start, response)
    }
}

impl Drop for Fetcher {
    fn drop(&mut self) {
        lock(&self.0.state).queue.clear();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::atomic::AtomicU64;
    use std::sync::atomic::Ordering::SeqCst;

    use proptest::prelude::*;

    use super::*;
    use crate::common::checksum::Crc;
    use crate::common::testing::seeded;
    use crate::format::frame::{FrameKind, Place};
    use crate::platform::status::Status;

    const PART: u64 = 3 << 20;

    /// Each byte follows from its offset.
    #[derive(Default)]
    struct Server {
        requests: AtomicU64,
        sent: AtomicU64,
        /// Each request waits here for another, and then fails.
        fails_in_pairs: Option<Barrier>,
    }

    fn byte_at(offset: u64) -> u8 {
        (offset ^ offset >> 8 ^ offset >> 16) as u8
    }

    impl StoredBytes for Server {
        fn length(&self) -> u64 {
            4 * PART
        }

        fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
            assert!(offset + buffer.len() as u64 <= self.part_at(offset).0.end);
            self.requests.fetch_add(1, SeqCst);
            if let Some(barrier) = &self.fails_in_pairs {
                barrier.wait();
                return Err(io::ErrorKind::TimedOut.into());
            }
            self.sent.fetch_add(buffer.len() as u64, SeqCst);
            buffer.iter_mut().zip(offset..).for_each(|(byte, at)| *byte = byte_at(at));
            Ok(())
        }

        fn is_growing(&self) -> bool {
            false
        }

        fn files(&self) -> Vec<Status> {
            Vec::new()
        }

        fn part_at(&self, offset: u64) -> (Range<u64>, &str) {
            (offset / PART * PART..self.length().min((offset / PART + 1) * PART), "")
        }
    }

    fn check_read(fetcher: &Fetcher, range: Range<u64>) {
        let mut buffer = vec![0; (range.end - range.start) as usize];
        fetcher.read(&mut buffer, range.start).unwrap();
        assert!(buffer.into_iter().eq(range.map(byte_at)));
    }

    #[test]
    fn neighbours_come_in_one_request_and_what_lies_far_between_frames_is_not_fetched() {
        let server = Arc::new(Server::default());
        let fetcher = Fetcher::new(server.clone());
        let frame = |offset| Frame {
            place: Place { offset: Offset(offset), crc: Crc(0) },
            kind: FrameKind::Catalog,
            length: 980,
        };
        let frames = [0, 1000, 3000, 1 << 20, 2 << 20].map(frame);
        fetcher.learn(frames.iter().map(Frame::range));
        fetcher.expect_frames(frames.iter().map(|frame| frame.place.offset));
        frames.iter().for_each(|frame| check_read(&fetcher, frame.place.offset.0..frame.end().0));
        assert_eq!((server.requests.load(SeqCst), server.sent.load(SeqCst)), (3, 6000));
    }

    #[test]
    fn what_lies_between_frames_of_two_volumes_is_not_fetched() {
        let server = Arc::new(Server::default());
        let fetcher = Fetcher::new(server.clone());
        let frames = [PART - 200..PART - 100, PART + 100..PART + 200];
        fetcher.learn(frames.iter().map(|it| Offset(it.start)..Offset(it.end)));
        fetcher.expect_frames(frames.iter().map(|it| Offset(it.start)));
        frames.into_iter().for_each(|frame| check_read(&fetcher, frame));
        assert_eq!(server.sent.load(SeqCst), 200);
    }

    #[test]
    fn requests_run_side_by_side_and_none_follows_a_failure() {
        let server = Arc::new(Server { fails_in_pairs: Some(Barrier::new(2)), ..<_>::default() });
        let fetcher = Fetcher::new(server.clone());
        fetcher.expect_range(Offset(PART - 10)..Offset(PART + 10));
        for offset in [PART - 10, PART, 3 * PART] {
            assert_eq!(fetcher.read(&mut [0], offset).unwrap_err().kind(), io::ErrorKind::TimedOut);
        }
        assert_eq!(server.requests.load(SeqCst), 2);
    }

    proptest! {
        #![proptest_config(seeded(40))]

        #[test]
        fn reads_give_the_right_bytes_whatever_was_announced(
            steps in prop::collection::vec((0..4u8, 0..4 * PART + 9, 1..200_000u64), 1..20),
        ) {
            let fetcher = Fetcher::new(Arc::new(Server::default()));
            for (kind, start, length) in steps {
                // Most of them near the border between two parts.
                let start = if length % 3 > 0 { PART - 100_000 + start % 200_000 } else { start };
                match kind {
                    0 => fetcher.expect_range(Offset(start)..Offset(start + length)),
                    1 => fetcher.expect_frames([start, start + length].map(Offset).into_iter()),
                    2 => fetcher.expect_commit(Offset(start)),
                    _ => {}
                }
                check_read(&fetcher, start.min(4 * PART)..(start + length / 2).min(4 * PART));
            }
        }
    }
}
