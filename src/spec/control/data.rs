//! What the files of a control spec hold, on the model's clock.

use super::clock::{Axes, Clock};
use super::events;
use super::fits::Fits;
use super::keys::ControlSpec;
use super::tables::{self, Curve};
use crate::control::Model;
use crate::error::Result;
use crate::expr::Scope;
use crate::spec::context::Context;

pub(super) struct Data<'s> {
    /// The first value of t, if the spec says when that is.
    pub start: Option<f64>,
    pub tables: Vec<Curve<'s>>,
    pub fits: Fits,
    events: Vec<events::Rows<'s>>,
}

impl<'s> Data<'s> {
    pub fn read(spec: &'s ControlSpec, context: &mut Context) -> Result<Self> {
        let blocks = spec.read_blocks(context)?;
        spec.check_names_of_fits(&blocks)?;
        let rows = spec.tables.iter().map(|(name, keys)| tables::Rows::read(name, keys, &spec.time_format, context));
        let (rows, mut events) = (rows.collect::<Result<Vec<_>>>()?, spec.read_events(context)?);
        let of_events = |are_own: bool| {
            events.iter().filter(|rows| rows.groups.is_some() == are_own).map(|rows| &rows.axis).collect()
        };
        let axes = Axes {
            tables: rows.iter().filter_map(|rows| rows.axis.as_ref()).collect(),
            samples: blocks.iter().map(|block| &block.axis).collect(),
            events: of_events(false),
            own_events: of_events(true),
        };
        let clock = Clock::new(spec, &axes, context)?;
        events.iter_mut().try_for_each(|rows| rows.set_clock(&clock))?;
        let first_event = |label: &str| events.iter().map(|rows| rows.first_of(label)).fold(f64::INFINITY, f64::min);
        let fits = Fits::new(spec, &blocks, &clock, first_event, context)?;
        events.iter().try_for_each(|rows| rows.check_labels(&fits))?;
        let tables = rows.into_iter().map(|rows| rows.into_curve(&clock, context)).collect::<Result<_>>()?;
        context.calendar = clock.calendar.filter(|_| !(fits.are_named && clock.is_loose));
        Ok(Self { start: clock.start, tables, fits, events })
    }

    /// Tells the model of the samples and the events.
    pub fn add_to<'m>(&self, model: &'m Model, scope: &Scope<'m>) -> Result<()> {
        let additions = self.events.iter().map(|rows| rows.additions(model, scope)).collect::<Result<Vec<_>>>()?;
        let events = || self.events.iter().zip(&additions);
        events().for_each(|(rows, additions)| rows.add_to(model, additions, None));
        self.fits.add_to(model, scope, |name, one| {
            events().for_each(|(rows, additions)| rows.add_to(model, additions, Some((name, one))))
        })
    }

    /// Refuses a gap in a table that the model may read within this `length` of time.
    pub fn check_gaps(&self, model: &Model, length: f64) -> Result<()> {
        let start = self.start.unwrap_or(0.0);
        self.tables.iter().try_for_each(|curve| curve.check_gaps(model, start, start + length))
    }
}
