//! What the first release computed and stored.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::*;

#[test]
#[ignore = "slow; CI runs it"]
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

/// A copy of one of its folders, as if this machine had made it.
fn stored(name: &str) -> Desk {
    let (desk, root) =
        (Desk::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/release-1"));
    fs::create_dir(desk.path("out")).unwrap();
    for file in fs::read_dir(root.join(name)).unwrap().map(Result::unwrap) {
        fs::write(desk.path("out").join(file.file_name()), fs::read(file.path()).unwrap()).unwrap();
    }
    desk.write("s.toml", fs::read(root.join("sweep.toml")).unwrap());
    if desk.path("out/sweep.json").exists() {
        desk.claim_sweep("out");
    }
    desk
}

#[test]
fn every_folder_opens() {
    let contents = [
        ("run", "GVT round"),
        ("sweep", "Best: gvt"),
        ("half-sweep", "still to come"),
        ("horizon", "width_squared"),
    ];
    for (name, words) in contents {
        let desk = stored(name);
        desk.run("report out").ok();
        let report = desk.read("out/report.html");
        assert!(report.contains(words) && report.contains("<svg"), "{name}");
    }
    stored("run").run("horizon optimistic --from-run out --sites 16 --steps 9").ok();
}

#[test]
fn a_finished_sweep_keeps_every_figure() {
    let desk = stored("sweep");
    let tables =
        || ["runs", "baselines", "medians"].map(|name| desk.csv(&format!("out/{name}.csv")));
    let (before, journal) = (tables(), desk.read("out/runs.jsonl"));
    desk.run("sweep s.toml --out out").ok();
    assert_eq!(desk.read("out/runs.jsonl"), journal);
    for (old, new) in before.iter().flatten().zip(tables().iter().flatten()) {
        // The first release's interval for the speed-up was too narrow.
        let mut kept = old.iter().filter(|(column, _)| !column.starts_with("speedup"));
        assert!(kept.all(|(column, cell)| new[column] == *cell), "{old:?} {new:?}");
        let speedup = |row: &HashMap<String, String>| row["speedup"].parse::<f64>().unwrap();
        assert!((speedup(old) - speedup(new)).abs() < 1e-12);
    }
}

#[test]
#[ignore = "slow; CI runs it"]
fn the_half_finished_sweep_resumes_with_its_runs_kept() {
    let desk = stored("half-sweep");
    let journal = desk.read("out/runs.jsonl");
    let ran = desk.run("sweep s.toml --out out --json").fails(0, &["different builds"]);
    assert_eq!(ran.json()["digests_agree"], true);
    let now = desk.read("out/runs.jsonl");
    assert!(now.starts_with(&journal) && now.lines().count() == 10);
    assert!(desk.read("out/report.html").contains("different builds"));
}

#[test]
#[ignore = "slow; CI runs it"]
fn runs_that_misread_false_are_run_again() {
    let desk = stored("sweep");
    let manifest =
        desk.read("out/sweep.json").replace("[\"threads\"", "[\"pin\",false],[\"threads\"");
    desk.write("out/sweep.json", manifest);
    desk.write("s.toml", desk.read("s.toml").replace("[vary]", "pin = false\n[vary]"));
    desk.run("report out").ok();
    assert!(desk.read("out/report.html").contains("made with its default"));

    desk.run("sweep s.toml --out out").fails(0, &["`pin = false`", "run again"]);
    let journal = desk.read("out/runs.jsonl");
    assert_eq!((journal.lines().count(), journal.matches("\"pin\":\"none\"").count()), (10, 10));
    assert_eq!(desk.read("out/superseded.jsonl").lines().count(), 10);
    assert!(!desk.read("out/report.html").contains("made with its default"));
}
