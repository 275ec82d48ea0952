//! A finished sweep whose file has changed.

use crate::support::*;

const FILE: &str = "name = 'a'\nmodel = 'phold'\nrepeats = 2\nwarmup = 0\n[fixed]\nend = 5\nthreads = 2\n[vary]\nlps = [64, 256]\n";

/// Each run's size, and its wall time, by which it can be known again.
fn runs(desk: &Desk) -> Vec<(String, String)> {
    let rows = desk.csv("out/runs.csv").into_iter().chain(desk.csv("out/baselines.csv"));
    rows.map(|row| (row["lps"].clone(), row["wall_seconds"].clone())).collect()
}

#[test]
fn finished_runs_are_kept_and_only_the_rest_run() {
    let (desk, mut file) = (Desk::new(), FILE.to_owned());
    let steps = [
        ("", "", 8),
        ("name = 'a'", "name = 'b'\ntimeout = 99", 8),
        ("repeats = 2", "repeats = 3", 12),
        ("[64, 256]", "[256, 32, 64]", 18),
        ("threads = 2\n[vary]", "[vary]\nthreads = [1, 2]", 27),
        ("[vary]", "[vary]\ngvt = ['barrier', 'wait-free']", 45),
    ];
    let mut before = Vec::new();
    for (old, new, count) in steps {
        file = file.replace(old, new);
        desk.write("s.toml", &file);
        assert_eq!(desk.json("sweep s.toml --out out")["digests_agree"], true);
        let after = runs(&desk);
        assert!(after.len() == count && before.iter().all(|run| after.contains(run)), "{new}");
        assert_eq!(desk.read("out/runs.jsonl").lines().count(), count);
        before = after;
    }
    let rows = desk.csv("out/runs.csv");
    assert!(rows.iter().all(|row| row["sweep"] == "b"
        && (row["gvt"] == "barrier") == (row["gvt_rounds_synchronous"] != "0")));
}

#[test]
fn a_change_that_would_lose_a_run_is_refused() {
    let desk = Desk::new();
    desk.write("s.toml", FILE);
    desk.run("sweep s.toml --out out").ok();
    let journal = desk.read("out/runs.jsonl");
    let changes = [
        ("repeats = 2", "repeats = 1", "2 repeats"),
        ("[64, 256]", "[64, 128]", "lps 256"),
        ("end = 5", "end = 5\nremote = 0.9", "lps 64"),
    ];
    for (old, new, reason) in changes {
        desk.write("s.toml", FILE.replace(old, new));
        desk.run("sweep s.toml --out out").fails(2, &["different sweep", reason, "--force"]);
        assert_eq!(desk.read("out/runs.jsonl"), journal);
    }
}

#[test]
fn a_kill_at_any_step_of_growing_loses_nothing() {
    let desk = Desk::new();
    let record = |file: &str| {
        desk.write("s.toml", file);
        desk.run("sweep s.toml --out out").ok();
        ["out/sweep.json", "out/runs.jsonl"].map(|name| desk.read(name))
    };
    let reordered = FILE.replace("[64, 256]", "[256, 64]");
    let ([old_manifest, old_journal], [manifest, journal]) = (record(FILE), record(&reordered));
    let expected = runs(&desk);
    let steps = [
        [Some(&old_journal), Some(&journal), None],
        [Some(&old_journal), Some(&journal), Some(&manifest)],
        [Some(&journal), None, Some(&manifest)],
    ];
    for step in steps {
        desk.write("out/sweep.json", &old_manifest);
        let files =
            ["out/runs.jsonl", "out/runs.jsonl.next", "out/sweep.json.next"].into_iter().zip(step);
        files.for_each(|(name, text)| text.into_iter().for_each(|text| desk.write(name, text)));
        desk.run("report out").ok();
        assert_eq!(record(&reordered), [manifest.clone(), journal.clone()]);
        assert_eq!(runs(&desk), expected);
    }
}
