//! Draws the session, and turns keys into commands.

use ratatui::Frame;
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Paragraph};
use wakeline_core::text::harmless;

use super::engine::{Engine, Spot};
use super::panes::{self, DIM, HEAD, HERE, PLAIN, Pane, Text, View};
use super::session::Session;
use crate::terminal::{broken, columns, cut};
use crate::{child, launch};

const MAX_LINES: usize = 20_000;
const HINTS: &str =
    "c continue  n over  s into  o out  u back  r result  : command  ? help  q quit";
const HELP: &str = "\
Steps   c continue   n over   s into   o out
        u back       Space pause
Lines   N next line  S into call  O return
        [ ] up and down the stack
Edit    e input   r result   t state   f fault
Ask     b break   d delete   p print
Panes   1-8 or Tab; arrows, PgUp, PgDn scroll
Enter   write to the graph, or the program
:       any command, a plug-in's too

break [after] SEL [if CONDITION]
break error | state.PATH | FILE:LINE
input and state merge JSON; result sets it.";

#[derive(Default)]
pub struct Screen {
    /// The command that is being typed, and the cursor's offset in it.
    prompt: Option<(String, usize)>,
    /// Lines from where the pane rests.
    scroll: isize,
    shows_help: bool,
    /// How much of the log has been dismissed.
    read: usize,
}

impl Screen {
    /// False once the user quits.
    pub fn press(&mut self, key: KeyEvent, session: &mut Session) -> bool {
        let is_control = key.modifiers.contains(KeyModifiers::CONTROL);
        if self.prompt.is_some() {
            self.type_in(key.code, is_control, session);
            return true;
        }
        (self.shows_help, self.read) =
            (!self.shows_help && key.code == KeyCode::Char('?'), session.log.len());
        let shown = Pane::ALL.iter().position(|(pane, _)| *pane == session.pane).unwrap_or(0);
        let mut show =
            |nth: usize| (session.pane, self.scroll) = (Pane::ALL[nth % Pane::ALL.len()].0, 0);
        match key.code {
            KeyCode::Char('c' | 'd') if is_control => return false,
            KeyCode::Char('q') => return false,
            KeyCode::Char(digit @ '1'..='8') => show(digit as usize - '1' as usize),
            KeyCode::Tab => show(shown + 1),
            KeyCode::BackTab => show(shown + Pane::ALL.len() - 1),
            KeyCode::Up => self.scroll -= 1,
            KeyCode::Down => self.scroll += 1,
            KeyCode::PageUp => self.scroll -= 15,
            KeyCode::PageDown => self.scroll += 15,
            KeyCode::Enter => self.ask("say ".into()),
            KeyCode::Char(key) => self.shortcut(key, session),
            _ => {}
        }
        true
    }

    fn shortcut(&mut self, key: char, session: &mut Session) {
        let commands = [
            ('c', "continue"),
            ('n', "over"),
            ('s', "into"),
            ('o', "out"),
            ('u', "back"),
            (' ', "pause"),
            ('N', "line"),
            ('S', "call"),
            ('O', "return"),
            ('[', "up"),
            (']', "down"),
        ];
        let openings = [
            (':', ""),
            ('b', "break "),
            ('d', "delete "),
            ('e', "input "),
            ('r', "result "),
            ('t', "state "),
            ('f', "fault "),
            ('p', "print "),
        ];
        if let Some((_, command)) = commands.iter().find(|it| it.0 == key) {
            self.scroll = 0;
            session.execute(command);
        } else if let Some((_, opening)) = openings.iter().find(|it| it.0 == key) {
            let engine = session.engine.lock();
            let view = view(&engine, session);
            let old = match view.stop.map(|stop| stop.spot) {
                Some(Spot::After(at)) if key == 'r' => view.result(at).to_string(),
                _ => String::new(),
            };
            self.ask(format!("{opening}{old}"));
        }
    }

    fn ask(&mut self, opening: String) {
        let cursor = opening.len();
        self.prompt = Some((opening, cursor));
    }

