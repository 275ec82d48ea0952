//! Describes the machine: in every result, and for `warpline topology`.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use warpline::{Cpu, Pin, Topology};

use crate::console::OutputFlags;
use crate::failure::Fallible;
use crate::table::{Table, cell};

pub(crate) fn describe() -> Value {
    let cpuinfo = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpuinfo
        .lines()
        .find_map(|line| Some(line.strip_prefix("model name")?.split_once(':')?.1.trim()));
    json!({
        "cpu": model,
        "arch": std::env::consts::ARCH,
        "os": std::env::consts::OS,
        "topology": shape(&Topology::detect()),
        "version": env!("CARGO_PKG_VERSION"),
    })
}

/// One line on a host that [`describe`] described.
pub(crate) fn caption(host: &Value) -> String {
    let cpu = host["cpu"].as_str().or(host["arch"].as_str()).unwrap_or("unknown CPU");
    let [cores, cpus] = ["cores", "cpus"].map(|key| cell(&host["topology"][key]));
    format!("{cpu}, {cores} cores, {cpus} CPUs; Warpline {}", cell(&host["version"]))
}

fn shape(topology: &Topology) -> Value {
    let distinct =
        |of: fn(&Cpu) -> usize| topology.cpus().iter().map(of).collect::<BTreeSet<_>>().len();
    json!({
        "packages": distinct(|cpu| cpu.package),
        "numa_nodes": distinct(|cpu| cpu.numa_node),
        "l3_groups": distinct(|cpu| cpu.l3),
        "cores": distinct(|cpu| cpu.core),
        "cpus": topology.cpus().len(),
        "usable_cpus": topology.usable_cpus(),
        "source": topology.source(),
    })
}

/// Show the CPUs that this process may use, and where a run would put its workers
#[derive(clap::Args)]
pub(crate) struct TopologyCommand {
    /// Workers to place [default: the physical cores this process may use]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// cores, compact, scatter, none, or a CPU list such as 0,2-5 or 0-6:2
    #[arg(long, value_name = "POLICY", default_value_t)]
    pin: Pin,
    #[command(flatten)]
    output: OutputFlags,
}

impl TopologyCommand {
    pub fn execute(self) -> Fallible {
        let topology = Topology::detect();
        let threads = self.threads.unwrap_or_else(|| topology.default_threads(&self.pin));
        let placement = topology.placement(&self.pin, threads)?;
        let json = json!({
            "schema_version": crate::SCHEMA_VERSION,
            "topology": shape(&topology),
            "cpus": topology.cpus(),
            "threads": threads,
            "pin": self.pin.to_string(),
            "placement": placement,
        });
        self.output.show(&json, || {
            let mut cpus =
                Table::new(["cpu", "package", "NUMA node", "L3 group", "core", "capacity"]);
            for cpu in topology.cpus() {
                cpus.row([cpu.id, cpu.package, cpu.numa_node, cpu.l3, cpu.core, cpu.capacity]);
            }
            let placed = placement
                .map_or("left to the OS".to_owned(), |cpus| format!("CPUs {}", Pin::List(cpus)));
            let shape = Table::of_object(&json["topology"]);
            format!(
                "{shape}\n{cpus}\nplacement of {threads} workers with --pin {}: {placed}",
                self.pin
            )
        })
    }
}
