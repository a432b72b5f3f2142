//! `wakeline config`.

use clap::Args;
use serde_json::{Map, Value, json};
use wakeline_core::record;
use wakeline_core::settings::{Origin, Resolved, SETTINGS};

use super::Failure;
use crate::terminal::{self, BOLD, DIM, Line, PLAIN, Terminal};

#[derive(Args)]
pub struct Config {
    /// Print an object with each setting's value and source
    #[arg(long)]
    json: bool,
}

impl Config {
    pub fn execute(self) -> Result<i32, Failure> {
        let Resolved { settings, mut values, problems, .. } = record::resolve_settings();
        let origin = values.remove("dir").map_or(Origin::Default, |(_, origin)| origin);
        values.insert("dir", (settings.location.folder().to_string_lossy().into(), origin));
        if let Some(((value, _), server)) = values.get_mut("store").zip(settings.location.server) {
            *value = server.to_string().into();
        }
        let rows = SETTINGS.iter().map(|setting| {
            let (value, origin) =
                values.remove(setting.name).unwrap_or((Value::Null, Origin::Default));
            // Variables and defaults are text, whatever they hold.
            let typed =
                value.as_str().and_then(|text| serde_json::from_str(text).ok()).unwrap_or(value);
            let is_hidden = setting.is_secret && setting.name != "store" && !typed.is_null();
            (
                setting.name,
                if is_hidden { "(set, and not shown)".into() } else { typed },
                origin.to_string(),
            )
        });
        let mut terminal = Terminal::new();
        if self.json {
            let entry = |(name, value, source): (&str, _, _)| {
                (name.into(), json!({ "value": value, "source": source }))
            };
            terminal.json(&rows.map(entry).collect::<Map<_, _>>())?;
        } else {
            for (name, value, origin) in rows {
                let text = match value {
                    Value::Null => "-".into(),
                    Value::String(text) => text,
                    other => other.to_string(),
                };
                let style = if origin == "default" { PLAIN } else { BOLD };
                terminal.print(
                    Line::new().add(style, format!("{name:16}{text:22}")).field(DIM, Some(origin)),
                )?;
            }
        }
        terminal.finish()?;
        problems.iter().for_each(|problem| terminal::report(&problem.to_string()));
        Ok(if problems.is_empty() { 0 } else { 2 })
    }
}