    fn type_in(&mut self, key: KeyCode, is_control: bool, session: &mut Session) {
        let Some((text, cursor)) = &mut self.prompt else { return };
        let (left, right) = (
            text.floor_char_boundary(cursor.saturating_sub(1)),
            text.ceil_char_boundary(*cursor + 1),
        );
        match key {
            KeyCode::Char('c') if is_control => self.prompt = None,
            KeyCode::Char('u') if is_control => {
                text.truncate(text.find(' ').map_or(0, |space| space + 1));
                *cursor = text.len();
            }
            KeyCode::Char(typed) if !is_control => {
                text.insert(*cursor, typed);
                *cursor += typed.len_utf8();
            }
            KeyCode::Backspace => {
                text.replace_range(left..*cursor, "");
                *cursor = left;
            }
            KeyCode::Delete => text.replace_range(*cursor..right, ""),
            KeyCode::Left => *cursor = left,
            KeyCode::Right => *cursor = right,
            KeyCode::Home => *cursor = 0,
            KeyCode::End => *cursor = text.len(),
            KeyCode::Esc => self.prompt = None,
            KeyCode::Enter => {
                let line = std::mem::take(text);
                (self.prompt, self.read) = (None, session.log.len());
                session.execute(&line);
            }
            _ => {}
        }
    }

    /// A pasted line break must not run what came before it.
    pub fn paste(&mut self, pasted: &str) {
        if let Some((text, cursor)) = &mut self.prompt {
            let pasted = pasted.replace(char::is_control, " ");
            text.insert_str(*cursor, &pasted);
            *cursor += pasted.len();
        }
    }

    pub fn draw(&mut self, frame: &mut Frame, session: &Session) {
        let engine = session.engine.lock();
        let view = view(&engine, session);
        let news = session.log[self.read..].last().map(|last| vec![(HERE, last.clone())]);
        let mut news = wrapped(&news.unwrap_or_default(), frame.area().width.into());
        news.truncate(4);
        let heights = [
            Constraint::Length(1),
            Constraint::Length(1),
            Constraint::Fill(1),
            Constraint::Length(news.len() as u16),
            Constraint::Length(1),
        ];
        let [top, tabs, body, message, bottom] = Layout::vertical(heights).areas(frame.area());
        let [left, right] =
            Layout::horizontal([Constraint::Percentage(38), Constraint::Fill(1)]).areas(body);

        frame.render_widget(
            Paragraph::new(harmless(&status(&view, session))).style(PLAIN.reversed()),
            top,
        );
        let tab = |(nth, (pane, name)): (usize, &(Pane, &str))| {
            Span::styled(
                format!(" {nth} {name} "),
                if *pane == session.pane { HEAD.reversed() } else { DIM },
            )
        };
        frame.render_widget(Line::from_iter((1..).zip(&Pane::ALL).map(tab)), tabs);

        let (tree, inside) = (view.tree(), boxed(frame, left, "Steps"));
        let here = tree
            .iter()
            .rposition(|(style, _)| *style == HERE)
            .map_or(tree.len(), |at| (at + 3).min(tree.len()));
        let fit = |(style, text): &(_, String)| {
            Line::styled(cut(&harmless(text), inside.width.into()), *style)
        };
        let lines: Vec<_> = tree
            .iter()
            .skip(here.saturating_sub(inside.height.into()))
            .take(inside.height.into())
            .map(fit)
            .collect();
        frame.render_widget(Paragraph::new(lines), inside);

        self.draw_pane(frame, right, &view, session);
        frame.render_widget(Paragraph::new(news), message);
        self.draw_prompt(frame, bottom);
    }

