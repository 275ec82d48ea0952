//! The pending set, the mailboxes and a GVT round, each by itself.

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
