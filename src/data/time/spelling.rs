//! The parts of one timestamp, before its column has settled which number is the day.

use chrono::NaiveDate;

const MONTHS: [&[&str]; 12] = [
    &["january", "januar"],
    &["february", "februar"],
    &["march", "märz", "mrz"],
    &["april"],
    &["may", "mai"],
    &["june", "juni"],
    &["july", "juli"],
    &["august"],
    &["september"],
    &["october", "oktober"],
    &["november"],
    &["december", "dezember"],
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const FILLERS: [&str; 10] = ["t", "at", "st", "nd", "rd", "th", "uhr", "年", "月", "日"];
/// With their hours ahead of UTC. An abbreviation that several zones share, as `CST` is, is not among them.
const ZONES: [(&str, i32); 17] = [
    ("z", 0),
    ("utc", 0),
    ("gmt", 0),
    ("wet", 0),
    ("west", 1),
    ("cet", 1),
    ("mez", 1),
    ("cest", 2),
    ("mesz", 2),
    ("eet", 2),
    ("eest", 3),
    ("jst", 9),
    ("est", -5),
    ("edt", -4),
    ("mdt", -6),
    ("pst", -8),
    ("pdt", -7),
];

/// The places of the year, the month and the day among the three numbers of a date.
pub(super) type Order = [usize; 3];
pub(super) const ORDERS: [Order; 3] = [[0, 1, 2], [2, 1, 0], [2, 0, 1]];

#[derive(Clone, Copy)]
struct Field {
    value: u32,
    digits: usize,
    is_month: bool,
}

pub(super) struct Spelling {
    /// None for a time of day or a duration alone.
    date: Option<[Field; 3]>,
    /// Since midnight.
    pub seconds: f64,
    /// In seconds ahead of UTC.
    pub offset: Option<i32>,
}

/// Its runs of digits and of letters.
fn words(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(|c: char| !c.is_alphanumeric());
        let is_number = rest.chars().next()?.is_ascii_digit();
        let end = rest.find(|c: char| !c.is_alphanumeric() || c.is_ascii_digit() != is_number).unwrap_or(rest.len());
        let word;
        (word, rest) = rest.split_at(end);
        Some(word)
    })
}

fn digits(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()))
}

fn fields(text: &str, fields: &mut Vec<Field>) -> Option<()> {
    let is_short_for = |word: &str, name: &str| word.len() >= 3 && name.starts_with(word);
    for word in words(text) {
        let number = |part: &str| Some(Field { value: part.parse().ok()?, digits: part.len(), is_month: false });
        if word.len() == 8
            && word.is_ascii()
            && let Some(year) = number(&word[..4])
        {
            fields.extend([year, number(&word[4..6])?, number(&word[6..])?]);
        } else if let Some(field) = number(word) {
            fields.push(field);
        } else if let Some(month) = MONTHS.iter().position(|names| names.iter().any(|name| is_short_for(word, name))) {
            fields.push(Field { value: month as u32 + 1, digits: 2, is_month: true });
        } else if !FILLERS.contains(&word) && !WEEKDAYS.iter().any(|name| is_short_for(word, name)) {
            return None;
        }
    }
    Some(())
}

/// Of `+02:00`, `-0530` or `+2`, in seconds.
fn offset(text: &str) -> Option<i32> {
    let (sign, rest) =
        text.strip_prefix('+').map(|rest| (1, rest)).or_else(|| Some((-1, text.strip_prefix(['-', '−'])?)))?;
    let (hours, minutes) =
        rest.split_once(':').or_else(|| rest.split_at_checked(2).filter(|_| rest.len() == 4)).unwrap_or((rest, "0"));
    let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
    (hours <= 24 && minutes < 60).then(|| sign * (3600 * i32::from(hours) + 60 * i32::from(minutes)))
}

/// The start of an interval, or else all of it.
fn start_of(text: &str) -> &str {
    let parts = [" - ", " – ", " to "].into_iter().filter_map(|mark| text.split_once(mark));
    let slashed = text.split_once('/').filter(|(first, _)| first.contains(':') && first.contains('-'));
    // In `04.06.2024 - 12:00` the dash only parts the date from the time.
    parts
        .chain(slashed)
        .find(|(first, last)| first.contains(':') || !last.contains(':'))
        .map_or(text, |(first, _)| first)
}

/// ISO 8601 may leave out the colons, as in `20240604T1230Z`.
fn with_colons(text: &str) -> Option<String> {
    let (date, time) = text.split_once('t').filter(|(date, _)| date.ends_with(|c: char| c.is_ascii_digit()))?;
    let (clock, rest) = digits(time);
    let pairs = match clock.len() {
        2 if !rest.starts_with(':') => format!("{clock}:00"),
        4 => format!("{}:{}", &clock[..2], &clock[2..]),
        6 => format!("{}:{}:{}", &clock[..2], &clock[2..4], &clock[4..]),
        _ => return None,
    };
    Some(format!("{date} {pairs}{rest}"))
}

