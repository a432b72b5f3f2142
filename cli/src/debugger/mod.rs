//! The terminal debugger. It holds the program's rules, so every step tells it before and after.

mod attempt;
mod breakpoint;
mod engine;
mod panes;
mod screen;
mod session;
mod trail;

use std::io::{self, Stdout};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::event::{
    self, DisableBracketedPaste, EnableBracketedPaste, Event, KeyEventKind,
};
use ratatui::crossterm::terminal::{
    EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode,
};
use ratatui::crossterm::{cursor, execute};
use serde_json::json;
use wakeline_core::gate::debug;
use wakeline_core::record;

use crate::commands::Failure;
use crate::signals::Stop;
use crate::{launch, terminal};
pub use attempt::Program;
pub use breakpoint::Breakpoint;
use engine::{Pace, Shared, Spot};
use panes::Pane;
use screen::Screen;
use session::Session;

const TICK: Duration = Duration::from_millis(40);
/// While the program runs, the store is read and the screen drawn this often at most.
const REFRESH: Duration = Duration::from_millis(250);

pub fn run(program: Program, breakpoints: Vec<Breakpoint>) -> Result<i32, Failure> {
    let (engine, signal) =
        (Shared::default(), Stop::watch_all().map_err(Failure::doing("watch for signals"))?);
    // A graph to chat with stops by itself.
    if breakpoints.is_empty() && program.setup.name.is_none() {
        engine.lock().pace = Pace::Next;
    }
    engine.lock().breakpoints = breakpoints;
    let listener = engine.clone();
    debug::serve(Arc::new(move |signal| listener.hear(signal)));
    record::set_command(launch::text(&program.words), program.folder.clone());

    let mut session = Session::start(program, engine)?;
    let outcome = Display::open().map_err(Failure::doing("take over the terminal"));
    let outcome = outcome.and_then(|mut display| interact(&mut display, &mut session, &signal));
    let exit = session.attempt.end.as_ref().map(|(exit, report)| (*exit, report.has_failed()));
    session.attempt.finish()?;
    record::close();
    outcome?;
    let run = session.attempt.trial.scope();
    terminal::report(&format!(
        "recorded; see it with `wakeline show {}`",
        &run.run().to_string()[..8]
    ));
    Ok(exit.map_or(0, |(exit, has_failed)| launch::status(Some(run), has_failed, Ok(exit))))
}

fn interact(display: &mut Display, session: &mut Session, signal: &Stop) -> Result<(), Failure> {
    let (mut screen, mut shown, mut greeted) = (Screen::default(), None, None);
    let mut due = Instant::now();
    while !signal.is_asked() {
        let has_ended = session.attempt.poll()?;
        let stop = session.engine.lock().current().map(|(number, _)| number);
        let is_new = stop.is_some() && std::mem::replace(&mut greeted, stop) != stop;
        let is_due = Instant::now() >= due;
        if has_ended || is_new || is_due && stop.is_none() && session.attempt.end.is_none() {
            let began = Instant::now();
            session.run = session.attempt.run().ok();
            due = Instant::now() + 4 * began.elapsed();
        }
        match (has_ended, is_new) {
            (true, _) => conclude(session),
            (_, true) => greet(session),
            _ => {}
        }
        let version = take_news(session);
        if shown.replace(version) != Some(version) || is_due || has_ended || is_new {
            display.0.draw(|frame| screen.draw(frame, session))?;
            due = due.max(Instant::now() + REFRESH);
        }
        if event::poll(TICK)? {
            match event::read()? {
                Event::Key(key)
                    if key.kind != KeyEventKind::Release && !screen.press(key, session) =>
                {
                    break;
                }
                Event::Paste(text) => screen.paste(&text),
                _ => {}
            }
            shown = None;
        }
    }
    Ok(())
}

/// At a new stop, asks its binding for what the panes need, and shows the pane that suits it.
fn greet(session: &mut Session) {
    let engine = session.engine.lock();
    let view = screen::view(&engine, session);
    let Some(stop) = view.stop else { return };
    stop.request(json!({ "do": "locals", "frame": 0 }));
    stop.request(view.render_request());
    let pane = match (stop.spot, session.pane) {
        (Spot::Line, _) => Pane::Source,
        (Spot::Chat, Pane::Step | Pane::Source) => Pane::Chat,
        (_, pane) => pane,
    };
    drop(engine);
    session.pane = pane;
}

fn conclude(session: &mut Session) {
    let mut engine = session.engine.lock();
    engine.stops.clear();
    let failure = session.attempt.end.as_ref().and_then(|(_, report)| report.failure.clone());
    let unreached =
        engine.goal.take().map(|_| "the rerun ended before it came to that step".into());
    session.log.extend(failure.or(unreached));
    session.pane = Pane::Output;
}

/// Returns the engine's version.
fn take_news(session: &mut Session) -> u64 {
    let mut engine = session.engine.lock();
    let (edits, version) = (std::mem::take(&mut engine.edits), engine.version);
    session.log.append(&mut engine.news);
    drop(engine);
    for edit in edits {
        session.execute(&format!("state {edit}"));
    }
    version
}

/// The terminal, which is given back as it was when this is dropped, also by a panic.
struct Display(Terminal<CrosstermBackend<Stdout>>);

impl Display {
    fn open() -> io::Result<Self> {
        let display = Self(Terminal::new(CrosstermBackend::new(io::stdout()))?);
        enable_raw_mode()?;
        execute!(io::stdout(), EnterAlternateScreen, EnableBracketedPaste)?;
        Ok(display)
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        execute!(io::stdout(), DisableBracketedPaste, LeaveAlternateScreen, cursor::Show).ok();
        disable_raw_mode().ok();
    }
}
