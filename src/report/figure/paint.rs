//! Drawing the lines and the text of a figure, on any of plotters' backends. Lengths are in points.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::content::{Curve, Mark};
use super::layout::{Area, Frame, Layout, Point, TITLE_HEIGHT, WIDTH, text_width, widest_tick};
use crate::report::printable;

pub(super) const FONT: &str = "DejaVu Sans, sans-serif";
/// Pixels to a point.
pub(super) const ZOOM: f64 = 3.0;
const TICK_LENGTH: f64 = 3.0;

const INK: RGBColor = RGBColor(34, 34, 34);
const GREY: RGBColor = RGBColor(130, 130, 130);
const GRID: RGBColor = RGBColor(232, 232, 232);
/// Okabe and Ito's colours, which stay distinct for colour-blind readers.
const PALETTE: [(u8, u8, u8); 7] =
    [(0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (230, 159, 0), (86, 180, 233), (60, 60, 60)];

type Drawn<B> = Result<(), DrawingAreaErrorKind<<B as DrawingBackend>::ErrorType>>;

/// Paints over the background and the layout's images.
pub(super) fn figure<B: DrawingBackend>(area: &DrawingArea<B, Shift>, layout: &Layout<'_>) -> Drawn<B> {
    let page = Page { area };
    page.text(layout.title, (WIDTH / 2.0, TITLE_HEIGHT / 2.0 + 2.0), 18.0, HPos::Center)?;
    for frame in &layout.frames {
        page.axes(frame)?;
        page.colour_bar(frame)?;
        page.curves(frame)?;
    }
    area.present()
}

struct Page<'a, B: DrawingBackend> {
    area: &'a DrawingArea<B, Shift>,
}

pub(super) fn pixel((x, y): Point) -> (i32, i32) {
    ((x * ZOOM).round() as i32, (y * ZOOM).round() as i32)
}

