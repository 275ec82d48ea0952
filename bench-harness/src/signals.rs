//! Turns signals into a clean stop, so that a command can save its results before it exits.
//!
//! The *interrupts* are SIGINT and SIGTERM. The first interrupt requests a stop, and a second one
//! ends the process at once. The *extra stop signals*, such as SIGHUP, also request a stop. They
//! never end the process at once, because the system may repeat them by itself.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use warpline::StopHandle;

use crate::console;
use crate::failure::{Failure, Fallible};

/// The environment variable that a sweep sets for each run that it starts. The sweep also holds the
/// run's standard input open, so the end of that input tells the run that the sweep has died.
pub(crate) const STARTED_BY_SWEEP: &str = "WARPLINE_STARTED_BY_SWEEP";

/// The extra stop signals that this process is free to handle.
static AVAILABLE_STOP_SIGNALS: LazyLock<Vec<c_int>> = LazyLock::new(os::available_stop_signals);

/// Records which signals the program already handles, so that they are left alone. Call this before
/// MPI starts, because MPI may install handlers that would be mistaken for the program's.
pub(crate) fn note_own_handlers() {
    LazyLock::force(&AVAILABLE_STOP_SIGNALS);
}

/// The signal handlers of a command that has something to save when it is stopped.
pub(crate) struct Signals {
    /// This handle is stopped when a signal arrives.
    pub stop: StopHandle,
    /// The number of the latest stop signal or interrupt, or 0 if there has been none.
    received: Arc<AtomicUsize>,
    /// SIGCONT sets this flag.
    continued: Arc<AtomicBool>,
}

fn cannot_listen(error: std::io::Error) -> Failure {
    Failure::Run(format!("cannot handle signals: {error}"))
}

impl Signals {
    /// Installs the handlers.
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
        // A launcher passes standard input to rank 0 alone, so the muted ranks must not watch it.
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

    /// Fails with [`Failure::Signal`] if a signal has requested a stop.
    pub fn check(&self) -> Fallible {
        match self.received.load(Ordering::SeqCst) {
            0 => Ok(()),
            signal => Err(Failure::Signal(signal as u8)),
        }
    }

    /// Whether the process has been suspended and then continued since the last call.
    pub fn was_suspended(&self) -> bool {
        // Programs that send SIGTERM often send SIGCONT too, in case the process is suspended. So a
        // SIGCONT that comes with a stop request does not count.
        self.continued.swap(false, Ordering::SeqCst) && self.check().is_ok()
    }
}

/// Whether `signal` asks the process to end, as opposed to killing it or reporting a crash.
pub(crate) fn is_request(signal: c_int) -> bool {
    [SIGINT, SIGTERM].contains(&signal) || os::EXTRA_STOP_SIGNALS.contains(&signal)
}

/// Returns the interrupts to handle. One that the process was started to ignore stays ignored.
fn interrupts() -> Vec<c_int> {
    [SIGINT, SIGTERM]
        .into_iter()
        .filter(|&signal| is_in_mask("SigIgn:", signal) != Some(true))
        .collect()
}

/// Whether `signal` is in a mask of `/proc/self/status`: `SigIgn:` lists the ignored signals, and
/// `SigCgt:` the handled ones. Returns `None` if the system has no such file.
fn is_in_mask(mask: &str, signal: c_int) -> Option<bool> {
    let status = std::fs::read("/proc/self/status").ok()?;
    let status = String::from_utf8_lossy(&status);
    let bits = status.lines().find_map(|line| line.strip_prefix(mask))?;
    Some(u128::from_str_radix(bits.trim(), 16).ok()? >> (signal - 1) & 1 == 1)
}

/// Makes an interrupt end the process at once. This suits a command that has nothing to save when
/// it is stopped.
pub(crate) fn exit_on_signal() -> Fallible {
    for signal in interrupts() {
        flag::register_conditional_shutdown(signal, 128 + signal, Arc::new(AtomicBool::new(true)))
            .map_err(cannot_listen)?;
    }
    Ok(())
}

/// Makes a write beyond `ulimit -f` return an error. By default SIGXFSZ would kill the process.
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

    /// The signal for a lost terminal, and the signals that batch systems send before they kill a
    /// job.
    pub const EXTRA_STOP_SIGNALS: [c_int; 5] = [SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU, SIGALRM];
    /// Interrupts this close together count as one. `timeout` and similar programs signal a process
    /// and then its group, so one request arrives twice.
    const DUPLICATE_WINDOW: Duration = Duration::from_millis(50);

    /// Returns the extra stop signals that are neither ignored, as under `nohup`, nor already
    /// handled by the program.
    pub fn available_stop_signals() -> Vec<c_int> {
        let is_free = |&signal: &c_int| {
            // UCX, which many MPI libraries load, installs a SIGHUP handler before the program
            // starts. So with MPI, a handler for SIGHUP need not be the program's.
            let may_be_mpis = cfg!(feature = "mpi") && signal == SIGHUP;
            is_in_mask("SigIgn:", signal) == Some(false)
                && (may_be_mpis || is_in_mask("SigCgt:", signal) == Some(false))
        };
        EXTRA_STOP_SIGNALS.into_iter().filter(is_free).collect()
    }

    /// Sets `continued` at each SIGCONT, and ends the process at the second interrupt.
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

    /// Ends the process at the second interrupt.
    pub fn watch(interrupts: &[c_int], _: &Arc<AtomicBool>) -> std::io::Result<()> {
        let is_second = Arc::default();
        interrupts.iter().try_for_each(|&signal| {
            flag::register_conditional_shutdown(signal, 128 + signal, Arc::clone(&is_second))?;
            flag::register(signal, Arc::clone(&is_second)).map(drop)
        })
    }
}
