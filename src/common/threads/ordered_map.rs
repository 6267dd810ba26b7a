//! Runs one function over many inputs on the pool, and gives the results in the order of the inputs.

use std::collections::VecDeque;
use std::sync::Arc;

use super::pool::{JobHandle, Pool};

/// Keeping the order makes the output independent of the number of threads. The number of started jobs
/// whose results have not been taken is limited, which bounds memory.
///
/// A consumer gives it all inputs at once with [`Self::over`], and iterates. A producer makes inputs
/// one at a time, and after each [`Self::push`] takes what [`Self::next_due`] gives.
pub(crate) struct OrderedMap<'pool, 'env, In, Out> {
    pool: &'pool Pool<'env>,
    job: Arc<dyn Fn(In) -> Out + Send + Sync + 'env>,
    waiting: VecDeque<In>,
    started: VecDeque<JobHandle<Out>>,
    bound: usize,
}

impl<'pool, 'env, In: Send + 'env, Out: Send + 'env> OrderedMap<'pool, 'env, In, Out> {
    /// Keeps one job started for each worker, and `spare` more so that no worker has to wait.
    pub(crate) fn new(
        pool: &'pool Pool<'env>,
        spare: usize,
        job: impl Fn(In) -> Out + Send + Sync + 'env,
    ) -> Self {
        let (waiting, started) = Default::default();
        Self { pool, job: Arc::new(job), waiting, started, bound: pool.depth(spare) }
    }

    /// Nothing starts before the first result is asked for.
    pub(crate) fn over(mut self, inputs: impl IntoIterator<Item = In>) -> Self {
        self.waiting.extend(inputs);
        self
    }

    pub(crate) fn push(&mut self, input: In) {
        self.waiting.push_back(input);
        self.start_jobs();
    }

    /// The next result if it is ready, or if it must be waited for to make room for another job.
    pub(crate) fn next_due(&mut self) -> Option<Out> {
        let is_due = self.started.len() >= self.bound || self.started.front()?.is_ready();
        is_due.then(|| self.next())?
    }

    fn start_jobs(&mut self) {
        while self.started.len() < self.bound
            && let Some(input) = self.waiting.pop_front()
        {
            let job = self.job.clone();
            self.started.push_back(self.pool.submit(move || job(input)));
        }
    }
}

impl<'env, In: Send + 'env, Out: Send + 'env> Iterator for OrderedMap<'_, 'env, In, Out> {
    type Item = Out;

    fn next(&mut self) -> Option<Out> {
        self.start_jobs();
        self.started.pop_front().map(JobHandle::wait)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::SeqCst;

    use super::*;
    use crate::common::threads::pool::with_pool;

    #[test]
    fn a_slow_first_job_still_comes_first() {
        let (release, released) = crossbeam_channel::bounded(1);
        let job = |input: u32| match input {
            0 => released.recv().map(|()| input).unwrap(),
            2 => release.send(()).map(|()| input).unwrap(),
            _ => input,
        };
        let results: Vec<u32> =
            with_pool(2, |pool| OrderedMap::new(pool, 1, job).over(0..9).collect());
        assert_eq!(results, Vec::from_iter(0..9));
    }

    #[test]
    fn no_more_jobs_start_than_the_bound_allows() {
        for (threads, bound) in [(1, 1), (3, 5)] {
            let begun = AtomicUsize::new(0);
            with_pool(threads, |pool| {
                let mut map =
                    OrderedMap::new(pool, 2, |_: u8| begun.fetch_add(1, SeqCst)).over(0..50);
                for taken in 0..50 {
                    assert!(map.next().is_some() && begun.load(SeqCst) <= taken + bound);
                }
                for input in 0..50 {
                    map.push(input);
                    while map.next_due().is_some() {}
                    assert!(map.started.len() < bound && map.waiting.is_empty());
                }
            });
        }
    }
}
