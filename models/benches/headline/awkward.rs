//! Models that punish speculation: states that are dear to save, and work that cannot be shared.

use std::collections::HashMap;

use crate::heap::{Host, Rules};

const HOP: f64 = 0.1;

/// Sends the event on to any of `lps`, with a mean delay of 1.
fn pass_on(lps: usize, host: &mut impl Host) {
    let (to, delay) = (host.pick(lps), HOP + host.pause(1.0 - HOP));
    host.emit(to, delay, 0);
}

/// Declares rules in which each LP starts with one event, and does `$work` before passing each on.
macro_rules! hopping {
    ($rules:ty, $lps:expr, |$this:ident| $lookahead:expr, $state:ty = $start:expr, |$held:ident, $host:ident| $work:expr) => {
        impl Rules for $rules {
            type State = $state;

            fn lps(&self) -> usize {
                $lps
            }

            fn least_delay(&self) -> f64 {
                let $this = self;
                $lookahead
            }

            fn begin(&self, host: &mut impl Host) -> $state {
                pass_on($lps, host);
                $start
            }

            fn react(&self, $held: &mut $state, _: u64, $host: &mut impl Host) {
                $work;
                pass_on($lps, $host);
            }
        }
    };
}

/// Each LP keeps every sample that it has drawn.
pub struct Log;
hopping!(Log, 64, |_log| HOP, Vec<f64> = Vec::new(), |log, host| log.push(host.pause(1.0)));

/// Each LP counts in a large hash table. The model may keep quiet about its lookahead.
pub struct Table {
    pub lookahead: f64,
}
const KEYS: usize = 20_000;
hopping!(
    Table,
    256,
    |table| table.lookahead,
    HashMap<usize, u64> = (0..KEYS).map(|key| (key, 0)).collect(),
    |counts, host| *counts.entry(host.pick(KEYS)).or_default() += 1
);

/// Each LP writes to a memory of 1 MiB.
pub struct Memory;
const BYTES: usize = 1 << 20;
hopping!(Memory, 8, |_memory| HOP, Vec<u8> = vec![1; BYTES], |bytes, host| bytes[host.pick(BYTES)] ^= 1);

/// LP 0 answers all the others, and so has half of the events.
pub struct Server;

impl Rules for Server {
    type State = u64;

    fn lps(&self) -> usize {
        1024
    }

    fn least_delay(&self) -> f64 {
        HOP
    }

    fn begin(&self, host: &mut impl Host) -> u64 {
        if host.me() > 0 {
            self.react(&mut 0, 0, host);
        }
        0
    }

    fn react(&self, count: &mut u64, client: u64, host: &mut impl Host) {
        *count += 1;
        let (to, delay) =
            if host.me() == 0 { (client as usize, HOP) } else { (0, HOP + host.pause(1.0)) };
        host.emit(to, delay, host.me() as u64);
    }
}

/// There is one event in all.
pub struct Token;

impl Rules for Token {
    type State = u64;

    fn lps(&self) -> usize {
        16
    }

    fn least_delay(&self) -> f64 {
        0.0
    }

    fn begin(&self, host: &mut impl Host) -> u64 {
        if host.me() == 0 {
            pass_on(self.lps(), host);
        }
        0
    }

    fn react(&self, visits: &mut u64, _: u64, host: &mut impl Host) {
        *visits += 1;
        pass_on(self.lps(), host);
    }
}
