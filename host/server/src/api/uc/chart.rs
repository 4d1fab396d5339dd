//! Draws past states as SVG, with those of EVA's chart options that say what is shown.

use std::error::Error;

use dinrail_control::eva::{Table, loose};
use jiff::Timestamp;
use jiff::fmt::strtime;
use plotters::prelude::*;
use serde_json::Value as Json;

use super::outcome::{Code, Outcome, Refusal};

/// Beyond this, an axis cannot be divided.
const LARGEST: f64 = 1e30;
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

/// One item's name, and its times with their values. A missing value is a gap.
pub(super) type Curve = (String, Vec<(f64, Option<f64>)>);

#[derive(Default)]
pub(super) struct Chart {
    bars: bool,
    dark: bool,
    no_legend: bool,
    time_format: Option<String>,
    title: String,
    x_title: String,
    y_title: String,
    size: [Option<u32>; 2],
    range: [Option<f64>; 2],
}

impl Chart {
    pub(super) fn new(options: &Table) -> Outcome<Self> {
        let mut chart = Self::default();
        for (name, value) in options.iter().filter(|(_, value)| !loose::is_nothing(value)) {
            let wrong = || Refusal::invalid(format!("the chart's {name} cannot be that"));
            chart.set(name, value)?.ok_or_else(wrong)?;
        }
        Ok(chart)
    }

    /// `None` for a value that the option does not take.
    fn set(&mut self, name: &str, value: &Json) -> Outcome<Option<()>> {
        let text =
            loose::text(value).filter(|text| text.len() <= 200 && !text.contains(char::is_control));
        let pixels = loose::whole(value).filter(|pixels| (200..=8000).contains(pixels));
        let number = loose::number(value).filter(|number| number.abs() <= LARGEST);
        Ok(match (name, text.as_deref()) {
            ("type", Some(kind @ ("line" | "bar"))) => {
                self.bars = kind == "bar";
                Some(())
            }
            ("out", Some("png")) => return Err(Refusal::not_implemented("charts are SVG only")),
            ("out", Some("svg")) => Some(()),
            ("out" | "type", _) => None,
            ("style", _) => text.map(|it| self.dark = it.contains("Dark") || it == "Neon"),
            ("tf", _) => text
                .filter(|format| label(format, 0.0).is_some())
                .map(|format| self.time_format = Some(format)),
            ("title", _) => text.map(|it| self.title = it),
            ("x_title", _) => text.map(|it| self.x_title = it),
            ("y_title", _) => text.map(|it| self.y_title = it),
            ("show_legend", _) => loose::flag(value).map(|it| self.no_legend = !it),
            ("width", _) => pixels.map(|it| self.size[0] = Some(it)),
            ("height", _) => pixels.map(|it| self.size[1] = Some(it)),
            ("range_min", _) => number.map(|it| self.range[0] = Some(it)),
            ("range_max", _) => number.map(|it| self.range[1] = Some(it)),
            _ => return Err(Refusal::not_implemented(format!("a chart has no option {name}"))),
        })
    }

    pub(super) fn draw(&self, curves: &[Curve]) -> Outcome<String> {
        let mut image = String::new();
        let failed = |error| Refusal::new(Code::Failed, format!("cannot draw the chart: {error}"));
        self.plot(curves, &mut image).map_err(failed)?;
        Ok(image)
    }

