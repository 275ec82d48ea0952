//! Models that punish speculation: states that are dear to save, and work that cannot be shared.

use std::collections::HashMap;

use crate::heap::{Host, Rules};

const MIN_DELAY: f64 = 0.1;

/// Sends the event on to any of `lps`, with a mean delay of 1.
fn pass_on(lps: usize, host: &mut impl Host) {
    let (to, delay) = (host.draw_index(lps), MIN_DELAY + host.draw_exponential(1.0 - MIN_DELAY));
    host.schedule(to, delay, 0);
}

/// Declares rules in which each LP starts with one event, and does `$work` before passing each on.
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

/// Each LP keeps every sample that it has drawn.
pub struct Log;
phold_like!(Log, 64, |_log| MIN_DELAY, Vec<f64> = Vec::new(), |log, host| log.push(host.draw_exponential(1.0)));

/// Each LP counts in a large hash table. The model may keep quiet about its lookahead.
pub struct Table {
    pub lookahead: f64,
}
const KEYS: usize = 20_000;
phold_like!(
    Table,
    256,
    |table| table.lookahead,
    HashMap<usize, u64> = (0..KEYS).map(|key| (key, 0)).collect(),
    |counts, host| *counts.entry(host.draw_index(KEYS)).or_default() += 1
);

/// Each LP writes to a memory of 1 MiB.
pub struct Memory;
const BYTES: usize = 1 << 20;
phold_like!(Memory, 8, |_memory| MIN_DELAY, Vec<u8> = vec![1; BYTES], |bytes, host| bytes[host.draw_index(BYTES)] ^= 1);

/// LP 0 answers all the others, and so has half of the events.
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

/// There is one event in all.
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
