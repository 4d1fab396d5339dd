//! The lateness distributions as an SVG: how many scans were later than each time, on logarithmic axes.

use std::fmt::Write;

const LEFT: f64 = 60.0;
const TOP: f64 = 40.0;
const WIDTH: f64 = 600.0;
const HEIGHT: f64 = 270.0;
/// Both axes span this many powers of ten: 10 µs to 10 ms, and all scans to one in a thousand.
const DECADES: f64 = 3.0;
const COLOURS: [&str; 3] = ["#777777", "#0072b2", "#d55e00"];

pub struct Curve {
    pub name: String,
    pub colour: usize,
    pub dashed: bool,
    pub micros: Vec<f64>,
}

pub fn svg(curves: &[Curve]) -> Result<String, std::fmt::Error> {
    let x = |micros: f64| LEFT + WIDTH * ((micros.log10() - 1.0) / DECADES).clamp(0.0, 1.0);
    let y = |share: f64| TOP + HEIGHT * (-share.log10() / DECADES).clamp(0.0, 1.0);
    let mut svg = String::from(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 700 420" font-family="sans-serif" font-size="13">
<rect width="700" height="420" fill="white"/><text x="60" y="24" font-size="15">Share of 10 ms scans that started later than …</text>
"#,
    );
    let (right, bottom) = (LEFT + WIDTH, TOP + HEIGHT);
    for (decade, (time, share)) in
        [("10 µs", "100 %"), ("100 µs", "10 %"), ("1 ms", "1 %"), ("10 ms", "0.1 %")]
            .iter()
            .enumerate()
    {
        let (across, down) =
            (LEFT + WIDTH * decade as f64 / DECADES, TOP + HEIGHT * decade as f64 / DECADES);
        writeln!(
            svg,
            r##"<path d="M{across} {TOP}V{bottom}M{LEFT} {down}H{right}" stroke="#dddddd"/>"##
        )?;
        writeln!(
            svg,
            r#"<text x="{across}" y="{}" text-anchor="middle">{time}</text>"#,
            bottom + 18.0
        )?;
        writeln!(
            svg,
            r#"<text x="{}" y="{}" text-anchor="end">{share}</text>"#,
            LEFT - 8.0,
            down + 4.0
        )?;
    }
    for Curve { name, colour, dashed, micros } in curves {
        let mut sorted = micros.clone();
        sorted.sort_by(f64::total_cmp);
        let point = |(index, late): (usize, &f64)| {
            format!("{:.0},{:.0}", x(*late), y(1.0 - index as f64 / sorted.len() as f64))
        };
        let mut points: Vec<String> = sorted.iter().enumerate().map(point).collect();
        points.dedup();
        let dashes = if *dashed { r#" stroke-dasharray="5 3""# } else { "" };
        let stroke =
            format!(r#"fill="none" stroke="{}" stroke-width="2"{dashes}"#, COLOURS[*colour]);
        writeln!(svg, r#"<polyline points="{}" {stroke}/>"#, points.join(" "))?;
        let (across, down) =
            (LEFT + if *dashed { 0.0 } else { 310.0 }, bottom + 48.0 + 20.0 * *colour as f64);
        writeln!(
            svg,
            r#"<path d="M{across} {down}h28" {stroke}/><text x="{}" y="{}">{name}</text>"#,
            across + 36.0,
            down + 4.0
        )?;
    }
    Ok(svg + "</svg>\n")
}
