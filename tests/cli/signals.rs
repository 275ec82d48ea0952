//! SIGINT, SIGTERM and SIGKILL in mid-run.

use crate::support::*;

#[test]
fn a_signal_stops_the_run_at_a_committed_gvt() {
    for (name, status, flags) in [
        ("INT", 130, "--threads 3"),
        ("TERM", 143, "--engine sequential"),
        ("INT", 130, "--engine breathing --threads 2"),
    ] {
        let desk = Desk::new();
        let mut child = desk.spawn(&format!("run queueing --end 1e30 {flags} --out run --json"));
        desk.await_lines(&mut child, "run/rounds.csv", 3);
        signal(&child, name);
        let printed = finish(child).fails(status, &["interrupted"]).json();
        assert_eq!(assert_rounds_add_up(&desk, "run"), printed);
        assert_eq!(printed["status"], "interrupted");
        let oracle =
            desk.json(&format!("run queueing --engine sequential --end {}", printed["final_gvt"]));
        assert_eq!((&printed["digest"], &printed["model"]), (&oracle["digest"], &oracle["model"]));
    }
}

#[test]
fn a_killed_run_still_has_a_report() {
    let desk = Desk::new();
    let mut child = desk.spawn("run phold --end 1e30 --out run");
    desk.await_lines(&mut child, "run/rounds.csv", 3);
    child.kill().unwrap();
    child.wait().unwrap();
    desk.run("report run").ok();
    assert!(
        desk.read("run/report.html").contains("unfinished")
            && desk.path("run/plots/gvt.svg").exists()
    );
}
