//! The `restmap` command.

fn main() -> std::process::ExitCode {
    restmap::run()
}
