//! The commands that run a cell, or the whole scan, again.

use std::path::Path;

use wakeline_core::interchange::recording;
use wakeline_core::results::Case;
use wakeline_core::text::clipped;

use super::Subject;
use super::agent::with_input;
use super::plan::Cell;
use crate::commands::ScanFlags;
use crate::launch;
use crate::reports::shell;

/// A cell's place in the matrix, and the command that runs it again.
pub fn describe(
    flags: &ScanFlags,
    dir: Option<&Path>,
    subject: &Subject,
    cell: &Cell,
    seed: u64,
) -> Case {
    let step = &subject.original.run.steps[cell.step];
    let of = subject.input.as_ref().map(|input| format!(" on {:?}", clipped(input, 60)));
    let (index, source) = (cell.step.to_string(), subject.source.as_str());
    let (words, stdin) = with_input(&flags.command, subject.input.as_deref());
    let reproduce = match flags.tools {
        Some(_) => {
            let input = format!("--input={}", subject.input.as_deref().unwrap_or_default());
            let own = ["scan", source, &input, "--only", &index, "--faults", cell.fault.word()];
            line(flags, dir, &own, "--live", &[])
        }
        None => {
            let (fault, seed) = (cell.flag(), seed.to_string());
            let own = ["replay", source, "--fault", &fault, "--seed", &seed];
            let own = &own[..if seed == "0" { 4 } else { 6 }];
            let pipe = stdin.map(|input| shell(["printf", r"%s\n", input]) + " | ");
            pipe.unwrap_or_default()
                + &line(flags, dir, own, "--live-on-miss", &launch::text(&words))
        }
    };
    Case {
        group: format!("{} steps{}", step.kind.word(), of.unwrap_or_default()),
        name: format!("{index} {}{}", step.name, if cell.lasts { ", lasting" } else { "" }),
        variant: Some(cell.fault.word().into()),
        reproduce: Some(reproduce),
        ..Case::default()
    }
}

/// The whole scan as a command. `run` is the id of the run that it was given.
pub fn rescan(flags: &ScanFlags, dir: Option<&Path>, run: Option<&str>) -> String {
    let file = flags.run.as_deref().filter(|name| recording::is_named_by(name));
    let own: Vec<_> = (["scan"].into_iter().chain(file.or(run)).map(String::from))
        .chain(flags.input.iter().map(|it| format!("--input={it}")))
        .chain(flags.only.iter().map(|it| format!("--only={it}")))
        .chain(flags.faults.iter().map(|it| format!("--faults={}", it.word())))
        .chain(flags.judge.iter().map(|it| format!("--judge={it}")))
        .chain(flags.quick.then(|| "--quick".into()))
        .chain(flags.allow_inferred.then(|| "--allow-inferred".into()))
        .collect();
    line(
        flags,
        dir,
        &Vec::from_iter(own.iter().map(String::as_str)),
        "--live",
        &launch::text(&flags.command),
    )
}

/// `own`, and then the flags that every such command needs.
fn line(
    flags: &ScanFlags,
    dir: Option<&Path>,
    own: &[&str],
    live: &str,
    command: &[String],
) -> String {
    let paths =
        [("--dir", dir), ("--mock", flags.mock.as_deref()), ("--tools", flags.tools.as_deref())];
    let paths =
        paths.into_iter().filter_map(|(flag, path)| Some(format!("{flag}={}", path?.display())));
    shell(
        (["wakeline"].iter().chain(own).map(ToString::to_string))
            .chain(paths)
            .chain(flags.model.iter().map(|it| format!("--model={it}")))
            .chain(flags.live.iter().map(|it| format!("{live}={it}")))
            .chain(flags.ignore.iter().map(|it| format!("--ignore={it}")))
            .chain((!command.is_empty()).then(|| "--".into()))
            .chain(command.iter().cloned()),
    )
}
