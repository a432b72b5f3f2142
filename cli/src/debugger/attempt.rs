//! One start of the program. Stepping back ends it, and begins another on its replay.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, PoisonError};

use wakeline_core::gate::{Report, debug};
use wakeline_core::model::{Run, Status};
use wakeline_core::record::{self, Ending, Setup, Trial};

use crate::commands::Failure;
use crate::hooks::Home;
use crate::launch::{self, Launch};
use crate::process::Process;

/// Of more output, the end is kept.
const MAX_OUTPUT_BYTES: usize = 256 << 10;

pub struct Program<'a> {
    pub words: Vec<OsString>,
    pub folder: Option<PathBuf>,
    pub variables: Vec<(String, OsString)>,
    pub setup: Setup,
    pub home: &'a Home,
}

pub struct Attempt {
    pub trial: Trial,
    process: Process,
    output: Arc<Mutex<VecDeque<u8>>>,
    input: Sender<String>,
    pub end: Option<(ExitStatus, Report)>,
    /// It owns the folder that the program's hooks may be in.
    _launch: Launch,
}

impl Attempt {
    /// `ready` is called before the program can ask anything.
    pub fn start(
        program: &Program,
        setup: &Setup,
        ready: impl FnOnce(&Trial),
    ) -> Result<Self, Failure> {
        let mut launch = Launch::new(&program.words, program.home)?;
        let name =
            setup.name.clone().unwrap_or_else(|| launch::name(&launch::text(&program.words)));
        let trial = Trial::begin(None, &Setup { name: Some(name), ..setup.clone() })?;
        ready(&trial);
        launch.lend_keys(&trial);
        launch.join(trial.scope());
        launch.command.envs([(debug::VARIABLE, "1"), ("PYTHONUNBUFFERED", "1")]);
        launch.command.envs(program.variables.iter().cloned());
        program.folder.iter().for_each(|folder| _ = launch.command.current_dir(folder));

        let mut spawn = || {
            let (reader, writer) = io::pipe()?;
            launch.command.stdin(Stdio::piped()).stdout(writer.try_clone()?).stderr(writer);
            io::Result::Ok((reader, Process::with_streams(&mut launch.command)?))
        };
        let started = spawn().inspect_err(|_| drop(trial.end(Ending::new(Status::Error))));
        let (mut reader, mut process) =
            started.map_err(Failure::doing(format!("run {:?}", program.words[0])))?;
        launch.command.stdout(Stdio::null()).stderr(Stdio::null());

        let (output, (input, lines)) =
            (Arc::<Mutex<VecDeque<u8>>>::default(), mpsc::channel::<String>());
        let printed = output.clone();
        std::thread::spawn(move || {
            let mut buffer = [0; 8192];
            while let Ok(read @ 1..) = reader.read(&mut buffer) {
                let mut printed = printed.lock().unwrap_or_else(PoisonError::into_inner);
                printed.extend(&buffer[..read]);
                let excess = printed.len().saturating_sub(MAX_OUTPUT_BYTES);
                printed.drain(..excess);
            }
        });
        if let Some(mut stdin) = process.child.stdin.take() {
            std::thread::spawn(move || lines.iter().try_for_each(|line| writeln!(stdin, "{line}")));
        }
        Ok(Self { trial, process, output, input, end: None, _launch: launch })
    }

    pub fn output(&self) -> String {
        let mut output = self.output.lock().unwrap_or_else(PoisonError::into_inner);
        String::from_utf8_lossy(output.make_contiguous()).into_owned()
    }

    pub fn say(&self, line: &str) {
        self.input.send(line.into()).ok();
    }

    /// Whether the program has just ended by itself.
    pub fn poll(&mut self) -> Result<bool, Failure> {
        if self.end.is_some() || self.process.wait(|| Some(())).is_some() {
            return Ok(false);
        }
        let status = self.process.end()?;
        self.end = Some((status, self.trial.end(launch::ending(self.trial.scope(), &Ok(status)))?));
        Ok(true)
    }

    /// Kills the program. Returns how many of its steps went live.
    pub fn finish(&mut self) -> Result<usize, Failure> {
        let status = self.process.end()?;
        match &self.end {
            Some((_, report)) => Ok(report.live),
            None => {
                let report = self.trial.end(Ending::new(Status::Cancelled))?;
                Ok(self.end.insert((status, report)).1.live)
            }
        }
    }

    /// With the later runs of its program.
    pub fn run(&self) -> wakeline_core::Result<Run> {
        record::store_now();
        record::stored_program(
            &*record::open_store(None, None)?,
            &self.trial.scope().run().to_string(),
        )
    }
}
