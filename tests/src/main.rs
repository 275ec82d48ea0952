//! The `warpline` command.

fn main() -> std::process::ExitCode {
    warpline_bench::Harness::builtin().main()
}
