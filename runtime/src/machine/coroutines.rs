//! This module lets one thread switch between several stacks.
//!
//! Each emulated worker is a coroutine with its own stack. A worker can therefore be suspended from
//! deep inside an engine, and the engine's code does not have to be written for that. The module
//! can also run a single function on a larger stack.
//!
//! Switching stacks needs support for the platform. The second `stacks` module is the fallback for
//! all other platforms, which cannot emulate a machine.
#![allow(unsafe_code)]

pub(crate) use stacks::{on_stack, run, suspend};

#[cfg(all(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64"), unix))]
mod stacks {
    use std::cell::Cell;
    use std::{io, ptr};

    use corosensei::stack::DefaultStack;
    use corosensei::{Coroutine, Yielder};

    // The yielder of the running coroutine, which is its handle for suspending itself. The pointer
    // is null while no coroutine runs.
    thread_local!(static RUNNING: Cell<*const Yielder<(), ()>> = const { Cell::new(ptr::null()) });

    /// Creates a coroutine for each of the `workers`, which calls `work` with the worker's index.
    /// It then keeps resuming the coroutine that `next` names, until `next` returns `None`.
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
            // SAFETY: The coroutines are dropped before this function returns, so they do not
            // outlive anything that they borrow.
            Ok(unsafe { Coroutine::with_stack_unchecked(stack, body) })
        };
        let mut coroutines = (0..workers).map(start).collect::<io::Result<Vec<_>>>()?;
        while let Some(id) = next() {
            coroutines[id].resume(());
        }
        Ok(())
    }

    /// Runs `work` on this thread, but on a new stack of this many `bytes`.
    pub fn on_stack<T>(bytes: usize, work: impl FnOnce() -> T) -> io::Result<T> {
        Ok(corosensei::on_stack(DefaultStack::new(bytes)?, work))
    }

    /// Suspends the running coroutine, and switches back to [`run`]. Returns when `run` resumes the
    /// coroutine.
    pub fn suspend() {
        let yielder = RUNNING.replace(ptr::null());
        // SAFETY: `RUNNING` is null except while a coroutine runs. It then points to that
        // coroutine's yielder, which lives on the coroutine's stack until the coroutine ends.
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

    /// Runs `work` on the current stack, because this platform cannot switch to another.
    pub fn on_stack<T>(_: usize, work: impl FnOnce() -> T) -> io::Result<T> {
        Ok(work())
    }

    pub fn suspend() {}
}
