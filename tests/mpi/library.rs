//! The library on real ranks. Each test starts this program again, under the launcher.

use serde::{Deserialize, Serialize};
use warpline::*;

use crate::support::*;
use crate::{SHARED_MEMORY, TCP, configured};

/// So many bytes on the wire, and only their count in memory.
#[derive(Clone, Copy)]
struct Bulk(usize);

const CHUNK: usize = 1 << 16;

impl Serialize for Bulk {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq((0..self.0 / CHUNK).map(chunk))
    }
}

fn chunk(number: usize) -> String {
    format!("{number:8}").repeat(CHUNK / 8)
}

impl<'de> Deserialize<'de> for Bulk {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let chunks = Vec::<&str>::deserialize(deserializer)?;
        assert!(chunks.iter().enumerate().all(|(number, text)| *text == chunk(number)));
        Ok(Self(chunks.len() * CHUNK))
    }
}

/// One handler sends another rank so many events of so many bytes.
struct Burst(usize, usize);

impl Model for Burst {
    type State = usize;
    type Event = Bulk;

    fn lp_count(&self) -> usize {
        2
    }

    fn init(&self, ctx: &mut Context<Bulk>) -> usize {
        ctx.send(ctx.lp(), 1.0, Bulk(0));
        0
    }

    fn handle(&self, received: &mut usize, event: &Bulk, ctx: &mut Context<Bulk>) {
        *received += event.0;
        if ctx.lp().index() == 0 {
            (0..self.0).for_each(|_| ctx.send(LpId::new(1), 1.0, Bulk(self.1)));
        }
    }
}

fn bursts(test: &str, bursts: &[Burst]) {
    if std::env::var_os("OMPI_COMM_WORLD_RANK").is_none() {
        for network in [SHARED_MEMORY, TCP] {
            let mut command = configured("mpirun", network);
            command.args(["-np", "2"]).arg(std::env::current_exe().unwrap());
            let ran =
                finish(Desk::new().start(command.args([test, "--exact", "--include-ignored"])))
                    .ok();
            assert_eq!(ran.stdout.matches("1 passed").count(), 2, "{}", ran.stdout);
        }
        return;
    }
    let cluster = Cluster::mpi().unwrap();
    assert!(matches!(Cluster::mpi(), Err(Error::Invalid { setting: Setting::Mpi, .. })));
    for (burst, thread) in
        bursts.iter().zip([MpiThread::Dedicated, MpiThread::Shared].into_iter().cycle())
    {
        let states = Simulation::new(burst)
            .cluster(&cluster)
            .threads(1)
            .mpi_thread(thread)
            .run()
            .unwrap()
            .states;
        assert_eq!(states, [vec![0, burst.0 * burst.1], vec![]][cluster.rank()]);
    }
}

#[test]
fn large_events_arrive_whole() {
    bursts("library::large_events_arrive_whole", &[Burst(2, 40 << 20), Burst(1000, CHUNK)]);
}

#[test]
#[ignore = "takes up to 3 GiB on each rank"]
fn over_two_gibibytes_arrive_whole() {
    bursts("library::over_two_gibibytes_arrive_whole", &[Burst(70, 32 << 20)]);
}
