//! What this machine's cores cost, for an emulated machine that is to be like it.

use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Instant;

use crossbeam::utils::CachePadded;

use super::backoff::Backoff;
use crate::platform::{Lease, Topology, pin_current_thread};
use crate::settings::Pin;

/// Each figure is the median of so many samples.
const SAMPLES: usize = 31;
const ROUND_TRIPS: u64 = 200;
const OPS: u32 = 200_000;

fn median(mut sample: impl FnMut() -> f64) -> f64 {
    let mut samples = [(); SAMPLES].map(|()| sample());
    *samples.select_nth_unstable_by(SAMPLES / 2, f64::total_cmp).1
}

/// The nanoseconds of a floating-point operation that needs the one before.
pub(crate) fn op() -> f64 {
    median(|| {
        let started = Instant::now();
        black_box((0..black_box(OPS / 2)).fold(black_box(1.0), |x: f64, _| x * 0.999 + 0.5));
        started.elapsed().as_nanos() as f64 / f64::from(OPS)
    })
}

/// The nanoseconds from one core's store to another's seeing it, if there are two cores.
pub(crate) fn transfer(topology: &Topology) -> Option<f64> {
    let lease =
        (topology.usable_cpus() > 1).then(|| Lease::take(topology, &Pin::Cores, 2, false))??;
    let counts = [(); 2].map(|()| CachePadded::new(AtomicU64::new(0)));
    // Player 1 answers each count, and player 0 waits for that before its next.
    let play = |id: usize| {
        pin_current_thread(lease.cpus[id]);
        let mut count = 0;
        median(|| {
            let started = Instant::now();
            for _ in 0..ROUND_TRIPS {
                let mut backoff = Backoff::new(false);
                while counts[1 - id].load(Ordering::Relaxed) < count + id as u64 {
                    backoff.wait();
                }
                count += 1;
                counts[id].store(count, Ordering::Relaxed);
            }
            started.elapsed().as_nanos() as f64 / (2 * ROUND_TRIPS) as f64
        })
    };
    thread::scope(|scope| {
        let start = |id| thread::Builder::new().spawn_scoped(scope, move || play(id)).ok();
        let first = start(0)?;
        let second = start(1);
        if second.is_none() {
            counts[1].store(u64::MAX, Ordering::Relaxed);
        }
        first.join().ok().filter(|_| second.is_some())
    })
}
