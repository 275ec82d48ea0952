//! Signals. Those that ask a program to end become a stop request, and a second one ends it at once.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use warpline::StopHandle;

use crate::console;
use crate::failure::{Failure, Fallible};

/// Set for a run that a sweep has started. The sweep holds its standard input open.
pub(crate) const STARTED_BY_SWEEP: &str = "WARPLINE_STARTED_BY_SWEEP";

/// The signals other than SIGINT and SIGTERM that stop a run.
static AVAILABLE_STOP_SIGNALS: LazyLock<Vec<c_int>> = LazyLock::new(os::available_stop_signals);

/// Notes which signals the program handles itself. Call it before MPI starts, which may add handlers of its own.
pub(crate) fn note_own_handlers() {
    LazyLock::force(&AVAILABLE_STOP_SIGNALS);
}

/// Turns the signals into a stop request, for a command that has something to save.
pub(crate) struct Signals {
    pub stop: StopHandle,
    received: Arc<AtomicUsize>,
    continued: Arc<AtomicBool>,
}

fn cannot_listen(error: std::io::Error) -> Failure {
    Failure::Run(format!("cannot handle signals: {error}"))
}

impl Signals {
    pub fn listen() -> Fallible<Self> {
        let (stop, received, continued) = Default::default();
        let interrupts = interrupts();
        for &signal in interrupts.iter().chain(&*AVAILABLE_STOP_SIGNALS) {
            flag::register_usize(signal, Arc::clone(&received), signal as usize)
                .map_err(cannot_listen)?;
            flag::register(signal, Arc::clone(&stop)).map_err(cannot_listen)?;
        }
        os::watch(&interrupts, &continued).map_err(cannot_listen)?;
        let stop = StopHandle::from(stop);
        // A launcher passes its standard input to rank 0 alone.
        if std::env::var_os(STARTED_BY_SWEEP).is_some() && !console::is_muted() {
            // If the sweep is killed, its run must not go on disturbing the machine.
            let stop = stop.clone();
            let stop_when_sweep_ends = move || {
                let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
                stop.stop();
            };
            std::thread::Builder::new().spawn(stop_when_sweep_ends).map_err(cannot_listen)?;
        }
        Ok(Self { stop, received, continued })
    }

    pub fn check(&self) -> Fallible {
        match self.received.load(Ordering::SeqCst) {
            0 => Ok(()),
            signal => Err(Failure::Signal(signal as u8)),
        }
    }

    /// Whether the process has been continued after a suspension, since the last call.
    pub fn was_suspended(&self) -> bool {
        // Programs that send SIGTERM often add a SIGCONT, in case.
        self.continued.swap(false, Ordering::SeqCst) && self.check().is_ok()
    }
}

/// Whether `signal` asks for an end, as opposed to reporting a crash or forcing one.
pub(crate) fn is_request(signal: c_int) -> bool {
    [SIGINT, SIGTERM].contains(&signal) || os::EXTRA_STOP_SIGNALS.contains(&signal)
}

/// A signal that the process was started to ignore stays ignored.
fn interrupts() -> Vec<c_int> {
    [SIGINT, SIGTERM]
        .into_iter()
        .filter(|&signal| is_in_mask("SigIgn:", signal) != Some(true))
        .collect()
}

/// Whether one of the process's signal masks has `signal`, if the OS tells.
fn is_in_mask(mask: &str, signal: c_int) -> Option<bool> {
    let status = std::fs::read("/proc/self/status").ok()?;
    let status = String::from_utf8_lossy(&status);
    let bits = status.lines().find_map(|line| line.strip_prefix(mask))?;
    Some(u128::from_str_radix(bits.trim(), 16).ok()? >> (signal - 1) & 1 == 1)
}

/// For a command that has nothing to save when it is stopped.
pub(crate) fn exit_on_signal() -> Fallible {
    for signal in interrupts() {
        flag::register_conditional_shutdown(signal, 128 + signal, Arc::new(AtomicBool::new(true)))
            .map_err(cannot_listen)?;
    }
    Ok(())
}

/// Makes a write beyond `ulimit -f` fail like any other.
pub(crate) fn survive_file_size_limit() -> Fallible {
    #[cfg(unix)]
    flag::register(signal_hook::consts::SIGXFSZ, Arc::default()).map_err(cannot_listen)?;
    Ok(())
}

#[cfg(unix)]
mod os {
    use std::time::{Duration, Instant};

    use signal_hook::consts::{SIGALRM, SIGCONT, SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU};

    use super::{Arc, AtomicBool, c_int, flag, is_in_mask};

    /// A lost terminal, and what batch systems send before they kill. They may repeat by themselves.
    pub const EXTRA_STOP_SIGNALS: [c_int; 5] = [SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU, SIGALRM];
    /// `timeout` and the like signal a process and then its group, which is one request.
    const DUPLICATE_WINDOW: Duration = Duration::from_millis(50);

    /// Those that are neither ignored, as under `nohup`, nor the program's own business.
    pub fn available_stop_signals() -> Vec<c_int> {
        let is_free = |&signal: &c_int| {
            // UCX, which many MPI libraries load, takes SIGHUP before the program starts.
            let may_be_mpis = cfg!(feature = "mpi") && signal == SIGHUP;
            is_in_mask("SigIgn:", signal) == Some(false)
                && (may_be_mpis || is_in_mask("SigCgt:", signal) == Some(false))
        };
        EXTRA_STOP_SIGNALS.into_iter().filter(is_free).collect()
    }

    /// Notes each SIGCONT, and ends the process at the second of the `urgent` signals.
    pub fn watch(interrupts: &[c_int], continued: &Arc<AtomicBool>) -> std::io::Result<()> {
        flag::register(SIGCONT, Arc::clone(continued))?;
        let mut signals = signal_hook::iterator::Signals::new(interrupts)?;
        let exit_at_second = move || {
            let mut first = None;
            for signal in &mut signals {
                if first.get_or_insert_with(Instant::now).elapsed() > DUPLICATE_WINDOW {
                    signal_hook::low_level::exit(128 + signal);
                }
            }
        };
        std::thread::Builder::new().stack_size(64 << 10).spawn(exit_at_second).map(drop)
    }
}

#[cfg(not(unix))]
mod os {
    use super::{Arc, AtomicBool, c_int, flag};

    pub const EXTRA_STOP_SIGNALS: [c_int; 0] = [];

    pub fn available_stop_signals() -> Vec<c_int> {
        Vec::new()
    }

    pub fn watch(interrupts: &[c_int], _: &Arc<AtomicBool>) -> std::io::Result<()> {
        let is_second = Arc::default();
        interrupts.iter().try_for_each(|&signal| {
            flag::register_conditional_shutdown(signal, 128 + signal, Arc::clone(&is_second))?;
            flag::register(signal, Arc::clone(&is_second)).map(drop)
        })
    }
}
