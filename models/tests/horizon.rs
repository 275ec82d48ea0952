//! These tests check the horizon models, which describe how the virtual times of a parallel
//! simulator's processors evolve.
//!
//! The reference values were computed by a separate program that follows the same rules. Every
//! ensemble has a fixed seed, so the tests are repeatable.

use warpline_models::horizon::bsp::{Bsp, BspWorkload};
use warpline_models::horizon::conservative::Conservative;
use warpline_models::horizon::optimistic::{Depth, Lattice, Optimistic};
use warpline_models::horizon::{Ensemble, Links, Measured};

/// Returns the default ensemble with `count` runs.
fn runs(count: usize) -> Ensemble {
    let mut ensemble = Ensemble::default();
    ensemble.runs = count;
    ensemble
}

/// Asserts that `found` is within four standard errors, plus `slack`, of `expected`. The slack
/// allows for the error and rounding of the reference value. The standard error must also be below
/// a tenth of `expected`, so that a noisy estimate cannot pass.
#[track_caller]
fn assert_near(found: impl Into<Option<Measured>>, expected: f64, slack: f64) {
    let found = found.into().unwrap();
    assert!(
        (found.value - expected).abs() <= 4.0 * found.stderr.unwrap() + slack,
        "{found:?} against {expected}"
    );
    assert!(found.stderr.unwrap() < 0.1 * expected, "{found:?} is too vague to test");
}

#[test]
#[ignore = "slow; CI runs it"]
fn the_ring_and_its_three_kinds_of_link() {
    let measure = |links| Conservative::new(10_000, links, 4000).measure(&runs(6)).unwrap();
    let ring = measure(Links::None);
    assert_near(ring.utilization, 0.2465, 0.0005);
    assert_near(ring.growth_exponent, 1.0 / 3.0, 0.03);
    let settled = Conservative::new(1000, Links::None, 200_000).measure(&runs(16)).unwrap();
    assert_near(settled.roughness_exponent, 0.5, 0.02);
    assert_near(measure(Links::Static(0.01)).utilization, 0.2224, 0.001);
    let checked = measure(Links::Checked(0.1));
    assert_near(checked.utilization, 0.2426, 0.0003);
    assert_near(checked.width_squared, 5.2, 0.1);
    assert_near(checked.correlation_length, 26.0, 2.0);
    let fraction = measure(Links::Fraction(0.1));
    assert_near(fraction.utilization, 0.204, 0.001);
    assert_near(fraction.width_squared, 8.2, 0.2);
}

#[test]
#[ignore = "slow; CI runs it"]
fn the_rollback_model_on_a_torus() {
    let measure = |p, q| {
        Optimistic::new(256, Lattice::squarest_torus(256), p, q, 20_000).measure(&runs(8)).unwrap()
    };
    let busy = measure(0.1821, 0.24);
    assert_near(busy.velocity, 0.391, 0.004);
    assert_near(busy.width_squared, 6.8, 0.2);
    assert_near(measure(0.0666, 0.50).velocity, 0.745, 0.004);
    assert_near(measure(0.0135, 0.7761).velocity, 0.929, 0.004);
    // The published threshold is q = 0.132, but these rules still make progress there.
    assert!((0.045..0.06).contains(&measure(1.0, 0.132).velocity.value));
}

#[test]
fn more_links_and_fixed_depths_narrow_the_rollback_model() {
    let width = |lattice, depth| {
        let mut model = Optimistic::new(400, lattice, 0.5, 0.3, 1000);
        model.depth = depth;
        model.measure(&runs(4)).unwrap().width_squared.value
    };
    let ring = width(Lattice::Ring, Depth::Exponential);
    assert!(width(Lattice::SmallWorld(0.5), Depth::Exponential) < 0.7 * ring);
    assert!(width(Lattice::Ring, Depth::Fixed) < ring);
}

#[test]
fn supersteps_of_the_hold_model() {
    for (processors, events, sync, asynchronous) in
        [(64, 16, 25.6, 5.8), (1024, 16, 102.5, 6.4), (64, 64, 51.0, 10.5)]
    {
        let counted = Bsp::new(processors, events, 40.0).measure(&runs(4)).unwrap();
        assert_near(counted.sync_per_time, sync, 0.01 * sync);
        assert_near(counted.async_per_time, asynchronous, 0.03 * asynchronous);
        assert!(
            [counted.sync_efficiency, counted.async_efficiency]
                .iter()
                .all(|it| (0.0..1.0).contains(&it.unwrap().value))
        );
    }
}

#[test]
fn async_beats_sync_on_the_queueing_network() {
    let mut bsp = Bsp::new(16, 8, 200.0);
    bsp.workload = BspWorkload::Queueing(4);
    assert!(bsp.measure(&runs(4)).unwrap().ratio.unwrap().value > 1.5);
}

#[test]
fn the_thread_count_changes_nothing() {
    let measure = |threads| {
        let mut ensemble = runs(5);
        ensemble.threads = Some(threads);
        (
            Conservative::new(500, Links::Checked(0.2), 300).measure(&ensemble),
            Optimistic::new(100, Lattice::SmallWorld(0.1), 0.5, 0.4, 100).fit_threshold(&ensemble),
            Bsp::new(8, 4, 20.0).measure(&ensemble),
        )
    };
    assert_eq!(measure(1), measure(3));
}

