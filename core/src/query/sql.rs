//! Answers a query in SQLite's dialect. It never sees the store's own database: what it reads is
//! copied into one in memory, so a sealed store works the same and nothing reaches a disk.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::mpsc;

use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::types::{Value as Sql, ValueRef};
use rusqlite::{Connection, ErrorCode, params_from_iter};
use serde_json::Value;

use super::views::{Column, Grain, VIEWS, View};
use crate::model::{Payload, Run};
use crate::store::{Detail, Filter, Scan, Store};
use crate::{Error, Result};

/// A recursive query need not end.
const MAX_ROWS: usize = 1_000_000;

#[derive(Debug)]
pub struct Rows {
    /// A repeated name gets a number, as in `name:2`.
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Value>>,
}

/// The views hold the runs that meet `filter`. No other thread may fork meanwhile.
pub fn sql(store: &dyn Store, query: &str, filter: &Filter) -> Result<Rows> {
    let internal = |error: rusqlite::Error| Error::Internal(error.to_string());
    let mut database = empty().map_err(internal)?;
    let (sender, reads) = mpsc::channel();
    let guard = move |context: AuthContext<'_>| {
        if let AuthAction::Read { table_name, column_name } = context.action {
            sender.send((table_name.to_owned(), column_name.to_owned())).ok();
        }
        only_reading(context)
    };
    database.authorizer(Some(guard)).map_err(internal)?;
    check(&database, query)?;
    let wanted = wanted(query, &reads.try_iter().collect());

    database.authorizer(None::<fn(AuthContext<'_>) -> Authorization>).map_err(internal)?;
    if let Some(detail) = wanted.iter().map(Wanted::detail).max() {
        database.execute_batch("BEGIN").map_err(internal)?;
        let mut copied = Ok(());
        store.scan(&Scan { filter, among: None, detail }, &mut |run| {
            copied = wanted.iter().try_for_each(|view| view.copy(&run, &database));
            if copied.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        copied.and_then(|()| database.execute_batch("COMMIT")).map_err(refusal)?;
    }
    database.execute_batch("PRAGMA query_only = ON").map_err(internal)?;
    database.authorizer(Some(only_reading)).map_err(internal)?;
    let rows = answer(&database, query).map_err(refusal)?;
    if rows.rows.len() > MAX_ROWS {
        return Err(Error::Usage(format!("the query gives over {MAX_ROWS} rows. Add a LIMIT")));
    }
    Ok(rows)
}

/// Each view's name, with its columns.
pub fn views() -> impl Iterator<Item = (&'static str, Vec<&'static str>)> {
    VIEWS.iter().map(|view| (view.name, view.columns().map(|column| column.name).collect()))
}

fn empty() -> rusqlite::Result<Connection> {
    let database = Connection::open_in_memory()?;
    database.execute_batch("PRAGMA temp_store = MEMORY")?;
    for view in VIEWS {
        let columns: Vec<_> =
            view.columns().map(|it| format!("{} {}", it.name, it.sql_type)).collect();
        database.execute_batch(&format!("CREATE TABLE {} ({})", view.name, columns.join(", ")))?;
        // SQLite makes an index for a join by itself, but not for a subquery that runs on each row.
        let key = if view.grain == Grain::Run { "id" } else { "run_id" };
        database.execute_batch(&format!("CREATE INDEX {0}_by_run ON {0} ({key})", view.name))?;
    }
    Ok(database)
}

fn only_reading(context: AuthContext<'_>) -> Authorization {
    match context.action {
        AuthAction::Function { function_name: "load_extension" | "fts3_tokenizer" } => {
            Authorization::Deny
        }
        AuthAction::Select
        | AuthAction::Read { .. }
        | AuthAction::Function { .. }
        | AuthAction::Recursive
        | AuthAction::Pragma { pragma_name: "table_info", .. } => Authorization::Allow,
        _ => Authorization::Deny,
    }
}

fn check(database: &Connection, query: &str) -> Result<()> {
    if query.trim().is_empty() {
        return Err(not_a_select());
    }
    let statement = database.prepare(query).map_err(refusal)?;
    match statement.readonly() && statement.column_count() > 0 {
        true => Ok(()),
        false => Err(not_a_select()),
    }
}

fn not_a_select() -> Error {
    Error::Usage("sql only reads. Give one SELECT, such as: SELECT name, status FROM runs".into())
}

fn refusal(error: rusqlite::Error) -> Error {
    let why = match error {
        rusqlite::Error::MultipleStatement => return not_a_select(),
        _ if error.sqlite_error_code() == Some(ErrorCode::AuthorizationForStatementDenied) => {
            return not_a_select();
        }
        rusqlite::Error::SqlInputError { msg, .. } => msg,
        error => error.to_string(),
    };
    let advice = if why.starts_with("no such table") {
        format!(
            ". The views are: {}",
            VIEWS.iter().map(|it| it.name).collect::<Vec<_>>().join(", ")
        )
    } else if why.starts_with("no such column") {
        ". `wakeline sql --help` lists the columns".into()
    } else {
        String::new()
    };
    Error::Usage(format!("the query failed: {why}{advice}"))
}

/// A view that the query reads, with the columns that it does.
struct Wanted {
    view: &'static View,
    columns: Vec<&'static Column>,
    insert: String,
}

/// SQLite does not report the columns of a USING or NATURAL join, so the query's words count too.
fn wanted(query: &str, reads: &HashSet<(String, String)>) -> Vec<Wanted> {
    let query = query.to_ascii_lowercase();
    let words: HashSet<_> = query.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').collect();
    let wanted = |view: &'static View| {
        let is_read = |column: &&Column| {
            ["id", "run_id"].contains(&column.name)
                || reads.contains(&(view.name.into(), column.name.into()))
                || words.contains("using") && words.contains(column.name)
                || words.contains("natural")
        };
        let columns: Vec<_> = view.columns().filter(is_read).collect();
        let names = columns.iter().map(|column| column.name).collect::<Vec<_>>().join(", ");
        let places = vec!["?"; columns.len()].join(", ");
        Wanted {
            view,
            columns,
            insert: format!("INSERT INTO {} ({names}) VALUES ({places})", view.name),
        }
    };
    VIEWS.iter().filter(|view| words.contains(view.name)).map(wanted).collect()
}

impl Wanted {
    fn detail(&self) -> Detail {
        match self.view.grain {
            Grain::Run | Grain::Tag => Detail::Summary,
            Grain::Step(_) if self.columns.iter().any(|column| column.is_payload) => Detail::Whole,
            Grain::Step(_) => Detail::Outline,
        }
    }

    fn copy(&self, run: &Run, database: &Connection) -> rusqlite::Result<()> {
        let mut insert = database.prepare_cached(&self.insert)?;
        for row in self.view.rows(run) {
            insert
                .execute(params_from_iter(self.columns.iter().map(|it| to_sql((it.read)(&row)))))?;
        }
        Ok(())
    }
}

fn to_sql(value: Value) -> Sql {
    match value {
        Value::Null => Sql::Null,
        Value::Bool(flag) => flag.into(),
        Value::Number(number) => number.as_i64().map_or(number.as_f64().into(), Sql::Integer),
        Value::String(text) => text.into(),
        json => json.to_string().into(),
    }
}

fn answer(database: &Connection, query: &str) -> rusqlite::Result<Rows> {
    let mut statement = database.prepare(query)?;
    let names: Vec<_> = statement.column_names().collect();
    let numbered =
        |(at, name): (usize, &&str)| match names[..at].iter().filter(|it| *it == name).count() {
            0 => name.to_string(),
            earlier => format!("{name}:{}", earlier + 1),
        };
    let columns: Vec<_> = names.iter().enumerate().map(numbered).collect();
    let rows = statement.query_map([], |row| {
        let cell = |at| {
            Ok(match row.get_ref(at)? {
                ValueRef::Null => Value::Null,
                ValueRef::Integer(number) => number.into(),
                ValueRef::Real(number) => number.into(),
                ValueRef::Text(text) => String::from_utf8_lossy(text).into(),
                ValueRef::Blob(bytes) => Payload::base64(bytes).into(),
            })
        };
        (0..columns.len()).map(cell).collect()
    })?;
    let rows = rows.take(MAX_ROWS + 1).collect::<rusqlite::Result<_>>()?;
    Ok(Rows { columns, rows })
}
