//! The point between two events at which a run stands, and from which another run can go on.

use rand::Rng;

use crate::event::Key;
use crate::model::Stream;

/// Where a run stands between two events. With its LPs and their pending events, this is all that another
/// run needs to go on from there, and nothing in it depends on an engine or a worker.
///
/// Checkpoints store it, under the names of its fields.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(crate) struct Cut {
    /// Every event below this is committed, and no other.
    pub position: Key,
    /// Where a committed `end_run` takes effect.
    pub halt: Key,
    pub seed: u64,
    /// What the streams were last made from: the seed, unless a branch has changed that.
    pub stream_seed: u64,
    pub injected: u64,
    pub committed: u64,
    pub digest: u64,
    /// The time of the latest committed event.
    pub latest: f64,
    /// The time at which a branch last changed the seed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reseeded_at: Option<f64>,
}

impl Cut {
    pub fn at_start(seed: u64) -> Self {
        Self {
            position: Key::FIRST,
            halt: Key::NEVER,
            seed,
            stream_seed: seed,
            injected: 0,
            committed: 0,
            digest: 0,
            latest: 0.0,
            reseeded_at: None,
        }
    }

    /// The cut that a run with this `seed`, if it names one, goes on from.
    pub fn with_seed(self, seed: Option<u64>) -> Self {
        seed.filter(|&seed| seed != self.seed).map_or(self, |seed| self.reseeded(seed))
    }

    /// The cut that a replication with this `seed` goes on from. If a branch has just been given the same seed,
    /// the replication must not simply go on with those streams, which are also a future of the branch's parent.
    pub fn replicated(self, seed: u64) -> Self {
        if self.is_just_reseeded() { self.reseeded(seed) } else { self.with_seed(Some(seed)) }
    }

    fn is_just_reseeded(self) -> bool {
        self.reseeded_at == Some(self.position.time())
    }

    fn reseeded(self, seed: u64) -> Self {
        // The time keeps a future from drawing the numbers that a run from 0 with its seed would.
        let drawn = Stream::new(seed, self.position.time_bits).next_u64();
        // Digests rest on the XOR. At one time, though, it would give two seeds the same effect in either order.
        let stream_seed = match self.is_just_reseeded() {
            true => Stream::new(self.stream_seed, drawn).next_u64(),
            false => drawn ^ self.stream_seed,
        };
        Self { seed, stream_seed, reseeded_at: Some(self.position.time()), ..self }
    }
}
