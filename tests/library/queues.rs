//! Whatever waits for the user's code or for another rank is bounded, and no limit ends in an abort.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use warpline::*;

use crate::support::*;

/// Counts the values that exist, and the most that ever have.
#[derive(Default)]
struct Census {
    alive: AtomicU64,
    most: AtomicU64,
}

struct Counted(Arc<Census>, #[expect(dead_code, reason = "it only takes up memory")] Vec<u8>);

impl Counted {
    fn new(census: &Arc<Census>, bytes: usize) -> Self {
        census.most.fetch_max(census.alive.fetch_add(1, Ordering::Relaxed) + 1, Ordering::Relaxed);
        Self(Arc::clone(census), vec![1; bytes])
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.alive.fetch_sub(1, Ordering::Relaxed);
    }
}

impl PartialEq for Counted {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// Stops a run once its listener has had so many `outputs` of so many `bytes`, at so many `micros` each. Returns the
/// most outputs that existed at one time on any scheme, and the most that came after the stop.
fn slow_listener(lps: usize, bytes: usize, micros: u64, outputs: u64) -> (u64, u64) {
    let census = Arc::<Census>::default();
    let emitted = Arc::clone(&census);
    let handle = move |state: &mut u64, event: &u64, ctx: &mut Context<u64>| {
        ctx.emit(Counted::new(&emitted, bytes));
        hop(state, event, ctx);
    };
    let model = Toy::new(lps, one_each, handle).with_lookahead(0.1);
    let mut most_late = 0;
    let orders = [OutputOrder::Global, OutputOrder::PerLp].into_iter().cycle();
    for (scheme, order) in
        with_oracle(&model, 2).into_iter().chain([Simulation::new(&model)]).zip(orders)
    {
        let (stop, heard) = (StopHandle::new(), Arc::new(AtomicU64::new(0)));
        let (own_stop, own_heard) = (stop.clone(), Arc::clone(&heard));
        let listener = move |_: Output<Counted>| {
            nap(micros);
            if own_heard.fetch_add(1, Ordering::Relaxed) == outputs {
                own_stop.stop();
            }
            Ok::<_, Error>(())
        };
        let scheme = scheme.stop_handle(stop).memory_limit(ByteSize::mib(32));
        let stats = scheme.on_output(order, listener).run().unwrap().stats;
        assert_eq!(stats.events_committed, heard.load(Ordering::Relaxed));
        most_late = most_late.max(stats.events_committed - outputs);
    }
    (census.most.load(Ordering::Relaxed), most_late)
}

#[test]
#[ignore = "slow; CI runs it"]
fn a_stop_waits_for_under_a_second_of_a_slow_listeners_work() {
    for lps in [4, 20_000] {
        let (most_alive, most_late) = slow_listener(lps, 0, 2000, 100);
        assert!(most_alive < 500 && most_late < 500, "{lps}: {most_alive}, {most_late}");
    }
}

#[test]
fn a_wall_limit_leaves_a_slow_listener_few_outputs() {
    let handle = |state: &mut u64, event: &u64, ctx: &mut Context<u64>| {
        ctx.emit(());
        hop(state, event, ctx);
    };
    let model = Toy::new(4, one_each, handle).with_lookahead(0.1);
    for scheme in [sequential(&model), Simulation::new(&model).threads(2)] {
        let listener = |_: Output<()>| {
            nap(1000);
            Ok::<_, Error>(())
        };
        let scheme = scheme.wall_limit(std::time::Duration::from_millis(200));
        let stats = scheme.on_output(OutputOrder::Global, listener).run().unwrap().stats;
        // Each output takes the listener at least a millisecond.
        assert!(stats.events_committed < 1200, "{}", stats.events_committed);
    }
}

#[test]
fn a_stop_waits_for_few_rounds_of_a_slow_observer() {
    let (model, stop, mut rounds) = (hopping(64), StopHandle::new(), 0);
    let simulation = Simulation::new(&model).threads(2).gvt_interval(GvtInterval::Events(8));
    let observer = |_: &Round| {
        nap(5000);
        rounds += 1;
        if rounds == 20 {
            stop.stop();
        }
    };
    simulation.stop_handle(stop.clone()).run_observed(observer).unwrap();
    assert!(rounds < 200, "{rounds}");
}

#[test]
fn injections_count_towards_the_memory_limit() {
    let model = Toy::new(2, |_| 0, |count: &mut u64, _: &u64, _| *count += 1);
    let mut run = sequential(&model).memory_limit(ByteSize::mib(1)).start().unwrap();
    let mut inject = |number: u64| run.inject(LpId::new(1), Time::new(number as f64), 0);
    let (accepted, error) = (0..100_000).find_map(|it| Some((it, inject(it).err()?))).unwrap();
    let text = error.to_string();
    assert!(
        matches!(error, Error::Memory { .. })
            && text.contains(&format!("{accepted} pending events")),
        "{text}"
    );
    assert!(text.contains("needs more memory") && text.contains("Raise the limit"), "{text}");
    assert_eq!(run.finish().unwrap().states, [0, accepted]);
}

/// Runs the `test` again in a process of its own, under a cap. Returns true in that process.
#[cfg(target_os = "linux")]
fn is_capped(test: &str, kibibytes: u64) -> bool {
    if std::env::var_os("WARPLINE_TEST_IS_CAPPED").is_some() {
        return true;
    }
    let line = format!(
        "ulimit -v {kibibytes}; exec timeout 200 \"$0\" queues::{test} --exact --include-ignored"
    );
    let mut command = std::process::Command::new("sh");
    command.args(["-c", &line]).arg(std::env::current_exe().unwrap());
    let output = command.env("WARPLINE_TEST_IS_CAPPED", "1").output().unwrap();
    let [said, errors] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(said.contains("1 passed"), "{said}{errors}");
    false
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "slow; CI runs it"]
fn large_outputs_stay_near_the_memory_limit() {
    if is_capped("large_outputs_stay_near_the_memory_limit", 2_000_000) {
        let (most_alive, _) = slow_listener(4, 256 << 10, 1, 1500);
        assert!(most_alive * (256 << 10) < 100 << 20, "{most_alive}");
    }
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "slow; CI runs it"]
fn a_cap_on_the_process_ends_injections_and_mail_with_the_memory_error() {
    if !is_capped("a_cap_on_the_process_ends_injections_and_mail_with_the_memory_error", 1_000_000)
    {
        return;
    }
    let burst = |_: &mut u64, _: &Vec<u8>, ctx: &mut Context<Vec<u8>>| {
        if ctx.now() == Time::new(1.0) {
            (0..20).for_each(|_| ctx.send(LpId::new(1), 1.0, vec![0; 21 << 20]));
        }
    };
    let start = |ctx: &mut Context<Vec<u8>>| {
        (0..1 - ctx.lp().index()).for_each(|_| ctx.send(ctx.lp(), 1.0, Vec::new()));
        0
    };
    let model = Toy::new(2, start, burst);
    let run = |cluster: &Cluster| Simulation::new(&model).cluster(cluster).threads(1).run().err();
    for error in internals::on_ranks(2, 1, run) {
        assert!(matches!(error, Some(Error::Memory { .. })), "{error:?}");
    }
    for bytes in [1 << 16, 0] {
        let mut run = sequential(&model).memory_limit(ByteSize::mib(1 << 20)).start().unwrap();
        let mut inject = || run.inject(LpId::new(0), Time::new(5.0), vec![1; bytes]).err();
        assert!(matches!((0..50_000_000).find_map(|_| inject()), Some(Error::Memory { .. })));
    }
}
