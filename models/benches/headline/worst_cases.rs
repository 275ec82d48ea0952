//! These models are the worst cases for speculative execution.
//!
//! In [`Log`], [`Table`] and [`Memory`], each logical process (LP) has a large state, which is
//! expensive to save for a rollback. In [`Server`] and [`Token`], the work cannot be shared evenly
//! between workers.

use std::collections::HashMap;

use crate::heap::{Host, Rules};

/// The minimum delay of an event in all these models.
const MIN_DELAY: f64 = 0.1;

/// Sends an event to a random one of the `lps` LPs, with a mean delay of 1.
fn pass_on(lps: usize, host: &mut impl Host) {
    let (to, delay) = (host.draw_index(lps), MIN_DELAY + host.draw_exponential(1.0 - MIN_DELAY));
    host.schedule(to, delay, 0);
}

/// Implements [`Rules`] for a model that behaves like the PHOLD (parallel hold) benchmark: each LP
/// starts with one event, and each event does some work and is then passed on to a random LP.
///
/// The arguments are the model's type, its number of LPs, its lookahead, the type and initial value
/// of a state, and the work that an event does on the state.
macro_rules! phold_like {
    ($rules:ty, $lps:expr, |$this:ident| $lookahead:expr, $state:ty = $start:expr, |$held:ident, $host:ident| $work:expr) => {
        impl Rules for $rules {
            type State = $state;

            fn lp_count(&self) -> usize {
                $lps
            }

            fn lookahead(&self) -> f64 {
                let $this = self;
                $lookahead
            }

            fn init(&self, host: &mut impl Host) -> $state {
                pass_on($lps, host);
                $start
            }

            fn handle(&self, $held: &mut $state, _: u64, $host: &mut impl Host) {
                $work;
                pass_on($lps, $host);
            }
        }
    };
}

/// A model in which each LP keeps every sample that it has drawn, so its state keeps growing.
pub struct Log;
phold_like!(Log, 64, |_log| MIN_DELAY, Vec<f64> = Vec::new(), |log, host| log.push(host.draw_exponential(1.0)));

/// A model in which each event increments one counter in its LP's large hash table.
pub struct Table {
    /// The lookahead that the model declares. A value of 0 hides the real minimum delay from the
    /// engine.
    pub lookahead: f64,
}
/// The number of counters in each LP's table.
const KEYS: usize = 20_000;
phold_like!(
    Table,
    256,
    |table| table.lookahead,
    HashMap<usize, u64> = (0..KEYS).map(|key| (key, 0)).collect(),
    |counts, host| *counts.entry(host.draw_index(KEYS)).or_default() += 1
);

/// A model in which each event changes one byte of its LP's 1 MiB of memory.
pub struct Memory;
const BYTES: usize = 1 << 20;
phold_like!(Memory, 8, |_memory| MIN_DELAY, Vec<u8> = vec![1; BYTES], |bytes, host| bytes[host.draw_index(BYTES)] ^= 1);

/// A model in which LP 0 answers requests from all the other LPs, and so handles half of all
/// events. An event holds the index of its sender.
pub struct Server;

impl Rules for Server {
    type State = u64;

    fn lp_count(&self) -> usize {
        1024
    }

    fn lookahead(&self) -> f64 {
        MIN_DELAY
    }

    fn init(&self, host: &mut impl Host) -> u64 {
        if host.lp_index() > 0 {
            self.handle(&mut 0, 0, host);
        }
        0
    }

    fn handle(&self, count: &mut u64, client: u64, host: &mut impl Host) {
        *count += 1;
        let (to, delay) = if host.lp_index() == 0 {
            (client as usize, MIN_DELAY)
        } else {
            (0, MIN_DELAY + host.draw_exponential(1.0))
        };
        host.schedule(to, delay, host.lp_index() as u64);
    }
}

/// A model with only one pending event, so that no two events can run in parallel.
pub struct Token;

impl Rules for Token {
    type State = u64;

    fn lp_count(&self) -> usize {
        16
    }

    fn lookahead(&self) -> f64 {
        0.0
    }

    fn init(&self, host: &mut impl Host) -> u64 {
        if host.lp_index() == 0 {
            pass_on(self.lp_count(), host);
        }
        0
    }

    fn handle(&self, visits: &mut u64, _: u64, host: &mut impl Host) {
        *visits += 1;
        pass_on(self.lp_count(), host);
    }
}
