//! The flags that set rules at the gate, and the account of how those were used.

use std::path::PathBuf;

use clap::Args;
use serde_json::Value;
use wakeline_core::gate::{FaultOption, MockOptions, Options, Report};
use wakeline_core::interchange::text;
use wakeline_core::{Error, Result};

use crate::{figures, terminal};

const MAX_MOCK_BYTES: u64 = 64 << 20;

#[derive(Args)]
#[command(next_help_heading = "Rules (SEL is llm, tool:search, tool:search@2 or a step's index)")]
pub struct RuleFlags {
    /// Replay up to this step, and go live from it
    #[arg(long, value_name = "SEL")]
    from: Option<String>,
    /// Skip a step, and give this as its result; may be repeated
    #[arg(long, value_name = "SEL=JSON", value_parser = selector_and_json)]
    set: Vec<(String, Value)>,
    /// Merge this into a step's input; may be repeated
    #[arg(long, value_name = "SEL=JSON", value_parser = selector_and_json)]
    edit: Vec<(String, Value)>,
    /// Break a step, as in tool:book@1=timeout, with a probability as in llm=error:0.2, or
    /// with all its retries as in 3=error:lasting
    #[arg(long, value_name = "SEL=KIND", value_parser = fault)]
    fault: Vec<FaultOption>,
    /// Decides which steps the faults with a probability hit
    #[arg(long, default_value_t = 0, value_name = "N")]
    seed: u64,
    /// Let every step of these kinds really run: llm, tool, http, judge, user
    #[arg(long, value_name = "KINDS", value_delimiter = ',')]
    live: Vec<String>,
    /// Let steps of these kinds really run where the recording has no answer
    #[arg(long, value_name = "KINDS", value_delimiter = ',')]
    live_on_miss: Vec<String>,
    /// Leave a path, or a /pattern/, out of matching; may be repeated
    #[arg(long, value_name = "RULE")]
    ignore: Vec<String>,
    /// Answer at the recorded pace
    #[arg(long)]
    pace: bool,
    /// Fail if recorded answers are left unused
    #[arg(long)]
    strict: bool,
    /// Let live steps be given values that were recorded masked or cut
    #[arg(long)]
    allow_masked: bool,
    /// Answer from the mocks in this JSON file
    #[arg(long, value_name = "FILE")]
    mock: Option<PathBuf>,
}

impl RuleFlags {
    pub fn options(self) -> Result<Options> {
        let seed = self.seed;
        Ok(Options {
            from: self.from,
            live: self.live,
            live_on_miss: self.live_on_miss,
            ignore: self.ignore,
            pace: self.pace,
            strict: self.strict,
            allow_masked: self.allow_masked,
            set: self.set.into_iter().collect(),
            edit: self.edit.into_iter().collect(),
            faults: self.fault.into_iter().map(|fault| FaultOption { seed, ..fault }).collect(),
            mock: self.mock.map(read_mock).transpose()?,
            offline: None,
            ..Options::default()
        })
    }
}

/// The file holds what `mock` takes, or only the model's script.
pub fn read_mock(path: PathBuf) -> Result<MockOptions> {
    let text = text::read(&path, MAX_MOCK_BYTES)?;
    let mock = match text.trim_ascii_start().first() {
        Some(b'{') => serde_json::from_slice(&text),
        _ => serde_json::from_slice(&text).map(|llm| MockOptions { llm, ..MockOptions::default() }),
    };
    let refusal = |why: &dyn std::fmt::Display| Error::Usage(format!("{}: {why}", path.display()));
    let mock = mock.map_err(|error| refusal(&error))?;
    if [&mock.llm, &mock.judge, &mock.user].iter().all(|model| model.is_none())
        && mock.tools.is_empty()
    {
        return Err(refusal(&r#"it mocks nothing. Write it as {"llm": ["Hello"]}"#));
    }
    Ok(mock.as_written())
}

pub fn selector_and_json(text: &str) -> std::result::Result<(String, Value), String> {
    let (selector, json) = text.split_once('=').ok_or("write it as SEL=JSON")?;
    let value = serde_json::from_str(json).map_err(|error| {
        format!(r#"after = comes JSON, so a string needs its quotes, as in '7="text"': {error}"#)
    })?;
    Ok((selector.into(), value))
}

fn fault(text: &str) -> std::result::Result<FaultOption, &'static str> {
    let (select, kind) = text.rsplit_once('=').ok_or("write it as SEL=KIND")?;
    let (kind, chance) =
        kind.split_once(':').map_or((kind, None), |(kind, chance)| (kind, Some(chance)));
    let lasts = chance == Some("lasting");
    let probability = chance.filter(|_| !lasts).map(str::parse).transpose();
    let probability = probability.map_err(|_| "after : comes a probability, or lasting")?;
    Ok(FaultOption {
        select: select.into(),
        kind: kind.into(),
        probability,
        lasts,
        ..FaultOption::default()
    })
}

/// On standard error, since standard output is the program's.
pub fn print_report(report: &Report) {
    report.warnings.iter().for_each(|warning| terminal::report(warning));
    report.failure.iter().for_each(|failure| terminal::report_lines(failure));
    report.violation.iter().for_each(|violation| terminal::report_lines(violation));
    let Report { served, live, saved, .. } = report;
    let mut line = format!("{served} served, {live} live, {} unused", report.unused.len());
    if saved.duration_ms > 0.0 {
        let cost = saved.cost_usd.map_or("an unknown cost".into(), figures::cost);
        let time = figures::duration((saved.duration_ms * 1000.0) as u64);
        line += &format!("; saved {} tokens, {cost} and {time}", saved.tokens);
    }
    terminal::report(&line);
}
