//! Times as logs write them, and the calendar that turns a model's time back into dates.

mod calendar;
mod column;
mod spelling;

pub(crate) use calendar::Calendar;
pub(crate) use column::{MICROS, Stamp, Times};
pub(crate) use spelling::looks_like_a_time;
