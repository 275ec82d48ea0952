//! Sharing the machine.
#![cfg(target_os = "linux")]

use std::sync::atomic::{AtomicUsize, Ordering};

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use warpline::*;

use crate::support::*;

#[test]
fn a_thousand_runs_leave_no_thread_and_no_affinity_behind() {
    static ALIVE: AtomicUsize = AtomicUsize::new(0);
    struct Presence;
    impl Drop for Presence {
        fn drop(&mut self) {
            ALIVE.fetch_sub(1, Ordering::SeqCst);
        }
    }
    thread_local!(static PRESENCE: Presence = {
        ALIVE.fetch_add(1, Ordering::SeqCst);
        Presence
    });

    let model = Toy::new(4, |ctx| PRESENCE.with(|_| one_each(ctx)), hop).with_lookahead(0.1);
    let before = core_affinity::get_core_ids();
    for scheme in with_oracle(&model, 3).iter().cycle().take(1000) {
        assert_eq!(scheme.clone().end(2.0).run().unwrap().stats.status, Status::EndTime);
        assert_eq!(ALIVE.load(Ordering::SeqCst), 0);
    }
    assert_eq!(core_affinity::get_core_ids(), before);
}

/// Affinities and filters belong to a thread, so these tests change only one of their own.
fn on_own_thread(test: impl FnOnce() + Send) {
    std::thread::scope(|scope| scope.spawn(test).join().unwrap());
}

#[test]
fn only_allowed_cpus_are_used_or_counted() {
    on_own_thread(|| {
        let only = core_affinity::get_core_ids().unwrap().pop().unwrap();
        assert!(core_affinity::set_for_current(only));
        let model = hopping(64);
        assert_eq!(Simulation::new(&model).plan().unwrap().threads, 1);
        assert!(Simulation::new(&model).pin(Pin::List(vec![only.id + 1])).plan().is_err());
        for stats in agree(&model, 8, 50.0).1 {
            assert!(stats.workers.iter().all(|worker| worker.cpu == Some(only.id)));
            assert!(matches!(
                stats.warnings[..],
                [Warning::Oversubscribed { threads: 8, cpus: 1, .. }]
            ));
        }
    });
}

#[test]
fn a_refusal_to_pin_is_a_warning_and_never_a_false_claim() {
    on_own_thread(|| {
        let rules = [(libc::SYS_sched_setaffinity, Vec::new())].into();
        let arch = std::env::consts::ARCH.try_into().unwrap();
        let filter = SeccompFilter::new(
            rules,
            SeccompAction::Allow,
            SeccompAction::Errno(libc::EPERM as u32),
            arch,
        );
        seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
        let stats = Simulation::new(&hopping(8)).end(5.0).threads(2).run().unwrap().stats;
        assert!(stats.workers.iter().all(|worker| worker.cpu.is_none()));
        assert!(matches!(stats.warnings.last(), Some(Warning::NotPinned { workers: 2, .. })));
    });
}

#[test]
fn far_more_workers_than_cpus_finish() {
    agree(&hopping(512), 64, 8.0);
    let model = hopping(2000);
    let most = Simulation::new(&model).end(2.0).threads(limits::MAX_THREADS).run().unwrap();
    assert_same(&sequential(&model).end(2.0).run().unwrap(), &most, "1024 workers");
}

#[test]
fn a_run_that_cannot_avoid_another_says_so() {
    let model = hopping(8);
    let cpu = Topology::detect().cpus()[0].id;
    let simulation = sequential(&model).pin(Pin::List(vec![cpu]));
    let (stop, mut inner) = (StopHandle::new(), None);
    let start_another = |_: &Round| {
        inner.get_or_insert_with(|| simulation.clone().end(1.0).run().unwrap());
        stop.stop();
    };
    simulation.clone().stop_handle(stop.clone()).run_observed(start_another).unwrap();
    let warnings = inner.unwrap().stats.warnings;
    assert!(matches!(&warnings[..], [Warning::SharedCores { cpus, .. }] if cpus.contains(&cpu)));
}
