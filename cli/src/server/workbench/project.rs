//! The project's test files. No other file can be read or written, whatever path is asked for.

use std::fs;
use std::path::{Component, Path, PathBuf};
use std::sync::Mutex;

use axum::http::StatusCode;
use serde_json::{Value, json};
use wakeline_core::Error;
use wakeline_core::document::Document;
use wakeline_core::interchange::text;

use super::MAX_FILE_BYTES;
use crate::scenario::Scenario;
use crate::scenario::files::{self, Kind};
use crate::server::Refusal;

type Result<T> = std::result::Result<T, Refusal>;

/// The real path of the working folder.
pub struct Project(pub PathBuf);

impl Project {
    pub fn list(&self) -> Result<Value> {
        let found = files::find(&self.0)?.into_iter().filter_map(|(path, kind)| {
            let path = path.strip_prefix(&self.0).ok()?.to_str()?.replace('\\', "/");
            self.admit(&path).ok()?;
            Some(entry(&path, kind, Document::read(path.as_ref()).and_then(|it| kind.contents(it))))
        });
        Ok(json!({ "root": self.0.display().to_string(), "files": found.collect::<Value>() }))
    }

    pub fn read(&self, path: &str) -> Result<Value> {
        let kind = self.admit(path)?;
        if !Path::new(path).exists() {
            let why = format!("there is no file {path:?}");
            return Err(Refusal::new(StatusCode::NOT_FOUND, "not_found", why).about("path"));
        }
        let text = text::read(path.as_ref(), MAX_FILE_BYTES as u64).map_err(invalid)?;
        let revision = blake3::hash(&text).to_hex()[..16].to_owned();
        let text = String::from_utf8_lossy(&text);
        Ok(json!({ "path": path, "kind": kind.word(), "text": text, "revision": revision }))
    }

    pub fn validate(&self, path: &str, body: &[u8]) -> Result<Value> {
        let kind = self.admit(path)?;
        Ok(entry(path, kind, contents(path, kind, body)))
    }

    pub fn write(&self, path: &str, body: &[u8], revision: Option<&str>) -> Result<Value> {
        static WRITING: Mutex<()> = Mutex::new(());
        contents(path, self.admit(path)?, body).map_err(invalid)?;
        let (_alone, file) = (WRITING.lock(), Path::new(path));
        let present = file.exists().then(|| self.read(path)).transpose()?;
        if present.as_ref().and_then(|it| it["revision"].as_str()) != revision {
            let what = if revision.is_some() { "has changed since it was read" } else { "exists" };
            let why = format!("{path} {what}. Read it, and give its revision");
            return Err(Refusal::new(StatusCode::CONFLICT, "conflict", why).about("revision"));
        }
        let replace = || {
            let folder = self.0.join(file.parent().unwrap_or(Path::new("")));
            fs::create_dir_all(&folder)?;
            let create = |draft: &Path| fs::File::create_new(draft);
            let mut draft = tempfile::Builder::new().make_in(folder, create)?;
            std::io::Write::write_all(&mut draft, body)?;
            if let Ok(old) = file.metadata() {
                draft.as_file().set_permissions(old.permissions())?;
            }
            draft.persist(file).map(drop).map_err(|failure| failure.error)
        };
        replace().map_err(Error::file("write", file))?;
        self.read(path)
    }

    pub fn scenarios(&self, path: &str, name: Option<&str>) -> Result<Vec<Scenario>> {
        if !matches!(self.admit(path)?, Kind::Scenario | Kind::Suite) {
            return Err(Refusal::parameter("path", "only a scenario file or a suite can be run"));
        }
        let mut scenarios = files::scenarios(&[path.into()]).map_err(invalid)?;
        scenarios.retain(|scenario| name.is_none_or(|name| name == scenario.name));
        match scenarios.is_empty() {
            true => {
                Err(Refusal::parameter(name.map_or("path", |_| "name"), "it names no scenario"))
            }
            false => Ok(scenarios),
        }
    }

    fn admit(&self, path: &str) -> Result<Kind> {
        let is_plain = |part| matches!(part, Component::Normal(name) if !name.as_encoded_bytes().starts_with(b"."));
        let whole = self.0.join(path);
        let has_link = || whole.ancestors().take_while(|it| *it != self.0).any(Path::is_symlink);
        if !Path::new(path).components().all(is_plain) || path.contains('\0') || has_link() {
            let why =
                "it must lead down from the project's folder, through no link or hidden folder";
            return Err(Refusal::parameter("path", why));
        }
        let ends = ".wakeline.yaml, .suite.yaml, .agent.yaml, .tools.yaml or .policy.yaml";
        Kind::of(&whole).ok_or_else(|| Refusal::parameter("path", format!("it must end in {ends}")))
    }
}

fn contents(path: &str, kind: Kind, body: &[u8]) -> wakeline_core::Result<Vec<String>> {
    let text = str::from_utf8(body).map_err(|_| Error::Usage("the text is not UTF-8".into()))?;
    kind.contents(Document::parse(path.as_ref(), text)?)
}

fn entry(path: &str, kind: Kind, contents: wakeline_core::Result<Vec<String>>) -> Value {
    let line = match &contents {
        Err(Error::BadDocument { path: blamed, line, .. }) if blamed == Path::new(path) => {
            Some(*line)
        }
        _ => None,
    };
    let mistake = contents.as_ref().err().map(Error::to_string);
    let names = contents.unwrap_or_default();
    json!({ "path": path, "kind": kind.word(), "names": names, "mistake": mistake, "line": line })
}

fn invalid(error: Error) -> Refusal {
    Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, error.code(), error.to_string())
}