impl<B: DrawingBackend> Page<'_, B> {
    fn style(size: f64, anchor: HPos) -> TextStyle<'static> {
        (FONT, size * ZOOM).into_font().color(&INK).pos(Pos::new(anchor, VPos::Center))
    }

    fn text(&self, text: &str, at: Point, size: f64, anchor: HPos) -> Drawn<B> {
        let shown: String = printable(text).replace('\n', " ").chars().take(90).collect();
        self.area.draw(&Text::new(shown, pixel(at), Self::style(size, anchor)))
    }

    fn upright_text(&self, text: &str, at: Point) -> Drawn<B> {
        let shown: String = printable(text).replace('\n', " ").chars().take(40).collect();
        self.area.draw(&Text::new(
            shown,
            pixel(at),
            Self::style(15.0, HPos::Center).transform(FontTransform::Rotate270),
        ))
    }

    fn line(&self, points: &[Point], colour: RGBColor, thickness: f64) -> Drawn<B> {
        let (mut pixels, style) =
            (points.iter().copied().map(pixel).collect::<Vec<_>>(), colour.stroke_width((thickness * ZOOM) as u32));
        pixels.dedup();
        self.area.draw(&PathElement::new(pixels, style))
    }

    fn curve(&self, curve: &Curve, points: &[Point], base: f64) -> Drawn<B> {
        let colour = curve.colour.map(|k| PALETTE[k % PALETTE.len()]).map_or(GREY, |(r, g, b)| RGBColor(r, g, b));
        let circle = |at: Point, radius: f64, style: ShapeStyle| {
            self.area.draw(&Circle::new(pixel(at), (radius * ZOOM) as i32, style))
        };
        let size = if curve.points.len() > 300 { 0.55 } else { 1.0 };
        match curve.mark {
            // Once the palette is used up, lines grow thinner.
            Mark::Line => self.line(
                points,
                colour,
                if curve.points.len() > 1500 || curve.colour >= Some(PALETTE.len()) { 1.0 } else { 1.7 },
            ),
            Mark::Guide => points.windows(2).try_for_each(|ends| {
                let (from, to) = (ends[0], ends[1]);
                let dashes = ((to.0 - from.0).hypot(to.1 - from.1) / 8.0).ceil();
                let along = |k: f64| (from.0 + k / dashes * (to.0 - from.0), from.1 + k / dashes * (to.1 - from.1));
                (0..dashes as u32)
                    .try_for_each(|k| self.line(&[along(k.into()), along(f64::from(k) + 0.55)], colour, 1.0))
            }),
            Mark::Stems => points.iter().try_for_each(|&at| {
                self.line(&[(at.0, base), at], colour, size).and_then(|()| circle(at, 2.4 * size, colour.filled()))
            }),
            Mark::Dots => points.iter().try_for_each(|&at| circle(at, 2.7 * size, colour.filled())),
            Mark::Rings => points.iter().try_for_each(|&at| circle(at, 5.0 * size, colour.stroke_width(ZOOM as u32))),
        }
    }

    /// A grid would hide part of a raster, so that gets tick marks outside.
    fn axes(&self, frame: &Frame<'_>) -> Drawn<B> {
        let Area { left, right, top, bottom } = frame.plot;
        let (x_reach, y_reach, colour) = match frame.raster {
            Some(_) => ([left - TICK_LENGTH, left], [bottom, bottom + TICK_LENGTH], INK),
            None => ([left, right], [top, bottom], GRID),
        };
        // Labels that would touch go on two rows.
        let touch = |[a, b]: &[(f64, String); 2]| {
            text_width(&a.1).midpoint(text_width(&b.1)) > frame.across(b.0) - frame.across(a.0)
        };
        let stagger = if frame.x_axis.ticks.array_windows().any(touch) { 13.0 } else { 0.0 };
        for (k, (value, label)) in frame.x_axis.ticks.iter().enumerate() {
            let x = frame.across(*value);
            self.line(&y_reach.map(|y| (x, y)), colour, 0.7)?;
            self.text(label, (x, bottom + 12.0 + stagger * (k % 2) as f64), 13.5, HPos::Center)?;
        }
        for (value, label) in &frame.y_axis.ticks {
            let y = frame.up(*value);
            self.line(&x_reach.map(|x| (x, y)), colour, 0.7)?;
            self.text(label, (left - 6.0, y), 13.5, HPos::Right)?;
        }
        self.line(&[(left, top), (left, bottom), (right, bottom)], INK, 0.7)?;
        self.text(&frame.panel.x_label, (left.midpoint(right), bottom + 30.0 + 0.6 * stagger), 15.0, HPos::Center)?;
        self.upright_text(&frame.panel.y_label, (frame.outer.left + 15.0, top.midpoint(bottom)))
    }

    fn colour_bar(&self, frame: &Frame<'_>) -> Drawn<B> {
        let Some((Area { right, top, bottom, .. }, scale)) = frame.colour_bar() else { return Ok(()) };
        for (value, label) in &scale.axis.ticks {
            let y = bottom - scale.axis.share(*value) * (bottom - top);
            self.line(&[(right, y), (right + TICK_LENGTH, y)], INK, 0.7)?;
            self.text(label, (right + 6.0, y), 13.5, HPos::Left)?;
        }
        self.upright_text(&scale.label, (right + 22.0 + widest_tick(&scale.axis), top.midpoint(bottom)))
    }

    fn curves(&self, frame: &Frame<'_>) -> Drawn<B> {
        let is_hidden = |curve: &Curve| {
            let is_on_edge = |ends: &[Point]| ends[0].1 == ends[1].1 && frame.y_axis.share(ends[0].1).fract() == 0.0;
            curve.mark == Mark::Guide && curve.points.windows(2).any(is_on_edge)
        };
        for curve in frame.panel.curves.iter().filter(|curve| !is_hidden(curve)) {
            let points: Vec<Point> = curve.points.iter().map(|&(x, y)| (frame.across(x), frame.up(y))).collect();
            if frame.raster.is_some() && curve.mark == Mark::Guide {
                // White between the dashes shows on any colour.
                self.line(&points, WHITE, 1.0)?;
            }
            self.curve(curve, &points, frame.up(0.0))?;
        }
        for (curve, (x, y)) in frame.legend().filter(|(curve, _)| !is_hidden(curve)) {
            let sample = if matches!(curve.mark, Mark::Line | Mark::Guide) {
                vec![(x, y), (x + 22.0, y)]
            } else {
                vec![(x + 14.0, y)]
            };
            self.curve(curve, &sample, y)?;
            self.text(&curve.label, (x + 27.0, y), 13.5, HPos::Left)?;
        }
        Ok(())
    }
}
