//! The `wakeline` command, as a function that both packages call.

mod child;
mod commands;
mod debugger;
mod detail;
mod divergences;
mod figures;
mod findings;
mod fixes;
mod follow;
mod forks;
mod guard;
mod hooks;
mod installed;
mod launch;
mod mcp;
mod meter;
mod process;
mod proxy;
mod reports;
mod rules;
mod scan;
pub mod scenario;
pub mod server;
mod signals;
mod table;
mod terminal;
mod tree;

use std::ffi::OsString;
use std::io::ErrorKind;

use clap::Parser;
use clap::error::ContextKind;

use commands::{Command, Failure, StoreOption};
pub use hooks::Home;

/// A flight recorder for LLM agents.
#[derive(Parser)]
#[command(name = "wakeline", version, max_term_width = 100)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    store: StoreOption,
}

/// Runs the command with the arguments after its name, and returns its exit status.
pub fn main(arguments: impl IntoIterator<Item = OsString>, home: &Home) -> i32 {
    let arguments =
        match Arguments::try_parse_from(["wakeline".into()].into_iter().chain(arguments)) {
            Ok(arguments) => arguments,
            Err(error) => {
                error.print().ok();
                if lacks_dashes(&error) {
                    terminal::report("a command to run goes after --");
                }
                return error.exit_code();
            }
        };
    let result = wakeline_core::contain(|| Ok(arguments.command.execute(&arguments.store, home)));
    match result.unwrap_or_else(|panic| Err(panic.into())) {
        Ok(status) => return status,
        // The reader of a pipe has seen enough.
        Err(Failure::Output(error)) if error.kind() == ErrorKind::BrokenPipe => return 0,
        Err(Failure::Lines(lines)) => terminal::report_lines(&lines),
        Err(failure) => terminal::report(&failure.message()),
    }
    2
}

/// Whether a word was one too many for a subcommand that takes a command last.
fn lacks_dashes(error: &clap::Error) -> bool {
    let said = |kind| error.get(kind).map(ToString::to_string).unwrap_or_default();
    error.kind() == clap::error::ErrorKind::UnknownArgument
        && !said(ContextKind::InvalidArg).starts_with('-')
        && said(ContextKind::Usage).contains("-- <COMMAND>")
}
