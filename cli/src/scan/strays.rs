//! Finds the processes that a cell leaves outside its group.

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
