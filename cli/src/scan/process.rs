//! Runs a command out of sight, and leaves nothing of it behind.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::process::{Child, Command, ExitStatus};
use std::time::Duration;

use super::agent::End;
use super::watch::Watch;

const POLL: Duration = Duration::from_millis(3);
/// Of longer output, the end is read.
const MAX_OUTPUT_BYTES: u64 = 4 << 20;

pub struct Exit {
    pub status: ExitStatus,
    /// Why it was killed, if it was.
    pub alarm: Option<End>,
    pub stdout: String,
    pub stderr: String,
}

/// Files stand in for pipes, which a process that it leaves behind would hold open.
pub fn run(command: &mut Command, input: &str, watch: &Watch) -> io::Result<Exit> {
    let (mut stdin, stdout, stderr) =
        (tempfile::tempfile()?, tempfile::tempfile()?, tempfile::tempfile()?);
    stdin.write_all(input.as_bytes()).and_then(|()| stdin.rewind())?;
    command.stdin(stdin).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?);
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(command, 0);
    let (mut child, mut alarm) = (command.spawn()?, None);
    while alarm.is_none() && !has_ended(&mut child) {
        std::thread::sleep(POLL);
        alarm = watch.alarm();
    }
    kill_group(&mut child);
    Ok(Exit { status: child.wait()?, alarm, stdout: tail(stdout)?, stderr: tail(stderr)? })
}

fn tail(mut file: File) -> io::Result<String> {
    let (start, mut bytes) = (file.metadata()?.len().saturating_sub(MAX_OUTPUT_BYTES), Vec::new());
    file.seek(SeekFrom::Start(start))?;
    file.take(MAX_OUTPUT_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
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

/// Ends, when it is dropped, the processes that left their agent's group, as a daemon does.
pub struct Strays {
    /// The children that this process had before, as a shell's `>(tee log)` is.
    #[cfg(target_os = "linux")]
    spared: Vec<libc::pid_t>,
}

#[cfg(not(target_os = "linux"))]
impl Strays {
    pub fn adopt() -> Self {
        Self {}
    }
}

#[cfg(target_os = "linux")]
impl Strays {
    pub fn adopt() -> Self {
        // SAFETY: this only makes orphans below this process its children.
        unsafe { libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1) };
        Self { spared: Self::children() }
    }

    fn children() -> Vec<libc::pid_t> {
        let own = std::process::id().to_string();
        let child = |entry: std::fs::DirEntry| {
            let pid = entry.file_name().to_str()?.parse().ok()?;
            let stat = std::fs::read(entry.path().join("stat")).ok()?;
            // After the name, which may hold anything, come the state and the parent.
            let fields = stat.rsplit(|&byte| byte == b')').next()?;
            (fields.split(|&byte| byte == b' ').nth(2)? == own.as_bytes()).then_some(pid)
        };
        std::fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(child).collect()
    }
}

#[cfg(target_os = "linux")]
impl Drop for Strays {
    fn drop(&mut self) {
        // The children of each one that ends are adopted in turn.
        while let Some(pid) = Self::children().into_iter().find(|pid| !self.spared.contains(pid)) {
            // SAFETY: it is a child that nothing else waits for, so the id is still its own.
            let has_ended = unsafe {
                libc::kill(pid, libc::SIGKILL) == 0
                    && libc::waitpid(pid, std::ptr::null_mut(), 0) == pid
            };
            self.spared.extend((!has_ended).then_some(pid));
        }
    }
}
