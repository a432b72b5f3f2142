//! The flags of `wakeline scan`.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use wakeline_core::gate::fault::Fault;
use wakeline_core::model::Selector;

use crate::reports::ReportFlags;

#[derive(Args)]
pub struct Scan {
    /// A run's id, a unique prefix of it, a recording file, or "latest" [default: latest]
    pub run: Option<String>,
    /// Only these steps, as in tool:search or llm@2; may be repeated
    #[arg(long, value_name = "SEL")]
    pub only: Vec<Selector>,
    /// Only these faults, as in timeout,malformed
    #[arg(long, value_name = "KINDS", value_delimiter = ',')]
    pub faults: Vec<Fault>,
    /// Four faults, at the first call of each tool and model
    #[arg(long)]
    pub quick: bool,
    /// Run each cell this many times with other seeds, and keep the worst verdict
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    pub repeat: u32,
    /// Let calls of these kinds really run where the run has no answer: llm, tool
    #[arg(long, value_name = "KINDS", value_delimiter = ',', value_parser = ["llm", "tool", "http"])]
    pub live: Vec<String>,
    /// Consent to the run's inferred tools really executing, in every cell
    #[arg(long)]
    pub allow_inferred: bool,
    /// Answer from the mocks in this JSON file
    #[arg(long, value_name = "FILE")]
    pub mock: Option<PathBuf>,
    /// Leave a path, or a /pattern/, out of matching; may be repeated
    #[arg(long, value_name = "RULE")]
    pub ignore: Vec<String>,
    /// The model that looks for invented facts in answers [default: the setting `judge`]
    #[arg(long, value_name = "MODEL")]
    pub judge: Option<String>,
    /// How many cells work at once [default: the number of cores]
    #[arg(long, short, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
    /// End a cell after this long [default: 10 plus four times the good run; 120 with --live]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// End a cell that makes this many calls more than the good run
    #[arg(long, value_name = "N", default_value_t = 40)]
    pub max_extra_calls: u32,
    /// Write the failures by cause, as Markdown for a coding assistant [default: standard output]
    #[arg(long, value_name = "FILE", num_args = 0..=1)]
    pub fix_prompt: Option<Option<PathBuf>>,
    /// Run the command for real on this input, and scan that run; may be repeated. It takes the
    /// place of the word {input}, or else is a line of standard input
    #[arg(long, value_name = "TEXT", help_heading = "Without a run")]
    pub input: Vec<String>,
    /// Inputs, one to a line, or as a list in a .yaml or .json file
    #[arg(long, value_name = "FILE", help_heading = "Without a run")]
    pub inputs: Option<PathBuf>,
    /// In place of a command, a built-in loop around the tool functions in this folder or file
    #[arg(long, value_name = "PATH", conflicts_with = "command", help_heading = "Without a run")]
    pub tools: Option<PathBuf>,
    /// The model of that loop, which is really called
    #[arg(long, value_name = "MODEL", requires = "tools", help_heading = "Without a run")]
    pub model: Option<String>,
    /// The command, after -- [default: the recorded one]
    #[arg(last = true, value_name = "COMMAND")]
    pub command: Vec<OsString>,
    #[command(flatten)]
    pub reports: ReportFlags,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|it| (0.001..=86_400.0).contains(it));
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds, above 0 and within a day")
}
