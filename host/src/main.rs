fn main() -> std::process::ExitCode {
    schedbox::cli::main()
}
