//! Stacks that a thread can switch between.
#![allow(unsafe_code)]

pub(crate) use stacks::{on_stack, run, suspend};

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
