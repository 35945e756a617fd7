//! A column of times, read as a whole.

use chrono::format::{Parsed, StrftimeItems, parse_and_remainder};
use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, Timelike, Weekday};

use super::spelling::{ORDERS, Order, Spelling};
use crate::data::table::number;
use crate::error::{Error, Result};

/// In a second.
pub(crate) const MICROS: i64 = 1_000_000;
const HOUR: i64 = 3600 * MICROS;
/// The months and the first days of the weeks in whose Sundays the clocks go back, and forward, in Europe, North America,
/// Australia and New Zealand.
const BACK: [(u32, u32); 3] = [(10, 25), (11, 1), (4, 1)];
const FORWARD: [(u32, u32); 4] = [(3, 25), (3, 8), (10, 1), (9, 24)];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stamp {
    /// What its clock showed, in microseconds since 1970.
    pub local: i64,
    /// In seconds ahead of UTC.
    pub offset: Option<i32>,
}

impl Stamp {
    pub fn instant(self) -> i64 {
        self.local - MICROS * i64::from(self.offset.unwrap_or(0))
    }

    pub(super) fn shown(self) -> NaiveDateTime {
        DateTime::from_timestamp_micros(self.local).unwrap_or_default().naive_utc()
    }

    fn is_in_night_of(self, weeks: &[(u32, u32)]) -> bool {
        let time = self.shown();
        let is_in_week =
            |&(month, first): &(u32, u32)| time.month() == month && (first..first + 7).contains(&time.day());
        self.offset.is_none()
            && time.weekday() == Weekday::Sun
            && (1..=4).contains(&time.hour())
            && weeks.iter().any(is_in_week)
    }

    /// Whether the clocks seem to have gone back between an `earlier` row and this one.
    pub fn repeats_an_hour(self, earlier: Self) -> bool {
        (0..=HOUR).contains(&(earlier.local - self.local)) && self.is_in_night_of(&BACK)
    }

    /// Whether they seem to have gone forward, in a column whose `usual` step is given.
    pub fn skips_an_hour(self, earlier: Self, usual: i64) -> bool {
        usual <= HOUR && self.local - earlier.local == usual + HOUR && self.is_in_night_of(&FORWARD)
    }
}

/// An empty cell is NaN, or `None`.
pub(crate) enum Times {
    Numbers(Vec<f64>),
    /// From hours, minutes and seconds with no date.
    Seconds(Vec<f64>),
    Dates(Vec<Option<Stamp>>),
}

fn micros(day: NaiveDate, seconds: f64) -> i64 {
    day.and_time(NaiveTime::MIN).and_utc().timestamp_micros() + (seconds * MICROS as f64).round() as i64
}

/// What the `format` leaves out is the start of its period. The end of an interval may follow.
fn by_format(text: &str, format: &str) -> Option<Stamp> {
    let mut parsed = Parsed::new();
    let rest = parse_and_remainder(&mut parsed, text, StrftimeItems::new(format)).ok()?;
    if !(rest.is_empty() || [" - ", " – ", "/"].iter().any(|mark| rest.starts_with(mark))) {
        return None;
    } else if let Some(seconds) = parsed.timestamp() {
        return DateTime::from_timestamp(seconds, 0)
            .map(|time| Stamp { local: time.timestamp_micros(), offset: Some(0) });
    } else if parsed.to_naive_date().is_err() {
        _ = (parsed.set_month(1), parsed.set_day(1));
    }
    let hour = if parsed.hour_mod_12().is_none() { parsed.set_hour(0) } else { Ok(()) };
    _ = (hour, parsed.set_minute(0));
    let time = parsed.to_naive_date().ok()?.and_time(parsed.to_naive_time().ok()?);
    Some(Stamp { local: time.and_utc().timestamp_micros(), offset: parsed.offset() })
}

fn is_gap(text: &str) -> bool {
    text.eq_ignore_ascii_case("nat") || number(text, '.').is_some_and(f64::is_nan)
}

