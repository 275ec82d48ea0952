//! Signals in mid-run.

use signal_hook::consts::{SIGUSR1, SIGUSR2, SIGXCPU};

use crate::support::*;

#[test]
#[ignore = "slow; CI runs it"]
fn a_signal_stops_the_run_at_a_committed_gvt() {
    for (name, status, flags) in [
        ("INT", 130, "--threads 3"),
        ("TERM", 143, "--engine sequential"),
        ("INT", 130, "--engine breathing --threads 2"),
        ("HUP", 129, "--threads 2"),
        ("USR1", 128 + SIGUSR1, ""),
        ("USR2", 128 + SIGUSR2, ""),
        ("XCPU", 128 + SIGXCPU, ""),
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

#[test]
fn a_signal_that_was_ignored_at_the_start_stays_so() {
    let desk = Desk::new();
    let mut child = desk.spawn_after("trap '' HUP INT", "run phold --end 1e30 --out run");
    desk.await_lines(&mut child, "run/rounds.csv", 3);
    signal(&child, "HUP");
    signal(&child, "INT");
    let lines = desk.read("run/rounds.csv").lines().count();
    desk.await_lines(&mut child, "run/rounds.csv", lines);
    signal(&child, "TERM");
    finish(child).fails(143, &["interrupted"]);
}

#[test]
fn a_pipe_that_nobody_reads_does_not_keep_a_run_from_stopping() {
    for has_reader in [true, false] {
        let desk = Desk::new();
        desk.run_after("mkdir run; mkfifo run/rounds.csv", "--version").ok();
        let child =
            desk.spawn("run phold --end 1e30 --lps 64 --threads 2 --gvt-interval 8 --out run");
        let reader = has_reader.then(|| std::fs::File::open(desk.path("run/rounds.csv")).unwrap());
        nap(1500);
        signal(&child, "INT");
        finish(child).fails(130, &["nobody read run/rounds.csv"]);
        assert!(desk.read("run/summary.json").contains("\"interrupted\""));
        desk.run("report run").fails(2, &["pipe"]);
        drop(reader);
    }
}

#[test]
fn a_second_signal_ends_a_run_that_cannot_stop() {
    // The one event takes about a second, and its instant has a thousand more.
    let desk = Desk::new();
    let mut child = desk.spawn("run phold --lps 1000 --lookahead 1 --epg 1e9 --out run");
    desk.await_lines(&mut child, "run/rounds.csv", 0);
    nap(300);
    while child.try_wait().unwrap().is_none() {
        signal(&child, "INT");
        nap(100);
    }
    assert_eq!(finish(child).status, Some(130));
    assert!(!desk.path("run/summary.json").exists());
}

#[test]
fn a_run_that_was_suspended_says_so() {
    let desk = Desk::new();
    let mut child = desk.spawn("run phold --end 1500 --threads 1 --gvt-interval 64 --out run");
    desk.await_lines(&mut child, "run/rounds.csv", 3);
    signal(&child, "STOP");
    signal(&child, "CONT");
    finish(child).fails(0, &["suspended"]);
}
