//! Real ranks under Open MPI's `mpirun`, over shared memory and over TCP on loopback.
#![cfg(target_os = "linux")]

mod library;
mod program;
#[path = "../cli/support.rs"]
#[allow(dead_code)]
mod support;

use std::process::Command;

/// Ranks take turns on the few CPUs of a test machine, and nothing leaves loopback.
fn configured(program: &str, network: &str) -> Command {
    let mut command = Command::new(program);
    command.envs([
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
        ("OMPI_MCA_hwloc_base_binding_policy", "none"),
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", network),
        ("OMPI_MCA_btl_tcp_if_include", "lo"),
        ("OMPI_MCA_oob_tcp_if_include", "lo"),
        ("MPIEXEC_TIMEOUT", "200"),
    ]);
    command.stdin(std::process::Stdio::null());
    command
}

const SHARED_MEMORY: &str = "self,vader";
const TCP: &str = "self,tcp";
