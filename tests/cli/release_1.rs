//! What the first release computed and stored.

use serde_json::Value;

use crate::support::*;

#[test]
fn every_result_holds_on_every_engine() {
    let desk = Desk::new();
    let lines: Vec<_> = include_str!("../release-1/results.jsonl").lines().collect();
    assert_eq!(lines.len(), 7);
    for line in lines {
        let expected: Value = serde_json::from_str(line).unwrap();
        let run = expected["run"].as_str().unwrap();
        for scheme in ["", "--engine sequential", "--threads 2", "--threads 2 --engine breathing"] {
            let found = desk.json(&format!("run {run} {scheme}"));
            for key in ["digest", "events_committed", "model"] {
                assert_eq!(found[key], expected[key], "{key} of {run} {scheme}");
            }
        }
    }
}
