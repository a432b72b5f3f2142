//! Finds the project's Python and Node, and the SDKs and frameworks there that wakeline captures.
//! It reads their metadata, and runs nothing that the project holds.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use serde::Serialize;
use wakeline_core::interchange::text;
use wakeline_core::settings::Location;

use crate::Home;

const CALLS: &str = "model calls";
const AGENTS: &str = "agents and tools";
const TOOLS: &str = "tools";

const PYTHON: &[(&str, &str)] = &[
    ("openai", CALLS),
    ("anthropic", CALLS),
    ("google-genai", CALLS),
    ("botocore", CALLS),
    ("cohere", CALLS),
    ("groq", CALLS),
    ("mistralai", CALLS),
    ("ollama", CALLS),
    ("litellm", CALLS),
    ("langchain-core", AGENTS),
    ("langgraph", AGENTS),
    ("openai-agents", AGENTS),
    ("pydantic-ai-slim", AGENTS),
    ("crewai", AGENTS),
    ("mcp", TOOLS),
];
const NODE: &[(&str, &str)] = &[
    ("openai", CALLS),
    ("@anthropic-ai/sdk", CALLS),
    ("@google/genai", CALLS),
    ("@aws-sdk/client-bedrock-runtime", CALLS),
    ("@langchain/core", AGENTS),
    ("@langchain/langgraph", AGENTS),
    ("@openai/agents", AGENTS),
    ("ai", AGENTS),
    ("@modelcontextprotocol/sdk", TOOLS),
];

/// Prints the version, and the folders of packages. With `-I -S` no `.pth` file or hook runs.
const ASK_PYTHON: &str = "import site, sys; print(sys.version.split()[0], site.getusersitepackages(), *site.getsitepackages(), sep='\\n')";

#[derive(Serialize)]
pub struct Installed {
    pub python: Option<String>,
    pub node: Option<String>,
    pub captured: Vec<Package>,
}

#[derive(Serialize)]
pub struct Package {
    pub language: &'static str,
    pub name: &'static str,
    pub version: String,
    pub records: &'static str,
}

impl Installed {
    pub fn find(location: &Location, home: &Home) -> Self {
        let (python, sites) = python(location, home).unzip();
        let distributions = distributions(&sites.unwrap_or_default());
        let in_python = PYTHON.iter().filter_map(|&(name, records)| {
            let (_, version) = distributions.iter().find(|(found, _)| found == name)?;
            Some(Package { language: "python", name, version: version.clone(), records })
        });
        let in_node = NODE.iter().filter_map(|&(name, records)| {
            let version = location.cwd.ancestors().find_map(|folder| node_package(folder, name))?;
            Some(Package { language: "node", name, version, records })
        });
        let node =
            output("node", &["--version"]).map(|it| it.trim().trim_start_matches('v').into());
        Self { python, node, captured: in_python.chain(in_node).collect() }
    }
}

/// The version and the folders of packages: of the active environment, the project's, this
/// command's, or else of the Python on the path.
fn python(location: &Location, home: &Home) -> Option<(String, Vec<PathBuf>)> {
    let active = env::var_os("VIRTUAL_ENV").map(PathBuf::from);
    let beside = [&location.cwd, location.project()]
        .into_iter()
        .flat_map(|folder| [".venv", "venv"].map(|name| folder.join(name)));
    let own = match home {
        Home::Python(folder) => folder.ancestors().take(4).map(PathBuf::from).collect(),
        Home::Node(_) => Vec::new(),
    };
    active.into_iter().chain(beside).chain(own).find_map(|root| environment(&root)).or_else(|| {
        let ask = |name| output(name, &["-I", "-S", "-c", ASK_PYTHON]);
        let answer = ask("python3").or_else(|| ask("python"))?;
        let mut lines = answer.lines();
        Some((lines.next()?.into(), lines.map(PathBuf::from).collect()))
    })
}

fn environment(root: &Path) -> Option<(String, Vec<PathBuf>)> {
    let config = String::from_utf8(text::read(&root.join("pyvenv.cfg"), 1 << 20).ok()?).ok()?;
    let mut entries = config.lines().filter_map(|line| line.split_once('='));
    let (_, version) =
        entries.find(|(name, _)| matches!(name.trim(), "version" | "version_info"))?;
    let version: Vec<_> = version.trim().split('.').take(3).collect();
    let libraries = children(&root.join("lib")).chain([root.join("Lib")]);
    Some((version.join("."), libraries.map(|folder| folder.join("site-packages")).collect()))
}

/// Names and versions, from the names of the `.dist-info` folders.
fn distributions(sites: &[PathBuf]) -> Vec<(String, String)> {
    let parse = |path: PathBuf| {
        let (name, version) =
            path.file_name()?.to_str()?.strip_suffix(".dist-info")?.split_once('-')?;
        Some((name.to_lowercase().replace(['_', '.'], "-"), version.into()))
    };
    sites.iter().flat_map(|site| children(site)).filter_map(parse).collect()
}

fn node_package(folder: &Path, name: &str) -> Option<String> {
    let manifest = folder.join("node_modules").join(name).join("package.json");
    let manifest: serde_json::Value =
        serde_json::from_slice(&text::read(&manifest, 8 << 20).ok()?).ok()?;
    Some(manifest["version"].as_str()?.into())
}

fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

fn output(program: &str, arguments: &[&str]) -> Option<String> {
    let done = Command::new(program).args(arguments).stdin(Stdio::null()).output().ok()?;
    done.status.success().then(|| String::from_utf8_lossy(&done.stdout).into())
}
