//! Declares an analog output whose range starts at NaN.

use misbehave::*;

guest! {
    initialize: || {
        let (name, label, unit) = ("valve".into(), "Valve".into(), "%".into());
        let valve = AnalogChannel { name, label, unit, min: Some(f64::NAN), max: Some(100.0) };
        Ok(Layout { analog_outputs: vec![valve], ..honest::layout() })
    },
}
