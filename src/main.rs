//! The `lzar` command.

fn main() -> std::process::ExitCode {
    lzar::cli::main()
}
