//! Remembers for a moment what takes many files to find out, so that planning many runs in a row is quick.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::lock::lock;

const LIFETIME: Duration = Duration::from_millis(10);

/// The latest answer, and the question that it was to.
pub(crate) struct ShortCache<Q, A>(Mutex<Option<(Instant, Q, A)>>);

impl<Q: PartialEq, A: Copy> ShortCache<Q, A> {
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// Calls `find` unless the same `question` has just been answered.
    pub fn get(&self, question: Q, find: impl FnOnce() -> A) -> A {
        match &mut *lock(&self.0) {
            Some((at, asked, answer)) if *asked == question && at.elapsed() < LIFETIME => *answer,
            place => place.insert((Instant::now(), question, find())).2,
        }
    }
}
