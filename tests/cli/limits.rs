//! The limits that the OS sets, and other runs on the machine.

use crate::support::*;

#[test]
fn a_cap_on_memory_gives_errors_rather_than_aborts() {
    let (desk, cap) = (Desk::new(), "ulimit -v 1000000");
    desk.run_after(cap, "run phold --lps 100000000 --threads 2").fails(1, &["memory limit"]);
    desk.run_after(cap, "run phold --lps 4000000000").fails(2, &["limit"]);
    desk.run_after(cap, "run phold --end 1 --threads 1024").fails(1, &["threads"]);
    desk.run_after(cap, "run phold --lps 1000000 --end 1 --threads 2").ok();
    desk.run_after(cap, "run phold --threads 16 --lps 2000000 --end 2").ok();
}

#[test]
#[ignore = "slow; CI runs it"]
fn no_command_aborts_on_either_side_of_a_cap() {
    let desk = Desk::new();
    let lines = [
        "run phold --lps 500000 --end 1 --threads 8",
        "run phold --lps 1 --start-events 1M --lookahead 1 --end 1.5",
        "run phold --lps 800000 --lookahead 1 --remote 1 --end 1.5 --threads 2 --memory-limit 1TB",
        "verify phold --lps 400000 --end 0.11",
        "predict phold --lps 300000 --end 1 --workers 2",
        "horizon conservative --sites 1000003 --steps 2 --runs 2",
        "horizon bsp --processors 100000 --end 0.001 --runs 2",
    ];
    for line in lines {
        let caps = ["-v 60000", "-d 110000", "-v 220000", "-v 900000"];
        let runs = caps.map(|cap| desk.run_after(&format!("ulimit {cap}"), line));
        for ran in &runs {
            let is_refused =
                matches!(ran.status, Some(1 | 2)) && ran.stderr.contains("memory limit");
            assert!(ran.status == Some(0) || is_refused, "{line}: {}", ran.stderr);
        }
        assert!(runs[0].status != Some(0) && runs[3].status == Some(0), "{line}");
    }
}

#[test]
fn a_limit_on_cpu_time_is_a_clean_stop() {
    let desk = Desk::new();
    let ran = desk.run_after("ulimit -S -t 1", "run phold --end 1e30 --out run");
    ran.fails(128 + signal_hook::consts::SIGXCPU, &["interrupted"]);
    assert_eq!(assert_rounds_add_up(&desk, "run")["status"], "interrupted");
}

/// Other tests' runs come and go, so a warning is always possible. Silence on one core is not.
#[test]
fn two_runs_take_different_cpus_or_say_that_they_cannot() {
    let desk = Desk::new();
    let mut first = desk.spawn("run phold --end 1e30 --threads 1 --out first --json");
    desk.await_lines(&mut first, "first/rounds.csv", 3);
    let second = desk.json("run phold --end 1 --threads 1");
    let everywhere = desk.json("run phold --end 1 --threads max");
    signal(&first, "INT");
    let first = finish(first).json();
    let is_warned = |run: &serde_json::Value| run["warnings"].to_string().contains("shares cores");
    assert!(first["workers"][0]["cpu"] != second["workers"][0]["cpu"] || is_warned(&second));
    let cpus = everywhere["workers"].as_array().unwrap();
    assert!(
        is_warned(&everywhere) || cpus.iter().all(|it| it["cpu"] != first["workers"][0]["cpu"])
    );
    assert!(desk.json("topology")["cpus"][0]["capacity"].as_u64() > Some(0));
}
