//! The modules of each crate import each other in one direction only.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// The source of a module, without its tests and comments.
fn source(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| source(&entry.unwrap().path())).collect(),
        Err(_) if path.ends_with("tests.rs") => String::new(),
        Err(_) => {
            let text = fs::read_to_string(path).unwrap();
            let code = text.lines().take_while(|line| *line != "mod tests {");
            code.filter(|line| !line.trim_start().starts_with("//")).collect()
        }
    }
}

/// The first name of each path that begins with `crate::`.
fn imports(source: &str) -> BTreeSet<String> {
    let paths = source.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split(';').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths
        .map(|path| {
            path.trim().chars().take_while(|&it| it.is_alphanumeric() || it == '_').collect()
        })
        .collect()
}

#[test]
fn there_is_no_circle_of_imports() {
    for package in ["runtime", "models", "bench-harness"] {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(package).join("src");
        let module = |entry: std::io::Result<fs::DirEntry>| {
            let path = entry.unwrap().path();
            (path.file_stem().unwrap().to_str().unwrap().to_owned(), imports(&source(&path)))
        };
        let mut left: BTreeMap<_, _> = fs::read_dir(folder).unwrap().map(module).collect();
        assert!(left.values().any(|imports| !imports.is_empty()));
        while !left.is_empty() {
            let before = left.clone();
            left.retain(|name, imports| {
                imports.iter().any(|other| other != name && before.contains_key(other))
            });
            assert!(left.len() < before.len(), "there is a circle among {:?}", left.keys());
        }
    }
}
