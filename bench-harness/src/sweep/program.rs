//! The build that a sweep began with, which every run is made with.

use std::hash::{DefaultHasher, Hasher};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use warpline::Topology;

use crate::results::record::Origin;

/// Linux keeps the running program here, even after its file has been replaced or removed.
const RUNNING_IMAGE: &str = "/proc/self/exe";

pub(super) struct Program {
    pub path: PathBuf,
    stamp: Option<Stamp>,
    build: Option<String>,
}

type Stamp = (u64, SystemTime);

fn stamp(path: &Path) -> Option<Stamp> {
    let metadata = path.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()?))
}

impl Program {
    pub fn find() -> io::Result<Self> {
        let path = std::env::current_exe()?;
        let image =
            if Path::new(RUNNING_IMAGE).exists() { RUNNING_IMAGE.as_ref() } else { path.as_path() };
        Ok(Self { stamp: stamp(image), build: hash(image).ok(), path })
    }

    fn is_in_place(&self) -> bool {
        stamp(&self.path) == self.stamp
    }

    pub fn command(&self) -> Command {
        // Started by its own name, a run is easier to find among the processes.
        let is_kept = !self.is_in_place() && Path::new(RUNNING_IMAGE).exists();
        Command::new(if is_kept { RUNNING_IMAGE.as_ref() } else { self.path.as_path() })
    }

    /// That of a run started now.
    pub fn origin(&self) -> Origin {
        let is_same = self.is_in_place() || Path::new(RUNNING_IMAGE).exists();
        let cpus: Vec<usize> = Topology::detect().cpus().iter().map(|cpu| cpu.id).collect();
        let ranges = cpus.chunk_by(|a, b| a + 1 == *b).map(|range| match range {
            [first, .., last] => format!("{first}-{last}"),
            _ => range[0].to_string(),
        });
        Origin {
            build: if is_same { self.build.clone() } else { hash(&self.path).ok() },
            cpu_mask: Some(ranges.collect::<Vec<_>>().join(",")),
        }
    }
}

fn hash(path: &Path) -> io::Result<String> {
    let (mut file, mut hasher) = (BufReader::new(std::fs::File::open(path)?), DefaultHasher::new());
    while let bytes @ [_, ..] = file.fill_buf()? {
        hasher.write(bytes);
        let length = bytes.len();
        file.consume(length);
    }
    // The letter keeps a spreadsheet from reading it as a number.
    Ok(format!("b{:012x}", hasher.finish() >> 16))
}
