//! The smaller commands.

use crate::support::*;

#[test]
fn topology_shows_the_placement_that_a_run_uses() {
    let desk = Desk::new();
    let placement = desk.json("topology --threads 5 --pin scatter")["placement"].clone();
    assert_eq!(placement.as_array().unwrap().len(), 5);
    if cfg!(target_os = "linux") {
        let run = desk.json("run phold --end 1 --threads 5 --pin scatter");
        assert_eq!(
            run["workers"]
                .as_array()
                .unwrap()
                .iter()
                .map(|worker| worker["cpu"].clone())
                .collect::<serde_json::Value>(),
            placement
        );
    }
    assert!(desk.json("topology --pin none")["placement"].is_null());
    desk.run("topology --pin 999").fails(2, &["--pin"]);
}

#[test]
fn verify_runs_every_engine_that_suits_the_model() {
    let desk = Desk::new();
    for (model, runs) in [("phold --lps 50 --end 30", 7), ("pcs --end 500", 6)] {
        let verdict = desk.json(&format!("verify {model}"));
        assert_eq!(
            (verdict["agree"].as_bool(), verdict["runs"].as_array().unwrap().len()),
            (Some(true), runs)
        );
    }
}

#[test]
fn predict_calls_its_bound_a_bound() {
    let desk = Desk::new();
    let line = "predict phold --lps 128 --end 200 --workers 2,8,4096";
    assert!(desk.run(line).ok().stdout.contains("upper bound"));
    let bounds: Vec<f64> = desk.json(line)["predictions"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["speedup_bound"].as_f64().unwrap())
        .collect();
    assert!(bounds[0] > 1.8 && bounds[0] <= 2.0 && bounds[1] <= 8.0 && bounds[2] <= 128.0);
    desk.run("predict phold --workers 0").fails(2, &["--workers"]);
}

#[test]
fn a_run_report_needs_nothing_else() {
    let desk = Desk::new();
    desk.run("run pcs --end 5000 --threads 2 --out run").ok();
    desk.run("report run").ok();
    let report = desk.read("run/report.html");
    assert_eq!(
        (
            report.matches("<svg").count(),
            std::fs::read_dir(desk.path("run/plots")).unwrap().count()
        ),
        (6, 6)
    );
    assert!(["src=", "href=", "<script", "NaN"].iter().all(|outside| !report.contains(outside)));
}

#[test]
fn report_explains_a_folder_that_it_cannot_read() {
    let desk = Desk::new();
    desk.run("report nowhere").fails(2, &["nowhere", "summary.json"]);
    desk.write("summary.json", r#"{"schema_version": 99}"#);
    desk.run("report .").fails(2, &["schema_version 99"]);
}

#[test]
fn completions_know_the_flags() {
    let desk = Desk::new();
    assert!(
        ["bash", "zsh", "fish"].iter().all(|shell| desk
            .run(&format!("completions {shell}"))
            .ok()
            .stdout
            .contains("horizon"))
    );
    assert!(desk.run("completions bash").stdout.contains("--gvt-interval"));
}