impl Spelling {
    pub fn of(text: &str) -> Option<Self> {
        let text = text.to_lowercase();
        let text = with_colons(start_of(&text)).unwrap_or_else(|| start_of(&text).to_owned());
        let mut spelling = Self { date: None, seconds: 0.0, offset: None };
        let mut date = Vec::new();
        match text.split_once(':') {
            Some((before, after)) => {
                let day = before.trim_end_matches(|c: char| c.is_ascii_digit());
                fields(day, &mut date)?;
                let hours: u32 = before[day.len()..].parse().ok().filter(|_| !date.is_empty() || !day.contains('-'))?;
                spelling.read_time(hours, after, &mut date)?;
            }
            None => fields(&text, &mut date)?,
        }
        let first = Field { value: 1, digits: 1, is_month: false };
        spelling.date = match date[..] {
            [] if text.contains(':') => None,
            [year, month] if year.digits == 4 && !text.contains(['.', ',']) => Some([year, month, first]),
            [month, year] if month.is_month && year.digits == 4 => Some([year, month, first]),
            [a, b, c] if spelling.seconds <= 86_400.0 => Some([a, b, c]),
            _ => return None,
        };
        Some(spelling)
    }

    /// Reads what follows the `hours` and their colon. That may hold the rest of the `date`.
    fn read_time(&mut self, mut hours: u32, text: &str, date: &mut Vec<Field>) -> Option<()> {
        let (minutes, mut rest) = digits(text);
        let mut seconds = 0.0;
        if let Some(text) = rest.strip_prefix(':') {
            let end = text.find(|c: char| !c.is_ascii_digit() && c != '.' && c != ',').unwrap_or(text.len());
            seconds = text[..end].replace(',', ".").parse().ok().filter(|&seconds| seconds < 61.0)?;
            rest = &text[end..];
        } else if date.is_empty() && rest.starts_with(['.', ',']) {
            return None;
        }
        // A zone in brackets only names the offset before it.
        let rest = rest.split_once('[').filter(|(before, _)| !before.is_empty()).map_or(rest, |(before, _)| before);
        for word in rest.split([' ', '(', ')', '\u{202f}', '\u{a0}']).filter(|word| !word.is_empty()) {
            let (name, shift) = word.split_at(word.find(['+', '-', '−']).unwrap_or(word.len()));
            let zone = ZONES.iter().find(|zone| zone.0 == name).map(|zone| 3600 * zone.1);
            match name {
                "am" | "a.m." | "pm" | "p.m." => {
                    hours = (hours <= 12).then_some(hours % 12 + 12 * u32::from(name.starts_with('p')))?
                }
                "" | "utc" | "gmt" => {}
                _ if zone.is_some() || self.offset.is_some() => {}
                _ if shift.is_empty() => fields(word, date)?,
                _ => return None,
            }
            self.offset = if shift.is_empty() { self.offset.or(zone) } else { Some(offset(shift)?) };
        }
        let minutes: u32 = minutes.parse().ok().filter(|&value| value < 60 && minutes.len() == 2)?;
        self.seconds = 3600.0 * f64::from(hours) + 60.0 * f64::from(minutes) + seconds;
        Some(())
    }

    pub fn has_date(&self) -> bool {
        self.date.is_some()
    }

    /// Its day, if its numbers make one in this `order`. A year of two digits lies from 1969 to 2068.
    pub fn day(&self, order: Order) -> Option<NaiveDate> {
        let [year, month, day] = order.map(|place| self.date.map(|date| date[place]));
        let (year, month, day) = (year?, month?, day?);
        let century = match year.digits {
            _ if year.is_month || day.is_month || month.digits > 2 || day.digits > 2 => return None,
            4 => 0,
            2 => 1900 + 100 * u32::from(year.value < 69),
            _ => return None,
        };
        NaiveDate::from_ymd_opt((century + year.value) as i32, month.value, day.value)
    }
}

/// Whether a text in a spec is a timestamp or a time of day, and not an expression or the name of a file.
pub(crate) fn looks_like_a_time(text: &str) -> bool {
    let has_year = |date: [Field; 3]| date.iter().any(|field| field.digits == 4) && words(text).count() >= 3;
    let is_arithmetic =
        text.contains(['*', '(', '^']) || !text.contains(['-', '/', '.', ' ']) || text.parse::<f64>().is_ok();
    let has_one_mark =
        ['-', '/', '.'].iter().filter(|&&mark| text.contains(mark)).count() <= 1 && !text.contains(" - ");
    Spelling::of(text).is_some_and(|spelling| {
        let is_day = ORDERS.iter().any(|&order| spelling.day(order).is_some());
        text.contains(':') || (is_day && has_one_mark && !is_arithmetic && spelling.date.is_some_and(has_year))
    })
}
