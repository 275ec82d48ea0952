//! The settings that are one word from a fixed list.

use std::fmt;
use std::str::FromStr;

use super::parse::{ParseSettingError, is_word};

/// Declares an enum whose variants print and parse as the given words. The first is the default.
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
        /// Time Warp: execute speculatively, and roll back on a straggler.
        Optimistic = "optimistic",
        /// One thread, one event after another.
        Sequential = "sequential",
        /// Execute only what the model's lookahead proves safe. No state is saved.
        Conservative = "conservative",
        /// Breathing Time Buckets: speculate locally, and hold sends until they are certain.
        Breathing = "breathing",
    }
}

choice! {
    /// How the optimistic engine computes global virtual time.
    Gvt {
        /// No worker ever waits for a round.
        WaitFree = "wait-free",
        /// All workers stop until no message is in flight.
        Barrier = "barrier",
        /// Mattern's coloured messages and counts.
        Mattern = "mattern",
        /// Mattern's, with barriers while efficiency is below a threshold.
        Controlled = "controlled",
    }
}

choice! {
    /// Which worker each LP starts on.
    Mapping {
        /// Consecutive ids, in blocks whose sizes differ by at most 1.
        Block = "block",
        /// LP `i` on worker `i` modulo the number of workers.
        RoundRobin = "round-robin",
        /// LPs that talk to each other together, by [`Model::traffic_from`](crate::Model::traffic_from)
        /// or else by a short pilot run.
        Traffic = "traffic",
    }
}

choice! {
    /// Whether LPs move between the optimistic engine's workers.
    Balance {
        /// They stay where the mapping put them.
        Off = "off",
        /// Underloaded workers take groups of LPs from overloaded ones.
        Steal = "steal",
    }
}

choice! {
    /// Whose local virtual times each round summarises.
    LvtProfile {
        /// Each worker's.
        Workers = "workers",
        /// Each LP's, at the cost of a pass over all LPs in every round.
        Lps = "lps",
    }
}

choice! {
    /// Which thread of a rank makes its MPI calls.
    MpiThread {
        /// One of its own if the rank has a CPU to spare, and otherwise a worker.
        Auto = "auto",
        /// One of its own, as in Eker et al., "Controlled Asynchronous GVT".
        Dedicated = "dedicated",
        /// The first worker, between its events, and any worker that is waiting.
        Shared = "shared",
    }
}
