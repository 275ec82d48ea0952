//! When a run tunes itself, and what it says of that.

use crate::support::*;

#[test]
fn naming_a_setting_turns_it_off_unless_threads_is_auto() {
    let desk = Desk::new();
    let tunes = |flags: &str| {
        let summary = desk.json(&format!("run phold --end 1 {flags}"));
        assert!(summary["config"]["threads"].is_u64());
        assert_eq!(summary["config"]["self_tuning"], summary["tuning"].is_object(), "{flags}");
        summary["tuning"].is_object()
    };
    assert!(tunes("") && tunes("--seed 2 --memory-limit 1GiB --lps 99") && tunes("--threads Auto"));
    assert!(tunes("--threads 3 --self-tuning") && !tunes("--self-tuning false"));
    assert!(!tunes("--threads 2") && !tunes("--threads auto --engine sequential"));
    for named in [
        "--engine optimistic",
        "--engine conservative",
        "--gvt wait-free",
        "--gvt-interval auto",
        "--efficiency-threshold 0.8",
        "--throttle adaptive",
        "--pin cores",
        "--mapping block",
        "--balance off",
        "--lvt-profile workers",
        "--lps-per-thread 8",
    ] {
        assert!(!tunes(named) && tunes(&format!("{named} --threads auto")), "{named}");
    }
}

#[test]
fn the_result_says_what_it_settled_on() {
    let desk = Desk::new();
    let text = desk.run("run phold --lps 1 --end 100 --out run").ok().stdout;
    assert!(text.contains("settled on 1 worker") && text.contains("--engine sequential"), "{text}");
    assert_rounds_add_up(&desk, "run");
    assert!(desk.csv("run/rounds.csv").iter().all(|row| row["workers_active"] == "1"));

    let text = desk.run("run phold --end 1 --threads 3 --out run --force").ok().stdout;
    assert!(!text.contains("settled"), "{text}");
    assert!(desk.csv("run/rounds.csv").iter().all(|row| row["workers_active"] == "3"));
}

#[test]
fn a_sweep_tunes_only_the_runs_that_ask() {
    let desk = Desk::new();
    let tuned = |settings: &str| {
        let head = "model = 'phold'\nrepeats = 1\nwarmup = 0\n[fixed]\nlps = 64\nend = 5";
        desk.write("s.toml", format!("{head}\n[vary]\n{settings}"));
        desk.run("sweep s.toml --out out --force").ok();
        let runs = desk.read("out/runs.jsonl");
        (runs.lines().count(), runs.matches("\"self_tuning\":true").count())
    };
    assert_eq!(tuned("seed = [1, 2]"), (4, 0));
    assert_eq!(tuned("threads = [2, 'auto']"), (3, 1));
}
