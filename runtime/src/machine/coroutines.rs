//! Runs the emulated machine's workers on one thread, each on a stack of its own.
#![allow(unsafe_code)]

use super::emulator;
use crate::error::Error;
use crate::plan::Plan;
pub(crate) use stacks::on_stack;
pub(super) use stacks::suspend;

/// With jitter the machine is a test rig. A run has hung if it takes so many turns with no event
/// executed, or so many in all.
const MOST_IDLE_TURNS: u64 = 20_000_000;
const MOST_TURNS: u64 = 2_000_000_000;

/// Runs `work` for each worker, which must not unwind. It leaves the calling thread emulated. `give_up`
/// must make the workers end.
pub(crate) fn run_emulated(
    plan: &Plan,
    work: &dyn Fn(usize),
    give_up: &dyn Fn(Error),
) -> Result<(), Error> {
    emulator::install(&plan.emulation.unwrap_or_default(), plan.threads, plan.jitter);
    let (mut turns, mut idle_turns) = (0, 0);
    let next = || {
        turns += 1;
        idle_turns =
            if plan.jitter.is_none() || emulator::has_executed() { 0 } else { idle_turns + 1 };
        if idle_turns == MOST_IDLE_TURNS || (turns == MOST_TURNS && plan.jitter.is_some()) {
            give_up(Error::Worker("the emulated run does not end".to_owned()));
        }
        emulator::next_core()
    };
    stacks::run(plan.threads, plan.memory_plan.stack_bytes as usize, work, next)
        .map_err(|error| Error::Worker(format!("cannot start the emulated workers: {error}")))
}

#[cfg(all(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64"), unix))]
mod stacks {
    use std::cell::Cell;
    use std::{io, ptr};

    use corosensei::stack::DefaultStack;
    use corosensei::{Coroutine, Yielder};

    thread_local!(static RUNNING: Cell<*const Yielder<(), ()>> = const { Cell::new(ptr::null()) });

    /// Resumes the worker that `next` names, until it names none.
    pub fn run(
        workers: usize,
        stack_bytes: usize,
        work: &dyn Fn(usize),
        mut next: impl FnMut() -> Option<usize>,
    ) -> io::Result<()> {
        let start = |id: usize| {
            let body = move |yielder: &Yielder<(), ()>, ()| {
                RUNNING.set(yielder);
                work(id);
                RUNNING.set(ptr::null());
            };
            let stack = DefaultStack::new(stack_bytes)?;
            // SAFETY: the coroutines are dropped in this function, before anything that they borrow.
            Ok(unsafe { Coroutine::with_stack_unchecked(stack, body) })
        };
        let mut coroutines = (0..workers).map(start).collect::<io::Result<Vec<_>>>()?;
        while let Some(id) = next() {
            coroutines[id].resume(());
        }
        Ok(())
    }

    /// Runs `work` on this thread, with a stack of its own.
    pub fn on_stack<T>(bytes: usize, work: impl FnOnce() -> T) -> io::Result<T> {
        Ok(corosensei::on_stack(DefaultStack::new(bytes)?, work))
    }

    /// Goes back to [`run`], until the running worker is next again.
    pub fn suspend() {
        let yielder = RUNNING.replace(ptr::null());
        // SAFETY: it is null except while a coroutine runs, and is then that one's, which lives on its
        // stack for as long as it does.
        unsafe { yielder.as_ref() }.expect("a worker is running").suspend(());
        RUNNING.set(yielder);
    }
}

#[cfg(not(all(
    any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64"),
    unix
)))]
mod stacks {
    use std::io;

    pub fn run(
        _: usize,
        _: usize,
        _: &dyn Fn(usize),
        _: impl FnMut() -> Option<usize>,
    ) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn on_stack<T>(_: usize, work: impl FnOnce() -> T) -> io::Result<T> {
        Ok(work())
    }

    pub fn suspend() {}
}