    fn draw_pane(&mut self, frame: &mut Frame, area: Rect, view: &View, session: &Session) {
        let name = Pane::ALL.iter().find(|(pane, _)| *pane == session.pane).map_or("", |it| it.1);
        let inside = boxed(frame, area, if self.shows_help { "Keys" } else { name });
        let (mut text, rests_at_end) = match session.pane {
            _ if self.shows_help => (vec![(PLAIN, HELP.into())], false),
            Pane::Step => (view.step(), false),
            Pane::Chat => (view.chat(), true),
            Pane::Tools => (view.tools(), true),
            Pane::State => (view.state(), false),
            Pane::Memory => (view.memory(), false),
            Pane::Source => (view.source(inside.height.into()), false),
            Pane::Output => (vec![(PLAIN, session.attempt.output())], true),
            Pane::Log => (session.log.iter().map(|line| (PLAIN, line.clone())).collect(), true),
        };
        if text.iter().all(|(_, text)| text.is_empty()) {
            text = vec![(DIM, "Nothing yet.".into())];
        }
        let lines = wrapped(&text, inside.width.into());
        let hidden = lines.len().saturating_sub(inside.height.into()) as isize;
        let rest = if rests_at_end { hidden } else { 0 };
        self.scroll = self.scroll.clamp(-rest, hidden - rest);
        let shown =
            lines.into_iter().skip((rest + self.scroll) as usize).take(inside.height.into());
        frame.render_widget(Paragraph::new(Vec::from_iter(shown)), inside);
    }

    fn draw_prompt(&self, frame: &mut Frame, area: Rect) {
        let Some((text, cursor)) = &self.prompt else {
            return frame.render_widget(Line::styled(HINTS, DIM), area);
        };
        let (mut before, room) =
            (harmless(&text[..*cursor]), usize::from(area.width).saturating_sub(3));
        let mut width = 0;
        let fits = before.char_indices().rev().take_while(|(_, c)| {
            width += columns(c.encode_utf8(&mut [0; 4]));
            width <= room
        });
        before = fits.last().map_or(String::new(), |(start, _)| before[start..].into());
        frame.set_cursor_position((area.x + 1 + columns(&before) as u16, area.y));
        frame.render_widget(Line::raw(format!(":{before}{}", harmless(&text[*cursor..]))), area);
    }
}

pub fn view<'a>(engine: &'a Engine, session: &'a Session) -> View<'a> {
    View {
        engine,
        stop: engine.stops.values().find(|stop| stop.is_held),
        run: session.run.as_ref(),
    }
}

fn status(view: &View, session: &Session) -> String {
    let step = |at: usize| {
        let seen = &view.engine.trail.steps[at].sighting;
        format!("{} {}", seen.kind.word(), seen.name)
    };
    let doing = match (view.stop, &session.attempt.end) {
        (_, Some((exit, _))) if child::signal(*exit).is_some() => "ended by a signal".into(),
        (_, Some((exit, _))) => {
            let met = if view.engine.has_stopped { "" } else { ", and met no breakpoint" };
            format!("ended with status {}{met}", exit.code().unwrap_or(0))
        }
        (None, _) if view.engine.goal.is_some() => "rerunning".into(),
        (None, _) => "running".into(),
        (Some(stop), _) => match (stop.spot, stop.frames.first()) {
            (Spot::Before(at), _) => format!("stopped before {} ({})", step(at), stop.why),
            (Spot::After(at), _) => format!("stopped after {} ({})", step(at), stop.why),
            (Spot::Line, Some(it)) => {
                format!("stopped at {}:{} ({})", panes::file_name(&it.file), it.line, stop.why)
            }
            _ => stop.why.clone(),
        },
    };
    let name = session
        .program
        .setup
        .name
        .clone()
        .unwrap_or_else(|| launch::name(&launch::text(&session.program.words)));
    let others = view.engine.stops.values().filter(|stop| stop.is_held).count().saturating_sub(1);
    format!(
        " {doing}{}  ·  {name}",
        if others > 0 { format!(", and {others} more") } else { String::new() }
    )
}

fn boxed(frame: &mut Frame, area: Rect, title: &str) -> Rect {
    let block = Block::bordered().border_style(DIM).title(title);
    let inside = block.inner(area);
    frame.render_widget(block, area);
    inside
}

fn wrapped(text: &Text, width: usize) -> Vec<Line<'static>> {
    let mut lines = Vec::new();
    for (style, line) in
        text.iter().flat_map(|(style, text)| text.lines().map(move |line| (*style, line)))
    {
        let line = harmless(&line.replace('\t', "    "));
        let mut rest = line.as_str();
        while lines.len() < MAX_LINES {
            let (start, more) = broken(rest, width.max(2));
            lines.push(Line::styled(start.to_owned(), style));
            rest = more;
            if rest.is_empty() {
                break;
            }
        }
    }
    lines
}