#[test]
fn the_smallest_sizes_work_and_smaller_ones_are_named() {
    for links in [Links::None, Links::Static(1.0), Links::Checked(1.0), Links::Fraction(1.0)] {
        let horizon = Conservative::new(3, links, 1).measure(&runs(1)).unwrap();
        assert_eq!((horizon.utilization.value, horizon.utilization.stderr), (1.0, None));
    }
    assert_eq!(Conservative::new(2, Links::None, 9).measure(&runs(1)).unwrap_err().name, "sites");
    assert_eq!(
        Conservative::new(9, Links::Static(f64::NAN), 9).measure(&runs(1)).unwrap_err().name,
        "p"
    );
    assert_eq!(
        Optimistic::new(13, Lattice::squarest_torus(13), 0.5, 0.5, 9)
            .measure(&runs(1))
            .unwrap_err()
            .name,
        "sites"
    );
    assert_eq!(
        Optimistic::new(9, Lattice::Ring, 0.5, 0.0, 9).measure(&runs(1)).unwrap_err().name,
        "q"
    );
    assert_eq!(Bsp::new(4, 4, 9.0).measure(&runs(0)).unwrap_err().name, "runs");
}

#[test]
fn a_seed_gives_the_numbers_of_the_first_release() {
    let width = |links| Conservative::new(300, links, 600).measure(&runs(2)).unwrap().width_squared;
    let efficiency = |bsp: Bsp| bsp.measure(&runs(2)).unwrap().async_efficiency.unwrap();
    let mut queueing = Bsp::new(256, 4, 100.0);
    queueing.workload = BspWorkload::Queueing(1);
    let cases = [
        (width(Links::Checked(0.1)), 3.8452542000785037),
        (width(Links::Static(0.1)), 4.157361576962757),
        (efficiency(Bsp::new(64, 16, 20.0)), 0.16783340800477897),
        (efficiency(queueing), 0.13010499338624337),
    ];
    for (found, expected) in cases {
        assert!((found.value - expected).abs() < 1e-12, "{found:?} against {expected}");
    }
}

#[cfg(feature = "journal")]
mod journal {
    use warpline_models::horizon::Journal;

    use super::*;

    #[test]
    fn a_journal_changes_no_result_and_no_run_is_made_twice() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("journal");
        let measure = |ensemble: &Ensemble| {
            let rollback = Optimistic::new(16, Lattice::Ring, 0.5, 0.3, 40);
            (
                [0.1, 0.2].map(|p| Conservative::new(50, Links::Static(p), 99).measure(ensemble)),
                (rollback.measure(ensemble), rollback.fit_threshold(ensemble)),
                Bsp::new(8, 4, 20.0).measure(ensemble),
            )
        };
        // Each case gives the number of runs, the seed, the discarded fraction, and the number of
        // runs that the journal should then hold for each of the five measurements.
        for (count, seed, discard, kept) in
            [(2, 1, 0.5, 2), (5, 1, 0.5, 5), (3, 1, 0.5, 5), (2, 2, 0.5, 7), (2, 1, 0.1, 9)]
        {
            let mut ensemble = runs(count);
            (ensemble.seed, ensemble.discard) = (seed, discard);
            let plain = measure(&ensemble);
            ensemble.journal = Some(Journal::open(&path).unwrap());
            assert_eq!(measure(&ensemble), plain);
            assert_eq!(std::fs::read_to_string(&path).unwrap().lines().count(), 1 + 5 * kept);
        }
    }

    #[test]
    fn a_journal_of_version_1_is_used_whole_and_a_later_one_is_refused_untouched() {
        let (file, sample) =
            (tempfile::NamedTempFile::new().unwrap(), include_str!("journal-1.jsonl"));
        let text = || std::fs::read_to_string(&file).unwrap();
        std::fs::write(&file, sample).unwrap();
        let mut ensemble = runs(1);
        ensemble.journal = Some(Journal::open(&file).unwrap());
        for links in [Links::None, Links::Static(0.5), Links::Checked(0.5), Links::Fraction(0.5)] {
            Conservative::new(4, links, 2).measure(&ensemble).unwrap();
        }
        let mut rollback = Optimistic::new(4, Lattice::Torus(2), 0.5, 0.3, 2);
        rollback.measure(&ensemble).unwrap();
        rollback.depth = Depth::Fixed;
        rollback.fit_threshold(&ensemble).unwrap();
        let mut bsp = Bsp::new(2, 1, 1.0);
        for workload in [BspWorkload::Hold, BspWorkload::Queueing(2)] {
            bsp.workload = workload;
            bsp.measure(&ensemble).unwrap();
        }
        assert_eq!(text(), sample);

        let later = "{\"schema_version\":2}\n[";
        std::fs::write(&file, later).unwrap();
        assert!(Journal::open(&file).unwrap_err().to_string().contains("a later release"));
        assert_eq!(text(), later);
    }

    #[test]
    fn what_a_journal_cannot_use_is_run_again() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("journal");
        std::fs::write(&path, b"[\"whole\",1]\n\xff\0\n[\"unfit\",\"1\"]\n[\"torn\",1").unwrap();
        let results = |fresh: Result<u32, ()>| {
            let journal = Journal::open(&path).unwrap();
            ["whole", "unfit", "torn"].map(|key| journal.recall_or_run(key, || fresh))
        };
        assert_eq!(results(Err(())), [Ok(1), Err(()), Err(())]);
        assert_eq!(results(Ok(2)), [Ok(1), Ok(2), Ok(2)]);
        assert_eq!(results(Ok(3)), [Ok(1), Ok(2), Ok(2)]);
        assert!(Journal::open(folder.path()).is_err() && Journal::open("/dev/zero").is_err());
    }
}
