//! Runs a command out of sight, and leaves nothing of it behind.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::process::{Child, Command, ExitStatus};
use std::time::Duration;

const POLL: Duration = Duration::from_millis(3);
/// Of longer output, the end is read.
const MAX_OUTPUT_BYTES: u64 = 4 << 20;

/// The leader of a process group, all of which ends when this is dropped.
pub struct Process {
    pub child: Child,
    errors: Option<File>,
    status: Option<ExitStatus>,
}

pub struct Exit<Alarm> {
    pub status: ExitStatus,
    /// Why it was killed, if it was.
    pub alarm: Option<Alarm>,
    pub stdout: String,
    pub stderr: String,
}

/// A line for the system's shell.
pub fn shell(line: &str) -> Command {
    let (program, flag) = if cfg!(windows) { ("cmd", "/C") } else { ("sh", "-c") };
    let mut command = Command::new(program);
    command.args([flag, line]);
    command
}

/// Runs `command` until it ends, or `alarm` gives a reason to kill it.
pub fn run<Alarm>(
    command: &mut Command,
    input: &str,
    alarm: impl Fn() -> Option<Alarm>,
) -> io::Result<Exit<Alarm>> {
    let printed = redirect(command, input)?;
    let mut process = Process::start(command)?;
    let alarm = process.wait(alarm);
    let status = process.end()?;
    let (stdout, stderr) = (tail(&printed, MAX_OUTPUT_BYTES)?, process.errors(MAX_OUTPUT_BYTES)?);
    Ok(Exit { status, alarm, stdout, stderr })
}

/// Gives `command` its input, and returns where its output goes. Files stand in for pipes, which a
/// process that it leaves behind would hold open.
pub fn redirect(command: &mut Command, input: &str) -> io::Result<File> {
    let (mut given, printed) = (tempfile::tempfile()?, tempfile::tempfile()?);
    given.write_all(input.as_bytes()).and_then(|()| given.rewind())?;
    command.stdin(given).stdout(printed.try_clone()?);
    Ok(printed)
}

/// The last `bytes` of a file, as text.
pub fn tail(mut file: &File, bytes: u64) -> io::Result<String> {
    let (start, mut read) = (file.metadata()?.len().saturating_sub(bytes), Vec::new());
    file.seek(SeekFrom::Start(start))?;
    file.take(bytes).read_to_end(&mut read)?;
    Ok(String::from_utf8_lossy(&read).into_owned())
}

impl Process {
    pub fn start(command: &mut Command) -> io::Result<Self> {
        let errors = tempfile::tempfile()?;
        let mut process = Self::with_streams(command.stderr(errors.try_clone()?))?;
        process.errors = Some(errors);
        Ok(process)
    }

    /// Its standard error goes where the command says.
    pub fn with_streams(command: &mut Command) -> io::Result<Self> {
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(command, 0);
        Ok(Self { child: command.spawn()?, errors: None, status: None })
    }

    /// Waits for its end, unless `alarm` gives a reason not to.
    pub fn wait<Alarm>(&mut self, alarm: impl Fn() -> Option<Alarm>) -> Option<Alarm> {
        while self.status.is_none() && !has_ended(&mut self.child) {
            std::thread::sleep(POLL);
            if let Some(alarm) = alarm() {
                return Some(alarm);
            }
        }
        None
    }

    /// Kills what is left of its group.
    pub fn end(&mut self) -> io::Result<ExitStatus> {
        if let Some(status) = self.status {
            return Ok(status);
        }
        kill_group(&mut self.child);
        Ok(*self.status.insert(self.child.wait()?))
    }

    /// The end of its standard error.
    pub fn errors(&self, bytes: u64) -> io::Result<String> {
        self.errors.as_ref().map_or(Ok(String::new()), |errors| tail(errors, bytes))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.end().ok();
    }
}

/// Leaves it unreaped, so that no other group can get its id before it is killed.
#[cfg(unix)]
fn has_ended(child: &mut Child) -> bool {
    let flags = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT;
    // SAFETY: zeroes are a valid `siginfo_t`, and `waitid` only writes to it.
    unsafe {
        let mut info: libc::siginfo_t = std::mem::zeroed();
        libc::waitid(libc::P_PID, child.id() as libc::id_t, &mut info, flags) != 0
            || info.si_signo != 0
    }
}

#[cfg(unix)]
fn kill_group(child: &mut Child) {
    // SAFETY: the child leads a group of its own, and has not been waited for.
    unsafe { libc::kill(-(child.id() as libc::pid_t), libc::SIGKILL) };
    child.kill().ok();
}

#[cfg(not(unix))]
fn has_ended(child: &mut Child) -> bool {
    !matches!(child.try_wait(), Ok(None))
}

#[cfg(not(unix))]
fn kill_group(child: &mut Child) {
    if !has_ended(child) {
        Command::new("taskkill").args(["/T", "/F", "/PID", &child.id().to_string()]).output().ok();
        child.kill().ok();
    }
}
