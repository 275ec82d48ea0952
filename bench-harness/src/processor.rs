//! Finds the name of the machine's CPU model.
//!
//! A sweep compares this name to check that it is resuming on the kind of machine where it began.
//! Each architecture identifies its CPUs with different keys in `/proc/cpuinfo`.

use std::process::Command;

/// Sets of `/proc/cpuinfo` keys that identify a CPU. The name is made from the first set that has
/// at least one key in the file.
const KEYS: [&[&str]; 6] = [
    &["model name"],
    // ARM.
    &["cpu implementer", "cpu part", "cpu variant"],
    // POWER, MIPS and SPARC.
    &["cpu", "cpu model"],
    // RISC-V, whose older kernels give only the instruction set.
    &["uarch", "mvendorid", "marchid"],
    &["isa"],
    // IBM Z.
    &["vendor_id", "machine"],
];

/// Makes the name from the text of `/proc/cpuinfo`. Where the name is made of codes, as on ARM, and
/// the cores are of several kinds, each distinct code is listed once.
pub(crate) fn from_cpuinfo(cpuinfo: &str) -> Option<String> {
    let values = |key: &str| {
        let lines = cpuinfo.lines().filter_map(|line| line.split_once(':'));
        let values = lines
            .filter(|(name, _)| name.trim().eq_ignore_ascii_case(key))
            .map(|(_, it)| it.trim());
        Vec::from_iter(values.filter(|it| !it.is_empty()).collect::<indexmap::IndexSet<_>>())
    };
    let describe = |&key: &&str| match (key, &values(key)[..]) {
        (_, []) => None,
        ("model name" | "cpu" | "cpu model", [first, ..]) => Some((*first).to_owned()),
        (_, all) => Some(format!("{} {}", key.trim_start_matches("cpu "), all.join(" and "))),
    };
    let names =
        KEYS.iter().map(|keys| keys.iter().filter_map(describe).collect::<Vec<_>>().join(", "));
    names.into_iter().find(|name| !name.is_empty())
}

/// Asks macOS or Windows for the name, since they have no `/proc/cpuinfo`.
pub(crate) fn from_system() -> Option<String> {
    if cfg!(target_os = "macos") {
        let output =
            Command::new("sysctl").args(["-n", "machdep.cpu.brand_string"]).output().ok()?;
        Some(String::from_utf8_lossy(&output.stdout).trim().to_owned()).filter(|it| !it.is_empty())
    } else {
        std::env::var("PROCESSOR_IDENTIFIER").ok().filter(|_| cfg!(windows))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_architecture_has_a_name() {
        let arm = "processor\t: 0\nCPU implementer\t: 0x41\nCPU variant\t: 0x3\nCPU part\t: 0xd0c\n\n\
                   processor\t: 1\nCPU implementer\t: 0x41\nCPU variant\t: 0x3\nCPU part\t: 0xd05\n";
        for (text, name) in [
            ("vendor_id\t: AMD\ncpu family\t: 23\nmodel name\t: AMD EPYC\n", "AMD EPYC"),
            (arm, "implementer 0x41, part 0xd0c and 0xd05, variant 0x3"),
            (
                "cpu\t\t: POWER9, altivec supported\nclock\t: 2MHz\nmachine\t: PowerNV\n",
                "POWER9, altivec supported",
            ),
            ("hart\t: 0\nisa\t: rv64imafdc\nuarch\t: sifive,u74-mc\n", "uarch sifive,u74-mc"),
            ("hart\t: 0\nisa\t: rv64imafdc\n", "isa rv64imafdc"),
        ] {
            assert_eq!(super::from_cpuinfo(text).as_deref(), Some(name));
        }
        assert_eq!(super::from_cpuinfo("processor : 0\n"), None);
    }
}
