//! `--trace` and `--rounds-limit`.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value;

use crate::support::*;

const RUN: &str =
    "run phold --lps 64 --remote 0.9 --end 300 --threads 2 --gvt-interval 8 --emulate event=80ns";

#[test]
fn a_trace_has_each_workers_phases_and_the_counters() {
    let desk = Desk::new();
    let summary = desk.json(&format!("{RUN} --out run --trace run/trace.json"));
    let trace: Value = serde_json::from_str(&desk.read("run/trace.json")).unwrap();
    let of = |phase: &'static str| {
        trace["traceEvents"].as_array().unwrap().iter().filter(move |it| it["ph"] == phase)
    };
    for tid in [1, 2] {
        let spans = || of("X").filter(|it| it["tid"] == tid);
        let kinds: BTreeSet<_> = spans().map(|it| it["cat"].as_str().unwrap()).collect();
        assert_eq!(kinds, ["GVT", "executing", "rolling back", "waiting"].into());
        let micros: f64 = spans().map(|it| it["dur"].as_f64().unwrap()).sum();
        assert!((micros / 1e6 / summary["wall_seconds"].as_f64().unwrap() - 1.0).abs() < 0.01);
    }
    assert_eq!(of("C").rfind(|it| it["name"] == "GVT").unwrap()["args"]["virtual time"], 300.0);
    assert!(
        of("C").any(|it| it["name"] == "LVT disparity")
            && of("M").any(|it| it["args"]["name"] == "rank 0 (emulated)")
    );
    desk.run("run phold --end 1 --trace run/trace.json").ok();
    desk.run("run phold --end 1 --trace /dev/null").ok();
}

#[test]
fn a_trace_replaces_nothing_else() {
    let desk = Desk::new();
    desk.write("notes", "mine");
    for (flags, words) in [
        ("notes", "not a trace"),
        ("missing/trace.json", "not found"),
        (".", "directory"),
        ("run/summary.json --out run", "another of its files"),
        ("same --checkpoint ./same", "another of its files"),
    ] {
        desk.run(&format!("run phold --end 1 --trace {flags}")).fails(2, &["--trace", words]);
    }
    assert_eq!(desk.read("notes"), "mine");
}

#[test]
fn merged_rounds_keep_their_sums_and_extremes() {
    let desk = Desk::new();
    let most = |folder: &str, column: &str| {
        let rows = desk.csv(&format!("{folder}/rounds.csv"));
        rows.iter().filter_map(|row| row[column].parse().ok()).fold(0.0, f64::max)
    };
    desk.run(&format!("{RUN} --out all")).ok();
    for limit in [1, 25] {
        desk.run(&format!("{RUN} --out few --force --rounds-limit {limit}")).ok();
        assert!(assert_rounds_add_up(&desk, "few")["gvt_rounds"].as_u64() > Some(500));
        assert!((limit / 2..=limit).contains(&desk.csv("few/rounds.csv").len()));
        for column in ["event_rate", "lvt_stddev"] {
            assert_eq!(most("few", &format!("{column}_max")), most("all", column));
        }
    }
    desk.run("report few").ok();
    assert!(desk.read("few/report.html").contains("spans their extremes"));
    desk.run("run phold --rounds-limit 0").fails(2, &["--rounds-limit"]);
    assert!(
        desk.run("run phold --end 1 --rounds-limit 1k")
            .ok()
            .stderr
            .contains("no effect without --out")
    );

    finish(desk.start(Command::new("sh").args(["-c", "mkdir piped && mkfifo piped/rounds.csv"])))
        .ok();
    let child = desk.spawn(&format!("{RUN} --out piped --rounds-limit 25"));
    assert_eq!(desk.read("piped/rounds.csv"), desk.read("few/rounds.csv"));
    finish(child).ok();
}

#[test]
fn a_killed_run_leaves_its_merged_rounds() {
    let desk = Desk::new();
    let mut child = desk.spawn("run phold --end 1e30 --threads 1 --out run --rounds-limit 10");
    desk.await_lines(&mut child, "run/rounds.csv", 2);
    child.kill().unwrap();
    finish(child);
    assert!(desk.csv("run/rounds.csv").len() <= 10);
    desk.run("report run").ok();
}
