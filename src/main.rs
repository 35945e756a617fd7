//! The `extragrad` command.

fn main() -> std::process::ExitCode {
    extragrad::cli::main()
}
