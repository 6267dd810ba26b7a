//! Worker threads for one operation.
//!
//! Most callers use them through an [`OrderedMap`](crate::common::threads::ordered_map::OrderedMap), which fixes the
//! order of the results and bounds their memory.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;

use crossbeam_channel::{Receiver, Sender};

type Job<'env> = Box<dyn FnOnce() + Send + 'env>;

/// The workers of one operation. Jobs may borrow anything that outlives `'env`.
pub(crate) struct Pool<'env> {
    /// Absent with one thread: jobs then run as they are submitted.
    jobs: Option<Sender<Job<'env>>>,
    threads: usize,
}

/// A handle for the future result of a job.
pub(crate) struct JobHandle<T> {
    result: Arc<Mutex<Option<T>>>,
    /// Closes when the job has ended, even by a panic. Sending the result through it would compile
    /// the channel's code once for each type of result.
    running: Receiver<()>,
}

/// Runs `body` with a pool. Jobs that have not started when it returns are dropped.
pub(crate) fn with_pool<'env, T>(threads: usize, body: impl FnOnce(&Pool<'env>) -> T) -> T {
    let (jobs, queue) = crossbeam_channel::unbounded::<Job<'env>>();
    let closed = AtomicBool::new(false);
    let work = || queue.iter().filter(|_| !closed.load(Relaxed)).for_each(|job| job());
    thread::scope(|scope| {
        let mut started = 0;
        // A system that refuses threads gets the work done on fewer.
        while threads > 1
            && started < threads
            && thread::Builder::new().spawn_scoped(scope, work).is_ok()
        {
            started += 1;
        }
        let pool = Pool { jobs: (started > 0).then_some(jobs), threads: started.max(1) };
        let result = body(&pool);
        closed.store(true, Relaxed);
        result
    })
}

impl<'env> Pool<'env> {
    pub(crate) fn threads(&self) -> usize {
        self.threads
    }

    /// Whether the workers could be faster than the thread that feeds them. It then pays to move work
    /// from that thread to them, even at some cost in total time or memory.
    pub(crate) fn is_large(&self) -> bool {
        self.threads >= 4
    }

    /// How many tickets to hold so that no worker waits: one for each, and `spare` in the queue.
    pub(crate) fn depth(&self, spare: usize) -> usize {
        if self.jobs.is_some() { self.threads + spare } else { 1 }
    }

    pub(crate) fn submit<T: Send + 'env>(
        &self,
        job: impl FnOnce() -> T + Send + 'env,
    ) -> JobHandle<T> {
        let ((sender, running), result) = (crossbeam_channel::bounded(0), Arc::default());
        let place = Arc::clone(&result);
        let job = move || {
            let outcome = job();
            *lock(&place) = Some(outcome);
            drop((place, sender));
        };
        match &self.jobs {
            Some(jobs) => drop(jobs.send(Box::new(job))),
            None => job(),
        }
        JobHandle { result, running }
    }
}

impl<T> JobHandle<T> {
    pub(crate) fn is_ready(&self) -> bool {
        lock(&self.result).is_some()
    }

    pub(crate) fn wait(self) -> T {
        self.running.recv().ok();
        lock(&self.result).take().expect("a worker thread panicked")
    }
}

/// A pool of buffers or codec states that jobs reuse, so that their pages stay mapped.
pub(crate) struct Spares<T>(Mutex<Vec<T>>);

impl<T> Default for Spares<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Spares<T> {
    pub(crate) fn take(&self) -> Option<T> {
        lock(&self.0).pop()
    }

    pub(crate) fn put(&self, item: T) {
        self.put_if_fewer_than(usize::MAX, item);
    }

    pub(crate) fn put_if_fewer_than(&self, limit: usize, item: T) {
        let mut items = lock(&self.0);
        if items.len() < limit {
            items.push(item);
        }
    }
}

/// Locks a mutex, ignoring poisoning. A worker's panic is passed on when its result is waited for.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