impl Times {
    /// Each of the `cells` has its place, for a message, and its text.
    pub fn parse(cells: &[(String, String)], format: Option<&str>) -> Result<Self> {
        let refuse = |row: usize, fault: &str| {
            Error::data(format!("{}: `{}` {fault}", cells[row].0, cells[row].1.chars().take(60).collect::<String>()))
        };
        let each = |row: usize| Some(cells[row].1.as_str()).filter(|text| !is_gap(text));
        if let Some(format) = format {
            let stamp = |row| {
                each(row).map(|text| {
                    by_format(text, format)
                        .ok_or_else(|| refuse(row, &format!("does not fit the `time_format` {format}")))
                })
            };
            return (0..cells.len()).map(|row| stamp(row).transpose()).collect::<Result<_>>().map(Self::Dates);
        }
        let advice = "correct it, or say how it is written, as in `time_format = \"%d/%m/%Y %H:%M\"`";
        let spelling = |row| {
            each(row).map(|text| Spelling::of(text).ok_or_else(|| refuse(row, "is no time that is known").help(advice)))
        };
        let mut spellings = (0..cells.len()).map(|row| spelling(row).transpose()).collect::<Result<Vec<_>>>()?;
        drop_ends(&mut spellings);
        let filled = || spellings.iter().enumerate().filter_map(|(row, spelling)| Some((row, spelling.as_ref()?)));
        let Some((_, first)) = filled().next() else { return Err(Error::data("it holds no times")) };
        let is_odd =
            |one: &Spelling| one.has_date() != first.has_date() || one.offset.is_some() != first.offset.is_some();
        let is_far = |one: &Spelling| {
            one.offset
                .zip(first.offset)
                .is_some_and(|(own, first)| (own - first).abs() > 2 * 3600 || own.abs() > 14 * 3600)
        };
        if let Some((row, _)) = filled().find(|(_, one)| is_odd(one) || is_far(one)) {
            return Err(refuse(
                row,
                "is not like the first: all or none have a date, and all or none have the offset of one zone",
            ));
        } else if !first.has_date() {
            return Ok(Self::Seconds(
                spellings.iter().map(|one| one.as_ref().map_or(f64::NAN, |one| one.seconds)).collect(),
            ));
        }
        let in_order = |order: Order| {
            let stamp =
                |one: &Spelling| Some(Stamp { local: micros(one.day(order)?, one.seconds), offset: one.offset });
            let stamps = spellings
                .iter()
                .enumerate()
                .map(|(row, one)| one.as_ref().map(|one| stamp(one).ok_or(row)).transpose());
            stamps.collect::<std::result::Result<Vec<_>, usize>>()
        };
        let outcomes = ORDERS.map(in_order);
        let farthest = outcomes.iter().filter_map(|outcome| outcome.as_ref().err()).max().copied();
        let mut readings = Vec::from_iter(outcomes.into_iter().flatten());
        readings.dedup();
        // Rows that go through midnight tell the day from the month.
        if readings.iter().filter(|stamps| has_short_steps(stamps)).count() == 1 {
            readings.retain(|stamps| has_short_steps(stamps));
        }
        match &readings[..] {
            [] => Err(refuse(farthest.unwrap_or(0), "is no date, or not written as those above it are").help(advice)),
            [first, second, ..] => {
                let row = (0..cells.len()).find(|&row| first[row] != second[row]).expect("they differ");
                let [one, other] = [first, second].map(|stamps| {
                    stamps[row].map(|stamp| stamp.shown().format("%-d %B %Y").to_string()).unwrap_or_default()
                });
                Err(refuse(row, &format!("could be {one} or {other}"))
                    .help("say which, as in `time_format = \"%d/%m/%Y %H:%M\"`"))
            }
            [_] => Ok(Self::Dates(readings.remove(0))),
        }
    }
}

/// In `00:00-00:15`, what looks like an offset is the time of the next row.
fn drop_ends(spellings: &mut [Option<Spelling>]) {
    let filled = Vec::from_iter(spellings.iter().flatten());
    let meets = |[one, next]: &[&Spelling; 2]| {
        one.offset.is_some_and(|end| (f64::from(end) + next.seconds) % 86_400.0 == 0.0 && one.offset != next.offset)
    };
    if 2 * filled.array_windows().filter(|pair| meets(pair)).count() >= filled.len() {
        spellings.iter_mut().flatten().for_each(|one| one.offset = None);
    }
}

fn has_short_steps(stamps: &[Option<Stamp>]) -> bool {
    let times = Vec::from_iter(stamps.iter().flatten().map(|stamp| stamp.local));
    times.array_windows().all(|[earlier, later]| (later - earlier).abs() < 24 * HOUR)
}
