//! Flags as people type them, and flags that have no effect.

use crate::support::*;

#[test]
fn flags_and_sweep_files_read_values_alike() {
    let desk = Desk::new();
    let topology = desk.json("topology");
    let (most, cpu) = (topology["threads"].to_string(), &topology["cpus"][0]["id"]);
    let range = format!("{cpu}-{}:2", cpu.as_u64().unwrap() + 1);
    let cases = [
        ("lps", "1e4", "10000"),
        ("lps", "64k", "64000"),
        ("lps", "64Ki", "65536"),
        ("remote", "50%", "0.5"),
        ("gvt", "waitfree", "\"wait-free\""),
        ("mapping", "Round_Robin", "\"round-robin\""),
        ("gvt_interval", "1k", "1000"),
        ("pin", &range, &format!("\"{cpu}\"")),
        ("pin", "off", "\"none\""),
        ("threads", "max", &most),
    ];
    for (flag, typed, meaning) in cases {
        for line in [format!("--{flag} {typed}"), format!("--{flag}={typed}")] {
            assert_eq!(
                desk.json(&format!("run phold --end 0 {line}"))["config"][flag].to_string(),
                meaning
            );
        }
        desk.write("s.toml", format!("model = 'phold'\n[fixed]\n{flag} = '{typed}'"));
        let flags = &desk.json("sweep s.toml --dry-run")["runs"][0]["flags"];
        let config =
            &desk.json(&format!("run phold --end 0 {}", flags[0].as_str().unwrap()))["config"];
        assert_eq!(config[flag].to_string(), meaning);
    }
    assert_eq!(
        desk.json("horizon conservative --sites 1k --steps 1e2 --links static --p 10%")["config"]["p"],
        0.1
    );
    assert_eq!(
        desk.json("predict phold --end 1 --workers 2,1k")["predictions"][1]["workers"],
        1000
    );
    desk.run("run phold --lps 1.5").fails(2, &["--lps", "'1.5'"]);
    desk.run("run phold --remote 150%").fails(2, &["--remote", "0 to 1"]);
}

#[test]
fn every_command_names_a_flag_that_it_ignores() {
    let desk = Desk::new();
    let cases = [
        ("horizon conservative --sites 9 --steps 99", "p 0.1"),
        ("horizon optimistic --steps 9", "link-share 0.1"),
        ("horizon bsp --end 1", "servers-per-processor 2"),
        ("horizon bsp --end 1", "force"),
        ("run phold --end 0", "hot-factor 10"),
        ("run phold --end 0 --epg 5", "hot-factor 10"),
        ("run phold --end 0", "hot-fraction 0.5"),
        ("run phold --end 0", "region-size 8"),
        ("run phold --end 0.01 --mix 5-5", "remote 0.5"),
        ("run phold --end 0", "force"),
        ("run phold --end 0 --engine sequential", "threads 4"),
        ("verify phold --end 0", "engine breathing"),
        ("verify phold --end 0", "hot-factor 10"),
        ("predict phold --end 0", "gvt barrier"),
        ("predict phold --end 0", "threads 3"),
        ("predict phold --end 0", "self-tuning"),
        ("sweep engines --dry-run", "force"),
        ("sweep engines --show", "json"),
    ];
    for (line, flag) in cases {
        assert!(!desk.run(line).ok().stderr.contains("no effect"), "{line}");
        let warning = format!("warning: {} has no effect", flag.split(' ').next().unwrap());
        desk.run(&format!("{line} --{flag}")).fails(0, &[&warning]);
    }
    let summary = desk.json("run phold --end 0 --region-size 8");
    assert!(summary["warnings"][0].as_str().unwrap().starts_with("region-size"));
}

#[test]
fn a_flag_that_has_an_effect_draws_no_warning() {
    let lines = [
        "run phold --end 0 --engine sequential --lps-per-thread 100 --threads 4",
        "run phold --end 0 --epg 5 --hot-fraction 0.5 --hot-factor 3",
        "predict phold --end 0 --lps-per-thread 100 --threads 4 --mapping round-robin",
        "verify phold --end 0 --efficiency-threshold 0.5",
    ];
    for line in lines {
        assert!(!Desk::new().run(line).ok().stderr.contains("no effect"), "{line}");
    }
}

#[test]
fn a_prediction_has_a_size_for_each_number_of_workers() {
    let desk = Desk::new();
    let predict =
        |flags: &str| desk.json(&format!("predict phold --end 5 {flags}"))["predictions"].clone();
    let each = predict("--lps-per-thread 128 --workers 2,64");
    assert_eq!(
        [&each[0], &each[1]],
        [&predict("--lps 256 --workers 2")[0], &predict("--lps 8192 --workers 64")[0]]
    );
    assert_eq!(predict("--lps-per-thread 128 --threads 3 --workers 2,64")[1]["lps"], 384);
}

#[test]
fn a_width_that_still_grows_is_not_called_steady() {
    let desk = Desk::new();
    let run =
        "run phold --lps 256 --end 400 --lvt-profile lps --threads 1 --gvt-interval 256 --out run";
    desk.run(run).ok();
    let judge =
        || desk.run("horizon optimistic --from-run run --steps 50 --out out --force --json").ok();
    assert_eq!(judge().json()["measured_width_grows"], false);

    let mut rows = desk.csv("run/rounds.csv");
    rows.iter_mut().for_each(|row| {
        _ = row
            .insert("lvt_stddev".into(), row["gvt"].parse::<f64>().unwrap().powf(0.25).to_string())
    });
    let header: Vec<&String> = rows[0].keys().collect();
    let line = |cells: Vec<&str>| cells.join(",") + "\n";
    let body: String = rows
        .iter()
        .map(|row| line(header.iter().map(|key| row[*key].as_str()).collect()))
        .collect();
    desk.write("run/rounds.csv", line(header.iter().map(|key| key.as_str()).collect()) + &body);
    assert_eq!(
        judge().fails(0, &["run's width is still growing"]).json()["measured_width_grows"],
        true
    );
    desk.run("report out").ok();
    assert!(desk.read("out/report.html").contains("run's width is still growing"));
}

#[test]
#[cfg(not(feature = "mpi"))]
fn a_build_without_mpi_says_so() {
    let desk = Desk::new();
    desk.run("run phold --mpi").fails(2, &["--features mpi"]);
    desk.run("sweep eker-mpi-thread --out out").fails(2, &["--features mpi"]);
    assert!(
        desk.run("run phold --end 1 --mpi-thread shared").ok().stderr.contains("without --mpi")
    );
}