    fn plot(&self, curves: &[Curve], image: &mut String) -> Result<(), Box<dyn Error>> {
        let points = || curves.iter().flat_map(|(_, points)| points);
        let (first, last) = extent(points().map(|(time, _)| *time));
        let span = (last - first).max(1.0);
        let (low, high) = self.heights(points().filter_map(|(_, value)| *value));
        // Each point has a slot, which its bars share.
        let slots = curves.iter().map(|(_, points)| points.len()).max().unwrap_or(0);
        let slot = if self.bars { span / slots.saturating_sub(1).max(1) as f64 } else { 0.0 };
        let bar = 0.8 * slot / curves.len() as f64;

        let (paper, ink) = if self.dark { (RGBColor(24, 24, 24), WHITE) } else { (WHITE, BLACK) };
        let font = |size: u32| ("sans-serif", size).into_font().color(&ink);
        let size = (self.size[0].unwrap_or(800), self.size[1].unwrap_or(600));
        let area = SVGBackend::with_string(image, size).into_drawing_area();
        area.fill(&paper)?;
        let mut chart = ChartBuilder::on(&area)
            .margin(24)
            .caption(&self.title, font(20))
            .x_label_area_size(44)
            .y_label_area_size(64)
            .build_cartesian_2d(0.0..span + slot, low..high)?;
        let usual = if span > 86_400.0 { "%m-%d %H:%M" } else { "%H:%M:%S" };
        let format = self.time_format.as_deref().unwrap_or(usual);
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(ink.mix(0.15))
            .axis_style(ink)
            .label_style(font(14))
            .x_labels(6)
            .x_label_formatter(&|since| label(format, first + since).unwrap_or_default())
            .x_desc(&self.x_title)
            .y_desc(&self.y_title)
            .draw()?;

        for (index, (name, points)) in curves.iter().enumerate() {
            let colour = COLOURS[index % COLOURS.len()];
            let place = |(time, value): &(f64, Option<f64>)| {
                value.map(|value| (time - first, value.clamp(low, high)))
            };
            let drawn = if self.bars {
                chart.draw_series(points.iter().filter_map(place).map(|(x, y)| {
                    let left = x + bar * index as f64;
                    Rectangle::new(
                        [(left, 0_f64.clamp(low, high)), (left + bar, y)],
                        colour.filled(),
                    )
                }))?
            } else {
                let runs = points.split(|(_, value)| value.is_none()).filter(|run| !run.is_empty());
                // A line cannot show a point that stands alone.
                let lone =
                    runs.clone().filter(|run| run.len() == 1).filter_map(|run| place(&run[0]));
                chart.draw_series(lone.map(|at| Circle::new(at, 3, colour.filled())))?;
                chart.draw_series(runs.map(|run| {
                    PathElement::new(
                        Vec::from_iter(run.iter().filter_map(place)),
                        colour.stroke_width(2),
                    )
                }))?
            };
            drawn.label(name).legend(move |(x, y)| {
                Rectangle::new([(x, y - 5), (x + 14, y + 5)], colour.filled())
            });
        }
        if !self.no_legend {
            chart
                .configure_series_labels()
                .label_font(font(14))
                .background_style(paper.mix(0.8))
                .draw()?;
        }
        Ok(area.present()?)
    }

    /// The ends of the value axis, which are far enough apart to have marks between them.
    fn heights(&self, values: impl Iterator<Item = f64>) -> (f64, f64) {
        let values = values.chain(self.bars.then_some(0.0)).map(|it| it.clamp(-LARGEST, LARGEST));
        let (least, most) = extent(values);
        let margin = if most > least { (most - least) / 20.0 } else { 1.0 };
        let low = self.range[0].unwrap_or(least - margin);
        let high = self.range[1].unwrap_or(most + margin);
        (low, high.max(low + low.abs().max(1e-3) * 1e-6))
    }
}

fn extent(numbers: impl Iterator<Item = f64>) -> (f64, f64) {
    numbers.map(|it| (it, it)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
}

/// In UTC.
pub(super) fn label(format: &str, time: f64) -> Option<String> {
    let time = Timestamp::from_microsecond((time * 1e6).round() as i64).ok()?;
    strtime::format(format, time).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_values_can_be_drawn() {
        let extremes = [[f64::MAX, f64::MIN], [1e29, 1e29], [1e-300, 2e-300], [1e15, 1e15 + 1.0]];
        for options in ["type=line", "type=bar", "range_min=5,range_max=-5", "width=200,height=200"]
        {
            let chart = Chart::new(&loose::table(&options.into()).unwrap()).unwrap();
            assert!(chart.draw(&[("none".into(), Vec::new())]).unwrap().contains("</svg>"));
            for values in extremes {
                let points = vec![(0.0, Some(values[0])), (1.0, None), (4e9, Some(values[1]))];
                let image = chart.draw(&[("<b>".into(), points)]).unwrap();
                assert!(image.contains("&lt;b&gt;"), "{options} {values:?}");
            }
        }
    }
}
