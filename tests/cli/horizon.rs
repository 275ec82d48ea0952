//! `warpline horizon` and `warpline reproduce`.

use std::io::{BufRead, BufReader};

use crate::support::*;

#[test]
fn each_model_gives_its_values_with_errors_and_a_report() {
    let desk = Desk::new();
    let cases = [
        (
            "conservative --sites 300 --links checked --p 0.1 --steps 300",
            ["utilization", "width_squared"],
        ),
        (
            "optimistic --sites 64 --topology small-world --p 0.5 --q 0.4 --steps 100 --fit",
            ["velocity", "width_squared"],
        ),
        (
            "bsp --processors 8 --events-per-processor 4 --end 30",
            ["sync_supersteps_per_time", "async_supersteps_per_time"],
        ),
    ];
    for (line, keys) in cases {
        let result = desk.json(&format!("horizon {line} --runs 3 --threads 1 --out out --force"));
        assert!(keys.iter().all(|key| result[key].as_f64() > Some(0.0)
            && result[format!("{key}_stderr")].as_f64() > Some(0.0)));
        assert_eq!(desk.json(&format!("horizon {line} --runs 3 --threads 2")), result);
        desk.run("report out").ok();
        assert!(
            desk.read("out/report.html").contains("<svg") && desk.csv("out/curves.csv").len() > 20
        );
    }
}

#[test]
fn a_real_run_gives_the_model_its_p_and_q() {
    let desk = Desk::new();
    let run = desk
        .json("run pcs --move-call-mean 300 --end 20000 --threads 4 --lvt-profile lps --out run");
    let model = desk.json("horizon optimistic --from-run run --steps 200 --out model");
    assert_eq!(model["config"]["q"], run["efficiency"]);
    assert_eq!(
        model["config"]["p"],
        run["events_remote"].as_f64().unwrap() / run["events_committed"].as_f64().unwrap()
    );
    assert!(
        (model["measured_velocity"].as_f64().unwrap() - run["efficiency"].as_f64().unwrap()).abs()
            < 0.2
    );
    desk.run("report model").ok();
    assert!(desk.read("model/report.html").contains("measured run"));
}

#[test]
fn parameters_out_of_range_are_named_and_cost_no_result() {
    let desk = Desk::new();
    desk.run("horizon bsp --end 1 --out out").ok();
    let cases = [
        ("conservative --sites 1", "--sites"),
        ("conservative --sites 99999999999", "--sites"),
        ("conservative --links static --p 2", "--p"),
        ("conservative --steps 0", "--steps"),
        ("optimistic --q 0", "--q"),
        ("optimistic --from-run nowhere", "nowhere"),
        ("bsp --processors 0", "--processors"),
        ("bsp --end -1", "--end"),
        ("bsp --threads 0", "--threads"),
    ];
    for (line, flag) in cases {
        desk.run(&format!("horizon {line} --out out --force")).fails(2, &[flag]);
        assert!(desk.path("out/horizon.json").exists());
    }
}

#[test]
#[ignore = "slow; CI runs it"]
fn a_reproduction_has_a_verdict_for_each_claim() {
    let desk = Desk::new();
    let claims = desk.json("reproduce marin --out out")["claims"].as_array().unwrap().clone();
    assert_eq!(desk.csv("out/verdicts.csv").len(), claims.len());
    let square_root_laws: Vec<_> = claims
        .iter()
        .filter(|claim| claim["quantity"].as_str().unwrap().contains("0.8 √"))
        .collect();
    assert!(
        square_root_laws.len() == 4
            && square_root_laws.iter().all(|claim| ["within the errors", "near"]
                .map(Some)
                .contains(&claim["verdict"].as_str()))
    );
    assert!(desk.read("out/report.html").contains("Marín"));
}

#[test]
#[ignore = "slow; CI runs it"]
fn an_interrupted_reproduction_goes_on_from_its_finished_runs() {
    let (desk, line) = (Desk::new(), "reproduce marin --runs 2 --out out --json");
    let journal = "out/unfinished-marin-quick-runs-2-seed-1.jsonl";
    let mut child = desk.spawn(line);
    desk.await_lines(&mut child, journal, 4);
    signal(&child, "KILL");
    finish(child);

    // Results that no run gives show that they are not made again.
    let mut kept = desk.read(journal).replacen("\"version", "\"an older version", 1);
    (1..=4).for_each(|seed| kept += &format!("\n[\"breathing, seed {seed}\",7.0]"));
    desk.write(journal, kept);
    let resumed = desk.run(line).fails(0, &["going on from", "another build"]).json();
    assert!(!desk.path(journal).exists() && desk.read("out/report.html").contains("another build"));

    // The journal of this one soon meets the limit, and the report only at the very end.
    let unsaved = desk.run_after("ulimit -f 8", &format!("{line} --force"));
    assert_eq!(unsaved.fails(1, &[]).stderr.matches("an interruption would lose runs").count(), 1);
    let whole = desk.json(&format!("{line} --force"));
    let claims = |result: &serde_json::Value| result["claims"].as_array().unwrap().clone();
    for (resumed, whole) in claims(&resumed).into_iter().zip(claims(&whole)) {
        match whole["quantity"].as_str().unwrap().starts_with("breathing") {
            true => assert_eq!(resumed["ours"], 7.0),
            false => assert_eq!(resumed, whole),
        }
    }
}

#[test]
#[ignore = "slow; CI runs it"]
fn a_reproduction_warns_that_runs_are_unsaved_before_it_ends() {
    let desk = Desk::new();
    let mut child = desk.spawn_after("ulimit -f 1", "reproduce marin --full --out out");
    let warning = BufReader::new(child.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    nap(500);
    signal(&child, "KILL");
    assert_eq!(finish(child).status, None, "it had already ended");
    assert!(warning.contains("an interruption would lose runs"), "{warning}");
}
