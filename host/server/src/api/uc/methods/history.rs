//! Past states: as parallel lists, as rows, or as a chart.

use dinrail_control::eva::{Table, loose};
use serde_json::{Value as Json, json};

use crate::api::uc::call::{Call, missing};
use crate::api::uc::chart::{self, Chart, Curve};
use crate::api::uc::outcome::{Answer, Outcome, Refusal, data};
use crate::eva;
use crate::notifier::history::{Fill, Point, Query, Series};

const ISO: &str = "%Y-%m-%dT%H:%M:%S%.6f+00:00";

super::methods! {
    state_history("a i s e l x t w g c o") Read History,
}

/// What `w` asks for beside the interval: `5T:k:3` is thousands, to three decimals.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Scale {
    divisor: f64,
    decimals: Option<u8>,
}

/// How points are shown.
struct View {
    columns: Vec<&'static str>,
    iso: bool,
    scale: Option<Scale>,
}

fn state_history(call: &Call) -> Outcome {
    let word = |name, words: &[&'static str]| {
        call.read(name, &words.join(" or "), |given| words.iter().copied().find(|it| given == it))
    };
    if !call.table("o")?.is_empty() {
        return Err(Refusal::not_implemented("no history notifier takes options in o"));
    }
    let (names, format) = (call.names("i")?, word("g", &["list", "dict", "chart"])?);
    let filling = call.text("w")?.as_deref().map(filling).transpose()?;
    match names.len() {
        0 => return Err(missing("i")),
        2.. if format == Some("dict") || (filling.is_none() && format != Some("chart")) => {
            return Err(Refusal::invalid("several items take w and the format list, or a chart"));
        }
        _ => {}
    }
    let view = View {
        columns: word("x", &["status", "value"])?.map_or(vec!["status", "value"], |one| vec![one]),
        iso: word("t", &["raw", "iso"])? == Some("iso"),
        scale: filling.and_then(|(_, scale)| scale),
    };
    let chart = (format == Some("chart")).then(|| Chart::new(&call.table("c")?)).transpose()?;
    let moment = |name| Outcome::Ok(call.text(name)?.map(|text| text.parse()).transpose()?);
    let query = Query {
        notifier: call.text("a")?,
        items: names.iter().map(|name| call.item_named(name)).collect::<Outcome<_>>()?,
        start: moment("s")?,
        end: moment("e")?,
        limit: call.whole("l")?,
        fill: filling.map(|(fill, _)| fill),
    };
    let all = call.api.services.history.query(call.control(), &call.caller, &query)?;

    match (chart, format) {
        (Some(chart), _) => {
            let curves = names.into_iter().zip(&all).map(|(name, it)| view.curve(name, it));
            chart.draw(&Vec::from_iter(curves)).map(Answer::Chart)
        }
        (_, Some("dict")) => {
            let row = |point| {
                let columns = ["t"].iter().chain(&view.columns);
                Json::from_iter(columns.map(|column| (*column, view.cell(point, column))))
            };
            data(Json::from_iter(all.iter().flat_map(|series| &series.points).map(row)))
        }
        _ => data(view.lists(&names, &all)),
    }
}

fn filling(text: &str) -> Outcome<(Fill, Option<Scale>)> {
    let mut parts: Vec<&str> = text.split(':').collect();
    let divisor = parts.get(1).and_then(|prefix| {
        let (letter, base) =
            prefix.strip_suffix('b').map_or((*prefix, 1000_f64), |it| (it, 1024.0));
        let power = ["k", "M", "G", "T", "P", "E", "Z", "Y"].iter().position(|it| *it == letter)?;
        Some(base.powi(power as i32 + 1))
    });
    let Some(divisor) = divisor else { return Ok((text.parse()?, None)) };
    parts.remove(1);
    let Fill { interval, decimals } = parts.join(":").parse()?;
    Ok((Fill { interval, decimals: None }, Some(Scale { divisor, decimals })))
}

impl Scale {
    /// It rounds down, but not for a mere error of the division.
    fn apply(self, value: f64) -> f64 {
        let Some(decimals) = self.decimals else { return value / self.divisor };
        let steps = 10_f64.powi(decimals.min(15).into());
        (value / self.divisor * steps + 1e-9).floor() / steps
    }
}

impl View {
    fn cell(&self, point: &Point, column: &str) -> Json {
        match (column, &point.value) {
            ("t", _) if self.iso => json!(chart::label(ISO, point.time)),
            ("t", _) => point.time.into(),
            ("status", _) => point.status.into(),
            (_, None) => Json::Null,
            (_, Some(value)) => match value.number() {
                Some(number) => self.scale.map_or(number, |scale| scale.apply(number)).into(),
                None => eva::value(Some(value)).into(),
            },
        }
    }

    /// Several series are filled, so they have the same times.
    fn lists(&self, names: &[String], all: &[Series]) -> Table {
        let list = |series: &Series, column| {
            Json::from_iter(series.points.iter().map(|point| self.cell(point, column)))
        };
        let mut lists = Table::from_iter(all.first().map(|first| ("t".into(), list(first, "t"))));
        for (name, series) in names.iter().zip(all).filter(|(_, it)| !it.points.is_empty()) {
            let prefix = if all.len() > 1 { format!("{name}/") } else { String::new() };
            lists.extend(self.columns.iter().map(|it| (format!("{prefix}{it}"), list(series, it))));
        }
        lists
    }

    /// Of its values, or with none of those of its statuses.
    fn curve(&self, name: String, series: &Series) -> Curve {
        let has_values = series.points.iter().any(|point| point.value.is_some());
        let column = self.columns[if has_values { self.columns.len() - 1 } else { 0 }];
        let height = |point: &Point| {
            // A failed item keeps its last value, which is no measurement.
            let is_measured = column == "status" || point.status != Some(-1);
            loose::number(&self.cell(point, column)).filter(|_| is_measured)
        };
        (name, series.points.iter().map(|point| (point.time, height(point))).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_divides_before_the_rounding() {
        let scaled = |text, value| filling(text).unwrap().1.unwrap().apply(value);
        assert_eq!(scaled("5T:k:3", 1001.9), 1.001);
        assert_eq!(scaled("5T:k:3", 1001.0), 1.001);
        assert_eq!(scaled("1H:Mb:1", 3.0 * 1_048_576.0), 3.0);
        assert_eq!(scaled("1H:G", 5e8), 0.5);
        assert_eq!(filling("5T:2").unwrap(), ("5T:2".parse().unwrap(), None));
        assert!(filling("5T:q:2").is_err());
    }
}
