//! The source files of each crate import each other in one direction only, and so do its top-level folders.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// The names that lead from a crate's root to a module or an item.
type Names = Vec<String>;
/// The code of each module that has a file.
type Crate = BTreeMap<Names, String>;
/// What each module imports from.
type Graph = BTreeMap<Names, BTreeSet<Names>>;

/// Adds the files below `path` to `files`, without their tests and comments.
fn read(path: &Path, module: &[String], files: &mut Crate) {
    for entry in fs::read_dir(path).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let inner = [module, &[name.to_owned()]].concat();
        if path.is_dir() {
            read(&path, &inner, files);
        } else if name != "tests" && name != "main" {
            let text = fs::read_to_string(&path).unwrap();
            let code = text.lines().take_while(|line| *line != "mod tests {");
            let code: Vec<_> = code.filter(|line| !line.trim_start().starts_with("//")).collect();
            let is_root_of_folder = name == "mod" || name == "lib";
            files.insert(if is_root_of_folder { module.to_vec() } else { inner }, code.join("\n"));
        }
    }
}

fn is_in_name(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// Reads `a::b` or `a::{b, c::d}` from the start of `text`, and adds each path in it to `paths`.
fn take_paths(text: &mut &str, mut names: Names, paths: &mut Vec<Names>) {
    if let Some(list) = text.strip_prefix('{') {
        *text = list.trim_start();
        while !text.starts_with('}') {
            take_paths(text, names.clone(), paths);
            *text = text[text.find([',', '}']).unwrap()..].trim_start_matches([',', ' ', '\n']);
        }
        *text = &text[1..];
        return;
    }
    let (name, rest) = text.split_at(text.find(|it| !is_in_name(it)).unwrap_or(text.len()));
    names.push(name.to_owned());
    *text = rest.strip_prefix("::").unwrap_or(rest);
    if rest.starts_with("::") { take_paths(text, names, paths) } else { paths.push(names) }
}

/// The paths in the `code` of `module` that lead into its own crate, each from the crate's root.
fn paths_in(files: &Crate, module: &Names, code: &str) -> Vec<Names> {
    let (mut text, mut paths) = (code, Vec::new());
    while let Some(start) = text.find(is_in_name) {
        text = &text[start..];
        take_paths(&mut text, Vec::new(), &mut paths);
    }
    let from_root = |path: Names| {
        let ups = path.iter().take_while(|name| *name == "super").count();
        let is_child = files.contains_key(&[module, &path[..1]].concat());
        match path[0].as_str() {
            "crate" => Some(path[1..].to_vec()),
            _ if ups > 0 || is_child => {
                Some([&module[..module.len() - ups], &path[ups..]].concat())
            }
            _ => None,
        }
    };
    paths.into_iter().filter(|path| path.len() > 1).filter_map(from_root).collect()
}

/// Splits `code` into its `use` declarations and the rest.
fn split_uses(code: &str) -> (String, String) {
    let is_use = |statement: &&str| statement.split_whitespace().any(|word| word == "use");
    let (uses, rest): (Vec<_>, Vec<_>) = code.split_inclusive(';').partition(is_use);
    (uses.concat(), rest.concat())
}

/// The file that defines what `path` names, however often that has been exported again on the way.
fn home(files: &Crate, path: &[String]) -> Names {
    let depth = (0..=path.len()).rfind(|&len| files.contains_key(&path[..len])).unwrap();
    let module = path[..depth].to_vec();
    let uses = paths_in(files, &module, &split_uses(&files[&module]).0);
    match uses.iter().find(|used| depth < path.len() && used.last() == path.get(depth)) {
        Some(used) => home(files, used),
        None => module,
    }
}

/// A name that a file only exports again is not one of its imports.
fn imports(files: &Crate) -> Graph {
    let of_file = |(module, code): (&Names, &String)| {
        let rest = split_uses(code).1;
        let words: BTreeSet<_> = rest.split(|it| !is_in_name(it)).collect();
        let is_exported = |path: &Names| {
            let exports = code.split_inclusive(';').filter(|it| it.contains(" use "));
            exports.flat_map(|it| paths_in(files, module, it)).any(|it| it == *path)
        };
        let is_used = |path: &Names| words.contains(path.last().unwrap().as_str());
        let paths = paths_in(files, module, code);
        let imported = paths.iter().filter(|path| is_used(path) || !is_exported(path));
        (module.clone(), imported.map(|path| home(files, path)).collect())
    };
    files.iter().map(of_file).collect()
}

/// The same graph between the top-level files and folders.
fn between_folders(graph: &Graph) -> Graph {
    let (top, mut folders) =
        (|module: &Names| module.iter().take(1).cloned().collect(), Graph::new());
    for (module, others) in graph {
        folders.entry(top(module)).or_default().extend(others.iter().map(top));
    }
    folders
}

/// Each import that lies on a circle.
fn circles(graph: &Graph) -> Vec<String> {
    let leads_to = |from: &Names, goal: &Names| {
        let (mut seen, mut ahead) = (BTreeSet::new(), vec![from]);
        while let Some(module) = ahead.pop() {
            ahead.extend(graph[module].iter().filter(|&other| seen.insert(other)));
        }
        seen.contains(goal)
    };
    let all = graph.iter().flat_map(|(from, others)| others.iter().map(move |to| (from, to)));
    let circular = all.filter(|(from, to)| from != to && leads_to(to, from));
    circular.map(|(from, to)| format!("{} -> {}", from.join("/"), to.join("/"))).collect()
}

#[test]
fn there_is_no_circle_of_imports() {
    let mut found = String::new();
    for package in ["runtime", "models", "bench-harness"] {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(package).join("src");
        let mut files = Crate::new();
        read(&folder, &[], &mut files);
        let graph = imports(&files);
        assert!(graph.values().any(|imports| !imports.is_empty()));
        for import in [circles(&graph), circles(&between_folders(&graph))].concat() {
            found += &format!("{package}: {import}\n");
        }
    }
    assert!(found.is_empty(), "these imports form circles:\n{found}");
}

#[test]
fn a_circle_within_a_folder_is_found_through_an_export() {
    let found = |second: &str| {
        let sources = [
            ("", "mod a;"),
            ("a", "mod one; mod two; pub use one::One; pub use two::Two;"),
            ("a one", "use super::{Two, two::helper}; struct One(Two);"),
            ("a two", second),
        ];
        let names = |module: &str| module.split_whitespace().map(str::to_owned).collect();
        circles(&imports(&sources.map(|(module, code)| (names(module), code.to_owned())).into()))
    };
    assert_eq!(found("struct Two(Box<crate::a::One>);"), ["a/one -> a/two", "a/two -> a/one"]);
    assert!(found("struct Two;").is_empty());
}
