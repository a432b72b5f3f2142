//! A program that a scenario starts. It and all that it starts end when this is dropped.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde_json::Value;

const POLL: Duration = Duration::from_millis(5);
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
            match from.recv_timeout(10 * POLL) {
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
        let words = match self {
            Self::Line(line) if cfg!(windows) => vec!["cmd", "/C", line],
            Self::Line(line) => vec!["sh", "-c", line],
            Self::List(words) => {
                words.iter().map(|word| if word == "{message}" { message } else { word }).collect()
            }
        };
        let mut command = Command::new(words[0]);
        command.args(&words[1..]).current_dir(folder);
        command
    }
}

pub struct Process {
    child: Child,
    errors: File,
}

impl Process {
    fn start(mut command: Command) -> Result<Self, String> {
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let mut start = || {
            let errors = tempfile::tempfile()?;
            io::Result::Ok(Self { child: command.stderr(errors.try_clone()?).spawn()?, errors })
        };
        start()
            .map_err(|error| format!("cannot be started as {:?}: {error}", command.get_program()))
    }

    /// What a command prints, given `input`. Files stand in for pipes, which a process that it
    /// leaves behind would hold open.
    pub fn output(
        mut command: Command,
        input: &str,
        deadline: &Deadline,
    ) -> Result<String, String> {
        let failed = |error: io::Error| format!("cannot be given a temporary file: {error}");
        let mut prepare = || {
            let (mut given, printed) = (tempfile::tempfile()?, tempfile::tempfile()?);
            given.write_all(input.as_bytes()).and_then(|()| given.rewind())?;
            command.stdin(given).stdout(printed.try_clone()?);
            Ok(printed)
        };
        let mut printed = prepare().map_err(failed)?;
        let mut process = Self::start(command)?;
        let status = process.wait(deadline, Some(&printed))?;
        if !status.success() {
            return Err(process.explain(&format!("ended with {status}")));
        }
        drop(process);
        let mut bytes = Vec::new();
        printed.rewind().and_then(|()| printed.read_to_end(&mut bytes)).map_err(failed)?;
        Ok(String::from_utf8_lossy(&bytes).trim().into())
    }

    fn wait(&mut self, deadline: &Deadline, printed: Option<&File>) -> Result<ExitStatus, String> {
        loop {
            let status = self.child.try_wait().map_err(|error| error.to_string())?;
            if printed.is_some_and(|file| size(file) > MAX_OUTPUT_BYTES) {
                return Err(format!("printed over {} MiB", MAX_OUTPUT_BYTES >> 20));
            }
            if let Some(status) = status {
                return Ok(status);
            }
            deadline.check().map_err(|why| self.explain(&why))?;
            std::thread::sleep(POLL);
        }
    }

    /// Adds the end of its standard error.
    fn explain(&mut self, what: &str) -> String {
        let (start, mut tail) = (size(&self.errors).saturating_sub(TAIL_BYTES), Vec::new());
        if self.errors.seek(io::SeekFrom::Start(start)).is_ok() {
            (&self.errors).take(TAIL_BYTES).read_to_end(&mut tail).ok();
        }
        format!("{what}\n{}", String::from_utf8_lossy(&tail)).trim_end().into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        #[cfg(unix)]
        // SAFETY: it leads a group of its own, whose id is not reused while the group has a member.
        unsafe {
            libc::kill(-(self.child.id() as libc::pid_t), libc::SIGKILL);
        }
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

fn size(file: &File) -> u64 {
    file.metadata().map_or(0, |it| it.len())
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
        let mut process = Process::start(command)?;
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
                    let status = self.process.wait(deadline, None)?;
                    return Err(self.process.explain(&format!("ended with {status}")));
                }
                Err(why) => {
                    self.questions = None;
                    return Err(self.process.explain(&why));
                }
            }
        }
    }
}

impl Drop for Dialogue {
    /// One that is not stuck gets a moment to end by itself.
    fn drop(&mut self) {
        if self.questions.take().is_some() {
            self.process.wait(&Deadline::new(Duration::from_secs(2), &Halt::default()), None).ok();
        }
    }
}
