//! The `warpline` program. All of its code is in the library, so that a user's own program can
//! offer the same commands.

fn main() -> std::process::ExitCode {
    warpline_bench::Harness::builtin().main()
}
