//! This benchmark times three parts of the runtime, each in isolation, so that a change in one part
//! is not hidden by the rest of a run.
//!
//! - The *pending set* holds a worker's future events. It is timed on the *hold* operation, which
//!   removes the earliest event and inserts a later one.
//! - The *mailboxes* carry messages between workers. Two workers exchange parcels of several sizes.
//! - A *round* computes global virtual time (GVT), the time before which nothing can be rolled
//!   back. Two idle workers go through rounds under each GVT algorithm.

use criterion::{BenchmarkId, Criterion, Throughput};
use warpline::{Gvt, internals};

fn main() {
    let mut criterion = Criterion::default().configure_from_args();

    let mut group = criterion.benchmark_group("pending");
    for population in [256, 8192, 1 << 20] {
        let mut hold = internals::hold(population);
        group.bench_function(BenchmarkId::new("hold", population), |bench| bench.iter(&mut hold));
    }
    group.finish();

    let mut group = criterion.benchmark_group("mailbox");
    for batch in [1, 16, 256] {
        group.throughput(Throughput::Elements(batch));
        group.bench_function(BenchmarkId::new("exchange", batch), |bench| {
            bench.iter_custom(|parcels| internals::exchange(parcels, batch))
        });
    }
    group.finish();

    let mut group = criterion.benchmark_group("gvt round");
    for &gvt in Gvt::ALL {
        group.bench_function(gvt.to_string(), |bench| {
            bench.iter_custom(|rounds| internals::rounds(gvt, rounds))
        });
    }
}
