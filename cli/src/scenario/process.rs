//! A program that a scenario starts. It and all that it starts end when this is dropped.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde_json::Value;

use crate::process::{self, Process};

const POLL: Duration = Duration::from_millis(50);
const MAX_OUTPUT_BYTES: u64 = 8 << 20;
const TAIL_BYTES: u64 = 2000;

/// Asks a scenario to stop at its next chance.
#[derive(Clone, Default)]
pub struct Halt(Arc<AtomicBool>);

impl Halt {
    pub fn ask(&self) {
        self.0.store(true, Relaxed);
    }

    pub fn is_asked(&self) -> bool {
        self.0.load(Relaxed)
    }
}

#[derive(Clone)]
pub struct Deadline {
    since: Instant,
    allowed: Duration,
    halt: Halt,
}

impl Deadline {
    pub fn new(allowed: Duration, halt: &Halt) -> Self {
        Self { since: Instant::now(), allowed, halt: halt.clone() }
    }

    pub fn check(&self) -> Result<(), String> {
        if self.halt.is_asked() {
            return Err("was stopped".into());
        }
        let late = || format!("gave no answer within {} s", self.allowed.as_secs_f64());
        (self.since.elapsed() < self.allowed).then_some(()).ok_or_else(late)
    }

    /// `None` if the sender is gone.
    pub fn receive<T>(&self, from: &Receiver<T>) -> Result<Option<T>, String> {
        loop {
            self.check()?;
            match from.recv_timeout(POLL) {
                Err(RecvTimeoutError::Timeout) => {}
                other => return Ok(other.ok()),
            }
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected a line for the shell, or a list of words")]
pub enum Words {
    Line(String),
    List(Vec<String>),
}

impl Words {
    pub fn is_empty(&self) -> bool {
        match self {
            Self::Line(line) => line.trim().is_empty(),
            Self::List(words) => words.is_empty(),
        }
    }

    /// `message` takes the place of a word that is `{message}`. It never meets a shell.
    pub fn command(&self, folder: &Path, message: &str) -> Command {
        let mut command = match self {
            Self::Line(line) => process::shell(line),
            Self::List(words) => {
                let words: Vec<&str> = words
                    .iter()
                    .map(|word| if word == "{message}" { message } else { word })
                    .collect();
                let mut command = Command::new(words[0]);
                command.args(&words[1..]);
                command
            }
        };
        command.current_dir(folder);
        command
    }
}

fn start(command: &mut Command) -> Result<Process, String> {
    Process::start(command)
        .map_err(|error| format!("cannot be started as {:?}: {error}", command.get_program()))
}

/// What a command prints, given `input`.
pub fn output(mut command: Command, input: &str, deadline: &Deadline) -> Result<String, String> {
    let failed = |error: io::Error| format!("cannot be given a temporary file: {error}");
    let printed = process::redirect(&mut command, input).map_err(failed)?;
    let flood = || {
        let is_long = printed.metadata().is_ok_and(|it| it.len() > MAX_OUTPUT_BYTES);
        is_long.then(|| format!("printed over {} MiB", MAX_OUTPUT_BYTES >> 20))
    };
    let mut process = start(&mut command)?;
    if let Some(why) = process.wait(|| flood().or_else(|| deadline.check().err())).or_else(flood) {
        return Err(explain(&process, &why));
    }
    match process.end().map_err(|error| error.to_string())? {
        status if !status.success() => Err(explain(&process, &format!("ended with {status}"))),
        _ => Ok(process::tail(&printed, MAX_OUTPUT_BYTES).map_err(failed)?.trim().into()),
    }
}

/// Adds the end of its standard error.
fn explain(process: &Process, what: &str) -> String {
    format!("{what}\n{}", process.errors(TAIL_BYTES).unwrap_or_default()).trim_end().into()
}

/// A process that is spoken to in lines of JSON. Whatever else it prints is passed over.
pub struct Dialogue {
    process: Process,
    questions: Option<mpsc::Sender<String>>,
    answers: Receiver<Value>,
}

impl Dialogue {
    pub fn start(mut command: Command) -> Result<Self, String> {
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = start(&mut command)?;
        let pipes = process.child.stdin.take().zip(process.child.stdout.take());
        let (mut stdin, stdout) = pipes.ok_or("has no standard streams")?;
        let ((questions, unsent), (sender, answers)) = (mpsc::channel::<String>(), mpsc::channel());
        // On a thread, since a process that does not read must still time out.
        std::thread::spawn(move || unsent.iter().try_for_each(|line| writeln!(stdin, "{line}")));
        std::thread::spawn(move || {
            let (mut lines, mut line) = (BufReader::new(stdout), Vec::new());
            while (&mut lines).take(MAX_OUTPUT_BYTES).read_until(b'\n', &mut line).unwrap_or(0) > 0
            {
                wakeline_core::json::mend_surrogates(&mut line);
                serde_json::from_slice(&std::mem::take(&mut line)).map(|it| sender.send(it)).ok();
            }
        });
        Ok(Self { process, questions: Some(questions), answers })
    }

    pub fn tell(&self, message: &Value) {
        self.questions.iter().for_each(|to| drop(to.send(message.to_string())));
    }

    /// The answer is the next line with the same `id`.
    pub fn ask(&mut self, question: &Value, deadline: &Deadline) -> Result<Value, String> {
        self.tell(question);
        loop {
            match deadline.receive(&self.answers) {
                Ok(Some(it)) if it["id"] == question["id"] && it["method"].is_null() => {
                    return Ok(it);
                }
                Ok(Some(_)) => {}
                Ok(None) => {
                    let why = match self.process.wait(|| deadline.check().err()) {
                        Some(why) => why,
                        None => format!(
                            "ended with {}",
                            self.process.end().map_err(|it| it.to_string())?
                        ),
                    };
                    return Err(explain(&self.process, &why));
                }
                Err(why) => {
                    self.questions = None;
                    return Err(explain(&self.process, &why));
                }
            }
        }
    }
}

impl Drop for Dialogue {
    /// One that is not stuck gets a moment to end by itself.
    fn drop(&mut self) {
        if self.questions.take().is_some() {
            let deadline = Deadline::new(Duration::from_secs(2), &Halt::default());
            self.process.wait(|| deadline.check().err());
        }
    }
}
