//! How one value is written in EVA's properties, and how in the site file.

use serde_json::{Value as Json, json};

use super::{Table, loose};
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(super) enum Form {
    Text,
    Flag,
    Number,
    Whole,
    Seconds,
    SecondsEach,
    /// EVA's word, and the site file's.
    Choice(&'static [(&'static str, &'static str)]),
    /// The site file's words for false and for true.
    Either([&'static str; 2]),
    /// Such as `0<=x<100`.
    Condition,
    Labels,
}

/// Each end of a range: its key, and its sign before and after the `x`. `<=` must be tried before `<`.
const ENDS: [(&str, &str, &str); 4] =
    [("min", "<=", ">="), ("max", ">=", "<="), ("above", "<", ">"), ("below", ">", "<")];

impl Form {
    /// The site file's value for that of the property `name`.
    pub(super) fn read(self, name: &str, value: &Json) -> Result<Json> {
        let read = match self {
            Self::Text => loose::text(value).map(Json::from),
            Self::Flag => loose::flag(value).map(Json::from),
            Self::Number => loose::number(value).map(Json::from),
            Self::Whole => loose::whole::<u32>(value).map(Json::from),
            Self::Seconds => loose::duration(value),
            Self::SecondsEach => loose::list(value).iter().map(loose::duration).collect(),
            Self::Choice(choices) => loose::text(value).and_then(|word| {
                choices.iter().find(|(theirs, _)| *theirs == word).map(|(_, ours)| json!(ours))
            }),
            Self::Either(words) => loose::flag(value).map(|on| words[usize::from(on)].into()),
            Self::Condition => value.as_str().and_then(range).map(Json::from),
            Self::Labels => loose::variables(value).map(Json::from),
        };
        read.ok_or_else(|| Error::Invalid(format!("{name} takes {}", self.describe())))
    }

    /// EVA's value for the site file's, unless it has no way to say it.
    pub(super) fn show(self, value: &Json) -> Option<Json> {
        let seconds = |value: &Json| {
            let time = dinrail_host::parse_duration(value.as_str()?)?;
            Some(loose::scalar(&time.as_secs_f64().to_string()))
        };
        match self {
            Self::Seconds => seconds(value),
            Self::SecondsEach => loose::list(value).iter().map(seconds).collect(),
            Self::Choice(choices) => {
                choices.iter().find(|(_, ours)| value == ours).map(|(word, _)| loose::scalar(word))
            }
            Self::Either(words) => {
                words.iter().position(|word| value == word).map(|at| json!(at == 1))
            }
            Self::Condition => Some(condition(value).into()),
            _ => Some(value.clone()),
        }
    }

    /// For people, and in the words of EVA's help.
    pub(super) fn describe(self) -> String {
        match self {
            Self::Text => "str".into(),
            Self::Flag | Self::Either(_) => "bool".into(),
            Self::Number => "float".into(),
            Self::Whole => "uint".into(),
            Self::Seconds => "ufloat".into(),
            Self::SecondsEach => "list:ufloat".into(),
            Self::Choice(choices) => {
                format!("enum:str:{}", Vec::from_iter(choices.iter().map(|it| it.0)).join(","))
            }
            Self::Condition => "a condition such as 0<=x<100".into(),
            Self::Labels => "labels such as 0=closed,1=open".into(),
        }
    }
}

fn range(condition: &str) -> Option<Table> {
    let condition = condition.replace(' ', "");
    let (before, after) = condition.split_once('x')?;
    let number = |text: &str| Some(loose::scalar(text)).filter(Json::is_number);
    if after.starts_with('=') && before.is_empty() {
        let only = number(after.trim_start_matches('='))?;
        return Some(["min", "max"].map(|key| (key.into(), only.clone())).into_iter().collect());
    }
    let left = ENDS.iter().find_map(|(key, sign, _)| Some((*key, before.strip_suffix(sign)?)));
    let right = ENDS.iter().find_map(|(key, _, sign)| Some((*key, after.strip_prefix(sign)?)));
    let sides = [(before, left), (after, right)].into_iter().filter(|(text, _)| !text.is_empty());
    let ends = sides.map(|(_, end)| end.and_then(|(key, text)| Some((key.into(), number(text)?))));
    ends.collect::<Option<Table>>().filter(|ends| !ends.is_empty())
}

fn condition(range: &Json) -> String {
    let end = |keys: [&str; 2]| {
        let mut ends = ENDS.iter().filter(|(key, ..)| keys.contains(key));
        ends.find_map(|(key, before, after)| Some((range.get(key)?, before, after)))
    };
    match (end(["min", "above"]), end(["max", "below"])) {
        (Some((low, before, _)), Some((high, _, after))) => format!("{low}{before}x{after}{high}"),
        (Some((only, _, after)), None) | (None, Some((only, _, after))) => {
            format!("x{after}{only}")
        }
        (None, None) => String::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_condition_is_a_range_and_back() {
        for (written, range, shown) in [
            ("0 <= x < 100", json!({ "min": 0, "below": 100 }), "0<=x<100"),
            ("-1.5<x", json!({ "above": -1.5 }), "x>-1.5"),
            ("9>=x>=2", json!({ "max": 9, "min": 2 }), "2<=x<=9"),
            ("x==5", json!({ "min": 5, "max": 5 }), "5<=x<=5"),
        ] {
            assert_eq!(Form::Condition.read("it", &json!(written)), Ok(range.clone()));
            assert_eq!(Form::Condition.show(&range), Some(json!(shown)));
        }
        for wrong in ["x", "5", "x<", "x!=5", "1x", "a<x"] {
            assert!(Form::Condition.read("it", &json!(wrong)).is_err(), "{wrong}");
        }
    }
}
