//! Output folders, on file systems that cannot lock or that fail late.

use std::fs::File;
use std::process::Command;

use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};

use crate::support::*;

/// Runs the line with the system call failing, on every descriptor or on those from one up.
fn run_failing(desk: &Desk, call: i64, descriptor: Option<u64>, errno: i32, line: &str) -> Ran {
    let rule = |fd| {
        let is_it = SeccompCondition::new(0, SeccompCmpArgLen::Dword, SeccompCmpOp::Ge, fd);
        SeccompRule::new(vec![is_it.unwrap()]).unwrap()
    };
    let rules = [(call, descriptor.map(rule).into_iter().collect())].into();
    let arch = std::env::consts::ARCH.try_into().unwrap();
    let filter =
        SeccompFilter::new(rules, SeccompAction::Allow, SeccompAction::Errno(errno as u32), arch);
    let filter = BpfProgram::try_from(filter.unwrap()).unwrap();
    // A filter belongs to a thread and its children. That thread opens no pipe, which it might fail to close.
    let [stdout, stderr] = ["stdout", "stderr"].map(|name| File::create(desk.path(name)).unwrap());
    let mut command = Command::new(PROGRAM);
    command.args(line.split(' ')).current_dir(desk.path("")).stdout(stdout).stderr(stderr);
    let start = || {
        seccompiler::apply_filter(&filter).unwrap();
        command.spawn().unwrap()
    };
    let status = std::thread::scope(|scope| scope.spawn(start).join().unwrap()).wait().unwrap();
    Ran { status: status.code(), stdout: desk.read("stdout"), stderr: desk.read("stderr") }
}

const RUN: &str = "run phold --lps 64 --end 5 --out run --force --json";

#[test]
fn without_locks_it_works_and_warns() {
    let desk = Desk::new();
    for errno in [libc::ENOLCK, libc::ENOSYS, libc::EOPNOTSUPP] {
        let ran = run_failing(&desk, libc::SYS_flock, None, errno, RUN)
            .fails(0, &["run cannot be locked"]);
        assert_eq!(assert_rounds_add_up(&desk, "run"), ran.json());
    }
}

#[test]
fn an_error_at_fsync_is_reported_unless_there_is_no_such_thing() {
    let desk = Desk::new();
    let ran = run_failing(&desk, libc::SYS_fsync, None, libc::EDQUOT, RUN);
    assert_eq!(ran.fails(1, &["cannot write run/rounds.csv", "quota"]).json()["status"], "failed");
    for errno in [libc::EINVAL, libc::EOPNOTSUPP] {
        run_failing(&desk, libc::SYS_fsync, None, errno, RUN).ok();
        assert_rounds_add_up(&desk, "run");
    }
}

#[test]
fn an_error_at_close_is_reported() {
    let desk = Desk::new();
    let mut child = desk.spawn("run phold --end 1e30 --out run");
    desk.await_lines(&mut child, "run/rounds.csv", 0);
    let mut descriptors = std::fs::read_dir(format!("/proc/{}/fd", child.id())).unwrap().flatten();
    let rounds =
        descriptors.find(|it| it.path().read_link().is_ok_and(|to| to.ends_with("rounds.csv")));
    let descriptor = rounds.unwrap().file_name().to_str().unwrap().parse().ok();
    child.kill().unwrap();
    child.wait().unwrap();
    std::fs::remove_dir_all(desk.path("run")).unwrap();
    // The dynamic loader's descriptors are below that one, and it does not forgive such an error.
    run_failing(&desk, libc::SYS_close, descriptor, libc::EIO, RUN)
        .fails(1, &["cannot write run/rounds.csv"]);
}

#[test]
fn force_removes_the_old_results_plots_and_nothing_else() {
    let desk = Desk::new();
    desk.write("s.toml", "model = 'phold'\nrepeats = 1\n[fixed]\nlps = 64\n[vary]\nend = [1, 2]");
    desk.run("sweep s.toml --out out").ok();
    desk.write("out/plots/mine.svg", desk.read("out/plots/speedup.svg"));
    desk.write("out/notes.txt", "");
    let listing = |folder: &str| {
        let names = std::fs::read_dir(desk.path(folder)).unwrap().map(|it| it.unwrap().file_name());
        let mut names: Vec<_> = names.map(|name| name.into_string().unwrap()).collect();
        names.sort();
        names.join(" ")
    };
    desk.run("run phold --end 9 --out out --force").ok();
    assert_eq!(
        [listing("out"), listing("out/plots")],
        ["notes.txt plots rounds.csv summary.json", "mine.svg"]
    );
    desk.run("report out").ok();
    desk.run("horizon bsp --end 1 --out out --force").ok();
    assert_eq!(
        [listing("out"), listing("out/plots")],
        ["curves.csv horizon.json notes.txt plots", "mine.svg"]
    );
}
