//! The command line, as scripts and people use it.
#![cfg(unix)]

mod horizon;
mod release_1;
mod run;
mod signals;
mod support;
mod sweep;
mod sweep_files;
mod tools;
mod tuning;
