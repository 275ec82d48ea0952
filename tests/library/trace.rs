//! What each worker did when.

use warpline::*;

use crate::support::*;

#[test]
fn a_trace_accounts_for_all_of_a_workers_time_and_changes_nothing() {
    let model = hopping(64);
    for scheme in with_oracle(&model, 3) {
        let scheme = scheme.end(150.0).emulate(Emulation::new(80.0, 100.0));
        let [plain, traced] = [false, true].map(|is_traced| {
            let mut run = scheme.clone().trace(is_traced).start().unwrap();
            run.advance(50.0).unwrap();
            run.finish().unwrap().stats
        });
        assert!(plain.wall_seconds == traced.wall_seconds && plain.workers[0].trace.is_none());
        assert_eq!(traced.trace_samples.len() as u64, traced.gvt_rounds);
        for WorkerStats { trace, seconds, events_rolled_back, .. } in traced.workers {
            let spans = trace.unwrap().spans;
            let end = |span: &TraceSpan| span.start_seconds + span.seconds;
            assert!(spans.windows(2).all(|pair| end(&pair[0]) <= pair[1].start_seconds + 1e-12));
            assert!((end(spans.last().unwrap()) / traced.wall_seconds - 1.0).abs() < 0.05);
            let total = |wanted: &[Activity]| {
                spans
                    .iter()
                    .filter(|span| wanted.contains(&span.activity))
                    .map(|span| span.seconds)
                    .sum::<f64>()
            };
            let found = [
                total(&[Activity::Executing, Activity::RollingBack])
                    - seconds.useful
                    - seconds.wasted,
                total(&[Activity::Gvt, Activity::Collecting]) - seconds.gvt,
                total(&[Activity::Idle, Activity::Resting, Activity::Throttled])
                    - seconds.idle
                    - seconds.throttled,
            ];
            assert!(found.iter().all(|gap| gap.abs() < 1e-9), "{found:?}");
            assert_eq!(total(&[Activity::RollingBack]) > 0.0, events_rolled_back > 0);
        }
    }
}
