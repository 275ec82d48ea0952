//! Sweep files as people save and type them.

use crate::support::*;

const CLEAN: &str = "name = \"Café\"\nmodel = \"phold\"\n[fixed]\nend = 1000\nlps = 100\n[vary]\ngvt = [\"barrier\", \"wait-free\"]\ngvt-interval = [64, \"auto\"]\n";

#[test]
fn every_spelling_means_the_same() {
    let desk = Desk::new();
    let plan = |bytes: &[u8]| {
        desk.write("s.toml", bytes);
        desk.json("sweep s.toml --dry-run")
    };
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()
    };
    let windows = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let variants = [
        windows.clone().into_bytes(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.replace('\n', "\r").into_bytes(),
        format!(
            "```toml\n{}```",
            CLEAN.replace(" = ", "\u{a0}=\u{a0}").replace("\"phold\"", "“phold”")
        )
        .into_bytes(),
        CLEAN
            .replace("1000", "'1k'")
            .replace("wait-free", "waitfree")
            .replace("gvt-interval", "GvtInterval")
            .into_bytes(),
        CLEAN.replace("gvt-interval", "gvt_interval").replace("[fixed]", "[Fixed]").into_bytes(),
        CLEAN
            .replace("barrier", "Barrier")
            .replace("wait-free", "WAIT_FREE")
            .replace("auto", "Auto")
            .replace("phold", "PHOLD")
            .into_bytes(),
        CLEAN.replace("1000", "1e3").replace("100", "1e2").replace("64", "\"64\"").into_bytes(),
        CLEAN.replace("1000", "1_000.0").replace("lps", "--lps").into_bytes(),
    ];
    let clean = plan(CLEAN.as_bytes());
    variants.iter().for_each(|variant| assert_eq!(plan(variant), clean));
}

#[test]
fn a_mistake_names_the_file_line_and_key() {
    let desk = Desk::new();
    let many: Vec<u32> = (1..=400).collect();
    let cases = [
        ("gvt-interval =", "gvt-intervall =".to_owned(), ["s.toml:8", "`gvt-interval`"]),
        ("name", "nmae".to_owned(), ["s.toml:1", "`name`"]),
        ("\"phold\"", "\"fold\"".to_owned(), ["s.toml:2", "phold, pcs"]),
        ("lps = 100", "remote = 1.5".to_owned(), ["s.toml:5: `remote`", "0 to 1"]),
        ("lps = 100", "lps = 0.5".to_owned(), ["s.toml:5: `lps`", "0.5"]),
        ("lps = 100", "lps = [1, 2]".to_owned(), ["s.toml:5: `lps`", "[vary]"]),
        ("lps = 100", "repeats = 2".to_owned(), ["s.toml:5: `repeats`", "above the tables"]),
        ("lps = 100", "gvt = \"barrier\"".to_owned(), ["s.toml:7: `gvt`", "line 5"]),
        ("lps = 100", "lps = ".to_owned(), ["s.toml:5", "lps ="]),
        ("end = 1000", "end = nan".to_owned(), ["s.toml:4: `end`", "finite"]),
        ("\"wait-free\"", "\"quick\"".to_owned(), ["s.toml:7: `gvt`", "quick"]),
        ("[64, \"auto\"]", "[]".to_owned(), ["s.toml:8: `gvt-interval`", "empty"]),
        (
            "[64, \"auto\"]",
            format!("{many:?}\nseed = {many:?}"),
            ["s.toml:9: `seed`", "limit is 100,000"],
        ),
        ("name", format!("#{}\nname", "x".repeat(1 << 20)), ["s.toml", "1 MiB"]),
    ];
    for (right, wrong, mentions) in cases {
        desk.write("s.toml", CLEAN.replace(right, &wrong));
        desk.run("sweep s.toml --out out").fails(2, &mentions);
        assert!(!desk.path("out").exists());
    }
    desk.write("s.toml", b"model = 'phold'\nname = 'Caf\xe9'");
    desk.run("sweep s.toml --out out").fails(2, &["s.toml:2", "UTF-8"]);
    desk.run("sweep missing.toml --out out").fails(2, &["missing.toml"]);
}

#[test]
fn false_turns_a_setting_off_or_says_that_it_cannot() {
    let desk = Desk::new();
    let cases = [
        ("pin = false", "--pin=none", ""),
        ("pin = true", "--pin=cores", ""),
        ("throttle = false", "--throttle=none", ""),
        ("throttle = 'off'", "--throttle=none", ""),
        ("balance = true", "--balance=steal", ""),
        ("self-tuning = false", "--self-tuning=false", ""),
        ("mix = false", "--engine=optimistic", ""),
        ("gvt = false", "--engine=optimistic", "s.toml:3: `gvt`: this cannot be turned off"),
    ];
    for (setting, flag, warning) in cases {
        desk.write("s.toml", format!("model = 'phold'\n[fixed]\n{setting}"));
        let ran = desk.run("sweep s.toml --dry-run --json").fails(0, &[warning]);
        assert_eq!(
            (ran.json()["runs"][0]["flags"][0].as_str(), ran.stderr.is_empty()),
            (Some(flag), warning.is_empty())
        );
    }
}
