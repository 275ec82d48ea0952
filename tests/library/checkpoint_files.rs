//! Saving a checkpoint destroys no other file.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::sync::mpsc;

use warpline::*;

use crate::checkpoints::resume;
use crate::support::*;

/// The notes of all the files in `folder`, each of which must be a whole checkpoint.
fn notes(folder: &Path) -> BTreeSet<String> {
    let note = |entry: std::io::Result<fs::DirEntry>| {
        let checkpoint = Checkpoint::open_any(entry.unwrap().path()).unwrap();
        let note = checkpoint.note().to_owned();
        checkpoint.check_whole().map(|()| note).unwrap()
    };
    fs::read_dir(folder).unwrap().map(note).collect()
}

#[test]
fn a_run_replaces_only_what_it_has_written_or_resumed() {
    let (folder, model, (sender, warnings)) =
        (tempfile::tempdir().unwrap(), hopping(2), mpsc::channel());
    let path = folder.path().join("file");
    // Other tests' runs may draw a warning about shared cores.
    let is_ours = |warning: &&Warning| matches!(warning, Warning::CheckpointKept { .. });
    let listener = move |it: &Warning| {
        Some(it).filter(is_ours).into_iter().for_each(|it| sender.send(it.to_string()).unwrap())
    };
    let simulation = sequential(&model).on_warning(listener);
    let first = simulation.start().unwrap();
    first.save(&path, "toy", "first").unwrap();
    first.clone().save(&path, "toy", "its clone").unwrap();
    resume(&model, &path).unwrap().save(&path, "toy", "resumed").unwrap();
    assert_eq!((notes(folder.path()).len(), warnings.try_iter().count()), (1, 0));

    simulation.start().unwrap().save(&path, "toy", "stranger").unwrap();
    assert!(warnings.try_recv().unwrap().contains("file.old-1"));
    assert_eq!(Checkpoint::open(&path, "toy").unwrap().note(), "stranger");
    simulation.overwrite_checkpoints(true).start().unwrap().save(&path, "toy", "forced").unwrap();
    assert_eq!(notes(folder.path()), ["resumed", "forced"].map(str::to_owned).into());
}

#[test]
fn runs_that_save_to_one_path_at_once_all_keep_their_latest() {
    let (folder, model) = (tempfile::tempdir().unwrap(), hopping(2));
    std::thread::scope(|scope| {
        for number in 0..4 {
            let (path, model) = (folder.path().join("file"), &model);
            scope.spawn(move || {
                let run = sequential(model).on_warning(|_| {}).start().unwrap();
                (0..=20)
                    .for_each(|turn| run.save(&path, "toy", &format!("{number} {turn}")).unwrap());
            });
        }
    });
    let kept = notes(folder.path());
    assert!((0..4).all(|number| kept.contains(&format!("{number} 20"))), "{kept:?}");
}

#[cfg(unix)]
#[test]
fn links_and_modes_stay() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let (folder, model) = (tempfile::tempdir().unwrap(), hopping(2));
    let at = |name: &str| folder.path().join(name);
    fs::write(at("notes"), "not to be lost").unwrap();
    symlink("target", at("link")).unwrap();
    symlink("notes", at("target.partial")).unwrap();
    fs::hard_link(at("notes"), at("target.partial-2")).unwrap();
    let run = sequential(&model).start().unwrap();
    run.save(at("target.partial-3"), "toy", "whole").unwrap();
    run.save(at("link"), "toy", "one").unwrap();
    fs::set_permissions(at("target"), fs::Permissions::from_mode(0o600)).unwrap();
    run.save(at("link"), "toy", "two").unwrap();

    assert!(at("link").is_symlink() && at("target.partial").is_symlink());
    assert_eq!(Checkpoint::open(at("target"), "toy").unwrap().note(), "two");
    assert_eq!(at("target").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(fs::read_to_string(at("notes")).unwrap(), "not to be lost");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 6);
}
