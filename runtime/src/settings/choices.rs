//! The settings that are one word from a fixed list.
//!
//! One macro declares them all, so that a variant's word is written once and serves for printing,
//! for parsing and for the error message.

use std::fmt;
use std::str::FromStr;

use super::parse::{ParseSettingError, is_word};

/// Declares an enum whose variants print and parse as the given words. The first variant is the
/// default.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])* $variant,)+
        }

        impl $name {
            /// Every choice, the default first.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];
        }

        impl Default for $name {
            fn default() -> Self {
                Self::ALL[0]
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self {
                    $(Self::$variant => $word,)+
                })
            }
        }

        impl FromStr for $name {
            type Err = ParseSettingError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let words = [$($word),+];
                let choice = words.iter().position(|word| is_word(text, word));
                choice
                    .map(|index| Self::ALL[index])
                    .ok_or_else(|| ParseSettingError(format!("one of {}", words.join(", "))))
            }
        }
    };
}

choice! {
    /// How workers keep events in order. Every engine commits the same history.
    Engine {
        /// Time Warp: workers execute events speculatively, and roll back if an earlier event
        /// arrives.
        Optimistic = "optimistic",
        /// One thread executes all events in order.
        Sequential = "sequential",
        /// Workers execute only the events that the model's lookahead proves safe. No state is
        /// saved.
        Conservative = "conservative",
        /// Breathing Time Buckets: workers execute events speculatively, but hold back what they
        /// send to other workers until the sending event can no longer be undone.
        Breathing = "breathing",
    }
}

choice! {
    /// How the optimistic engine computes global virtual time (GVT), the point before which no
    /// event can be undone any more. One such computation is a *round*.
    Gvt {
        /// No worker ever waits for a round.
        WaitFree = "wait-free",
        /// All workers stop until no message is in flight.
        Barrier = "barrier",
        /// Mattern's algorithm, which colours and counts messages to find out when those in flight
        /// have arrived.
        Mattern = "mattern",
        /// Mattern's algorithm, with barriers added while the
        /// [efficiency](crate::Stats::efficiency) is below a threshold.
        Controlled = "controlled",
    }
}

choice! {
    /// Which worker each LP starts on.
    Mapping {
        /// Each worker has a block of consecutive ids. The sizes of the blocks differ by at most 1.
        Block = "block",
        /// LP `i` starts on worker `i` modulo the number of workers.
        RoundRobin = "round-robin",
        /// LPs that send each other many events start on the same worker. The traffic comes from
        /// [`Model::traffic_from`](crate::Model::traffic_from), or else from a short pilot run.
        Traffic = "traffic",
    }
}

choice! {
    /// Whether LPs move between the optimistic engine's workers.
    Balance {
        /// LPs stay where the mapping put them.
        Off = "off",
        /// Underloaded workers take groups of LPs from overloaded ones.
        Steal = "steal",
    }
}

choice! {
    /// Whose local virtual times each GVT round summarises. The local virtual time of a worker or
    /// an LP is the greatest time that it has executed and not undone.
    LvtProfile {
        /// A round summarises one time for each worker.
        Workers = "workers",
        /// A round summarises one time for each LP, which costs a visit to every LP in every round.
        Lps = "lps",
    }
}

choice! {
    /// Which thread makes the MPI calls of a rank, which is one process of a run.
    MpiThread {
        /// The rank uses a dedicated thread if it has a CPU to spare, and otherwise its workers.
        Auto = "auto",
        /// A separate thread makes the calls, as in Eker et al., "Controlled Asynchronous GVT".
        Dedicated = "dedicated",
        /// The first worker makes the calls between its events, and so does any worker that is
        /// waiting.
        Shared = "shared",
    }
}
