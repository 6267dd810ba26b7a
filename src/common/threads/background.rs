//! One job on a thread of its own.

use std::thread::{self, JoinHandle};

pub(crate) enum Background<T> {
    Running(JoinHandle<T>),
    /// The system has refused a thread, so the caller has done the job.
    Done(T),
}

impl<T: Send + 'static> Background<T> {
    pub(crate) fn start<Job: FnOnce() -> T + Send + 'static>(job: Job) -> Self {
        let (hand_over, handed) = crossbeam_channel::bounded::<Job>(1);
        let work = move || handed.recv().expect("a thread that has started gets its job")();
        match thread::Builder::new().spawn(work) {
            Ok(thread) => {
                drop(hand_over.send(job));
                Self::Running(thread)
            }
            Err(_) => Self::Done(job()),
        }
    }

    /// The error is the job's panic.
    pub(crate) fn join(self) -> thread::Result<T> {
        match self {
            Self::Running(thread) => thread.join(),
            Self::Done(result) => Ok(result),
        }
    }
}
