//! Makes every Python and Node process below a command start recording, through its environment.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use wakeline_core::VERSION;

const SITECUSTOMIZE: (&str, &str) = ("sitecustomize.py", include_str!("sitecustomize.py"));
const PRELOAD: (&str, &str) = ("preload.cjs", include_str!("preload.cjs"));

/// As the preload does.
const FIND_NODE_HOME: &str = "let home = process.env.WAKELINE_NODE_HOME; \
    try { home = path.dirname(require.resolve('wakeline', { paths: [path.dirname(process.argv[1]), '.'] })) } \
    catch (error) { if (!home) throw error }";

/// The package that this command came in, for a program that has not installed it.
#[derive(Clone)]
pub enum Home {
    /// The folder that holds the `wakeline` package.
    Python(PathBuf),
    Node(PathBuf),
}

impl Home {
    /// The interpreter that runs this command, if it is of the language, or else the one on PATH.
    pub fn interpreter(&self, is_python: bool) -> PathBuf {
        let own = match self {
            // Not the executable's real path, which is outside any virtual environment.
            Self::Python(_) if is_python => env::args_os().next().map(PathBuf::from),
            Self::Node(_) if !is_python => env::current_exe().ok(),
            _ => None,
        };
        let own = own.and_then(|it| std::path::absolute(it).ok()).filter(|it| it.is_file());
        let python = if cfg!(windows) { "python" } else { "python3" };
        own.unwrap_or(if is_python { python } else { "node" }.into())
    }

    /// Runs a module of the package's `programs`, in the language of `target`.
    pub fn program(&self, module: &str, target: &str) -> Vec<OsString> {
        let file = target
            .rsplit_once(':')
            .filter(|(_, name)| !name.contains(['/', '\\']))
            .map_or(target, |it| it.0);
        let is_python = match Path::new(file).extension().and_then(|it| it.to_str()) {
            Some("js" | "mjs" | "cjs" | "ts" | "mts" | "cts") => false,
            _ if wakeline_core::document::is_named_so(file) => matches!(self, Self::Python(_)),
            _ => true,
        };
        let words = match is_python {
            true => ["-m".into(), format!("wakeline._programs.{module}")],
            false => [
                "-e".into(),
                format!("{FIND_NODE_HOME} require(path.join(home, 'programs/{module}.js')).main()"),
            ],
        };
        let words = words.into_iter().chain([target.into()]).map(OsString::from);
        [self.interpreter(is_python).into()].into_iter().chain(words).collect()
    }
}

/// `scratch` serves if the user has no cache folder. The cache is better: a process that outlives
/// the command would fail to start Node once the preload is gone.
pub fn variables(home: &Home, scratch: &Path) -> io::Result<Vec<(&'static str, OsString)>> {
    let cached = cache().and_then(|cache| install(cache.join("wakeline").join(VERSION)).ok());
    let folder = cached.map_or_else(|| install(scratch.join("hooks")), Ok)?;

    let before = env::var_os("PYTHONPATH").filter(|paths| !paths.is_empty());
    let paths = [folder.clone()].into_iter().chain(before.iter().flat_map(env::split_paths));
    let preload =
        folder.join(PRELOAD.0).to_string_lossy().replace('\\', "\\\\").replace('"', "\\\"");
    let mut options = OsString::from(format!("--require \"{preload}\""));
    if let Some(before) = env::var_os("NODE_OPTIONS") {
        options.push(" ");
        options.push(before);
    }
    let home = match home {
        Home::Python(folder) => ("WAKELINE_PYTHON_HOME", folder.into()),
        Home::Node(folder) => ("WAKELINE_NODE_HOME", folder.into()),
    };
    Ok(vec![
        ("PYTHONPATH", env::join_paths(paths).map_err(io::Error::other)?),
        ("NODE_OPTIONS", options),
        home,
    ])
}

fn cache() -> Option<PathBuf> {
    let named =
        ["XDG_CACHE_HOME", "LOCALAPPDATA"].into_iter().find_map(env::var_os).map(PathBuf::from);
    named.or_else(|| Some(env::home_dir()?.join(".cache"))).filter(|folder| folder.is_absolute())
}

fn install(folder: PathBuf) -> io::Result<PathBuf> {
    fs::create_dir_all(&folder)?;
    for (name, text) in [SITECUSTOMIZE, PRELOAD] {
        if fs::read(folder.join(name)).ok().as_deref() != Some(text.as_bytes()) {
            // Renamed into place, since another command may be reading it.
            let draft = folder.join(format!("{name}.{}", std::process::id()));
            fs::write(&draft, text)?;
            fs::rename(draft, folder.join(name))?;
        }
    }
    Ok(folder)
}
