//! The one error type: bad input, found before or instead of a solve.

use std::fmt;

/// The result of anything that can refuse its input.
pub type Result<T> = std::result::Result<T, Error>;

/// What sort of input was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Text that is not TOML, JSON or an expression.
    Syntax,
    /// A problem or setting that is well formed but makes no sense.
    Invalid,
    /// A data file whose content cannot be used.
    Data,
    /// Input past one of the stated limits.
    Limit,
    /// A file that cannot be read or written.
    Io,
}

/// A refusal that names its cause and, where it has one, its place.
///
/// Once a problem is accepted, solving it gives a [`Status`](crate::Status), not an error.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    help: Option<String>,
    place: Place,
    excerpt: Option<Excerpt>,
}

/// Where in a spec a fault lies, before the spec's text is consulted.
#[derive(Clone, Debug, Default)]
pub(crate) struct Place {
    /// Table keys and list positions, outermost first.
    pub path: Vec<String>,
    /// The byte offset inside the string at `path`.
    pub offset: Option<usize>,
    /// The last key itself is at fault, not its value.
    pub on_key: bool,
}

#[derive(Clone, Debug)]
struct Excerpt {
    file: String,
    line: usize,
    column: usize,
    text: String,
    caret: usize,
}

/// Characters shown on either side of the caret; generated specs have very long lines.
const EXCERPT_REACH: usize = 70;
/// A name is suggested if it is at least this like the typed one, on a scale from 0 to 1.
const MIN_LIKENESS: f64 = 0.5;
/// A message lists no more names than this.
pub(crate) const MAX_NAMES_LISTED: usize = 40;

impl Error {
    fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details { kind, message: message.into(), help: None, place: Place::default(), excerpt: None }))
    }

    pub(crate) fn syntax(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Syntax, message)
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn data(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Data, message)
    }

    pub(crate) fn limit(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    pub(crate) fn io(action: &str, path: &std::path::Path, cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Io, format!("cannot {action} {}: {cause}", path.display()))
    }

    /// What sort of input was refused.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The line and column of the fault in its file, both counted from 1.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.0.excerpt.as_ref().map(|excerpt| (excerpt.line, excerpt.column))
    }

    pub(crate) fn help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    /// For data that come from no file.
    pub(crate) fn without_help_on_files(mut self) -> Self {
        self.0.help.take_if(|help| help.contains("FILE"));
        self
    }

    /// Suggests the known name nearest to a mistyped one, or else lists a few.
    pub(crate) fn suggest<'a>(self, typed: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let known: Vec<&str> = known.into_iter().collect();
        let typed: String = typed.to_lowercase().chars().take(100).collect();
        let likeness = |name: &str| {
            let name = name.to_lowercase();
            let abbreviated = name.len().min(typed.len()) > 2 && (name.starts_with(&typed) || typed.starts_with(&name));
            let by_letters = strsim::normalized_damerau_levenshtein(&typed, &name);
            if abbreviated { by_letters.max(MIN_LIKENESS) } else { by_letters }
        };
        let nearest = known.iter().rev().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        match nearest {
            Some(name) if likeness(name) >= MIN_LIKENESS => self.help(format!("did you mean `{name}`?")),
            Some(_) => {
                let more = if known.len() > MAX_NAMES_LISTED { ", ..." } else { "" };
                self.help(format!("known here: {}{more}", known[..known.len().min(MAX_NAMES_LISTED)].join(", ")))
            }
            None => self,
        }
    }

    /// Puts the file or item at fault in front of the message.
    pub(crate) fn about(mut self, subject: impl fmt::Display) -> Self {
        self.0.message = format!("{subject}: {}", self.0.message);
        self
    }

    /// Places the fault under these spec keys, outside any it already has.
    pub(crate) fn at(mut self, keys: &[&str]) -> Self {
        self.0.place.path.splice(0..0, keys.iter().map(|&key| key.to_owned()));
        self
    }

    pub(crate) fn at_offset(mut self, offset: usize) -> Self {
        self.0.place.offset = Some(offset);
        self
    }

    pub(crate) fn on_key(mut self) -> Self {
        self.0.place.on_key = true;
        self
    }

    pub(crate) fn place(&self) -> &Place {
        &self.0.place
    }

    /// Attaches the line of `source` that holds the byte at `offset`.
    pub(crate) fn quote(mut self, file: &str, source: &str, offset: usize) -> Self {
        let (before, after) = source.split_at(source.floor_char_boundary(offset));
        let left = before.rsplit('\n').next().unwrap_or_default();
        let right = after.lines().next().unwrap_or_default();
        let column = left.chars().count();
        let shown = left.chars().skip(column.saturating_sub(EXCERPT_REACH)).chain(right.chars().take(EXCERPT_REACH));
        self.0.excerpt = Some(Excerpt {
            file: file.to_owned(),
            line: before.matches('\n').count() + 1,
            column: column + 1,
            text: shown.map(|c| if c.is_control() { ' ' } else { c }).collect(),
            caret: column.min(EXCERPT_REACH),
        });
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { message, help, place, excerpt, .. } = &*self.0;
        write!(f, "{message}")?;
        let key = place.path.join(".");
        match excerpt {
            Some(Excerpt { file, line, column, text, caret }) => {
                let margin = " ".repeat(line.to_string().len());
                let key = if key.is_empty() { key } else { format!(" ({key})") };
                write!(f, "\n{margin}--> {file}:{line}:{column}{key}")?;
                write!(f, "\n{line} | {text}\n{margin} | {}^", " ".repeat(*caret))?;
            }
            None if !key.is_empty() => write!(f, "\n --> {key}")?,
            None => {}
        }
        if let Some(help) = help {
            write!(f, "\nhelp: {help}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

/// A number for a message: six significant digits, with no trailing zeros.
pub(crate) fn brief(value: f64) -> String {
    significant(value, 6)
}

/// A number rounded to `digits` significant digits, in exponent form when very large or small.
pub(crate) fn significant(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 {
        "0".to_owned()
    } else if (1e-3..1e7).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}
