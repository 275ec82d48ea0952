//! A cache that remembers one answer for a few milliseconds.
//!
//! Planning a run needs facts that take many system files to find out, such as the CPU quota and
//! the free memory. Caching them makes it quick to plan many runs in a row. The facts can change,
//! so an answer soon expires.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::lock::lock;

/// How long an answer stays valid.
const LIFETIME: Duration = Duration::from_millis(10);

/// Holds the latest question of type `Q`, its answer of type `A`, and when it was asked.
pub(crate) struct ShortCache<Q, A>(Mutex<Option<(Instant, Q, A)>>);

impl<Q: PartialEq, A: Copy> ShortCache<Q, A> {
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// Returns the cached answer if it is for an equal `question` and has not expired. Otherwise it
    /// calls `find`, and caches the result.
    pub fn get(&self, question: Q, find: impl FnOnce() -> A) -> A {
        match &mut *lock(&self.0) {
            Some((at, asked, answer)) if *asked == question && at.elapsed() < LIFETIME => *answer,
            place => place.insert((Instant::now(), question, find())).2,
        }
    }
}
