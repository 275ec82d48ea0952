//! Notes the compiler and the commit, which every result records.

use std::path::Path;
use std::process::Command;

/// What the program is made from, in a checkout.
const SOURCES: [&str; 4] = ["src", "../runtime/src", "../models/src", "../Cargo.lock"];

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let compiler = std::env::var("RUSTC").ok().and_then(|rustc| output(&rustc, &["--version"]));
    for (name, value) in [("COMPILER", compiler), ("COMMIT", packaged().or_else(checked_out))] {
        value.iter().for_each(|value| println!("cargo::rustc-env=WARPLINE_{name}={value}"));
    }
}

fn output(program: &str, args: &[&str]) -> Option<String> {
    let output = Command::new(program).args(args).output().ok().filter(|it| it.status.success())?;
    Some(String::from_utf8(output.stdout).ok()?.trim().to_owned())
}

fn label(hash: &str, is_changed: bool) -> Option<String> {
    Some(format!("{}{}", hash.get(..12)?, if is_changed { "-dirty" } else { "" }))
}

fn packaged() -> Option<String> {
    let info = std::fs::read_to_string(".cargo_vcs_info.json").ok()?;
    label(info.split_once("\"sha1\"")?.1.split('"').nth(1)?, info.contains("\"dirty\": true"))
}

fn checked_out() -> Option<String> {
    // A copy that only lies inside some other repository has no commit.
    output("git", &["ls-files", "--error-unmatch", "build.rs"])?;
    let moves = output("git", &["rev-parse", "--git-path", "logs/HEAD"])?;
    for path in SOURCES.into_iter().chain([moves.as_str()]).filter(|path| Path::new(path).exists())
    {
        println!("cargo::rerun-if-changed={path}");
    }
    let status = [&["--no-optional-locks", "status", "--porcelain", "--"], &SOURCES[..]].concat();
    label(&output("git", &["rev-parse", "HEAD"])?, !output("git", &status)?.is_empty())
}
