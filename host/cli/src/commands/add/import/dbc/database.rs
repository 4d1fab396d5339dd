//! The frames of a DBC file, with what its later statements say of them.

use std::collections::HashMap;

use anyhow::Result;
use can_dbc::{
    AttributeValue, AttributeValuedForObjectType as Owner, Comment, Dbc, ExtendedMultiplex,
    Message, MessageId, Signal, SignalExtendedValueType,
};

use super::Report;
use super::statements::{self, Statement, unescaped};

/// The attributes that matter here.
const ATTRIBUTES: [&str; 4] =
    ["GenMsgCycleTime", "VFrameFormat", "ProtocolType", "SystemSignalLongSymbol"];
/// Vector's tools keep the signals of no frame in this one.
const NO_FRAME: &str = "VECTOR__INDEPENDENT_SIG_MSG";

pub struct Frame {
    pub line: usize,
    pub name: String,
    /// `None` if its line is wrong.
    pub message: Option<Message>,
    /// By line. `None` if that is wrong.
    pub signals: Vec<(usize, Option<Signal>)>,
}

/// What is said of a signal apart from its own line.
#[derive(Default)]
pub struct Details {
    pub comment: String,
    /// A name of over 32 characters is cut short everywhere else.
    pub long_name: Option<String>,
    pub is_float: bool,
    pub multiplexing: Vec<ExtendedMultiplex>,
}

#[derive(Default)]
pub struct Database {
    pub frames: Vec<Frame>,
    details: HashMap<(u32, String), Details>,
    /// By frame and name. A default, and an attribute of the whole file, have no frame.
    attributes: HashMap<(Option<u32>, String), AttributeValue>,
    /// The choices of `VFrameFormat`.
    formats: Vec<String>,
}

impl Database {
    pub fn parse(text: &str, report: &mut Report) -> Result<Self> {
        let mut database = Self::default();
        for statement in statements::split(text, report)? {
            let (line, keyword) = (statement.line, statement.keyword());
            let names = |name: &&str| statement.token(1).trim_matches('"') == *name;
            match keyword {
                "BO_" => database.add_frame(&statement),
                "SG_" => match database.frames.last_mut() {
                    Some(frame) => {
                        let signal = |it: Dbc| it.messages().first()?.signals().first().cloned();
                        frame.signals.push((line, statement.parse().and_then(signal)));
                    }
                    None => report.unusable(line, "this signal comes before any frame"),
                },
                "CM_" if statement.token(1) == "SG_" => match statement.parse() {
                    Some(parsed) => database.add_details(&parsed),
                    None => report.note(line, "this comment cannot be read, and is left out"),
                },
                "BA_DEF_" if statement.token(2) == "\"VFrameFormat\"" => {
                    let choices = statement.tokens[3..].iter().filter(|it| it.starts_with('"'));
                    database.formats = choices.map(|it| it.trim_matches('"').into()).collect();
                }
                "BA_" | "BA_DEF_DEF_" if !ATTRIBUTES.iter().any(names) => {}
                // Without one of these, a signal would be read wrongly.
                "BA_" | "BA_DEF_DEF_" | "SIG_VALTYPE_" | "SG_MUL_VAL_" => {
                    let cause = format!("this {keyword} statement cannot be read");
                    let parsed = statement.parse();
                    database.add_details(&parsed.ok_or(report.refusal(
                        line,
                        cause,
                        "correct it",
                    ))?);
                }
                _ if statement.is_known() => {}
                _ => {
                    report.unusable(line, format!("\"{keyword}\" starts no DBC statement"));
                    // It may have been meant as a frame, whose signals are not the last one's.
                    if keyword.to_uppercase().starts_with("BO") {
                        database.add_frame(&statement);
                    }
                }
            }
        }
        for frame in database.frames.extract_if(.., |frame| frame.name == NO_FRAME) {
            report.note(frame.line, "these signals are in no frame, and are left out");
        }
        Ok(database)
    }

    fn add_frame(&mut self, statement: &Statement) {
        // The parser would drop bits 29 and 30.
        let is_id = statement.token(1).parse().is_ok_and(|id: u32| id & 0x6000_0000 == 0);
        let parsed = statement.parse().filter(|_| is_id);
        self.frames.push(Frame {
            line: statement.line,
            name: statement.token(2).into(),
            message: parsed.and_then(|parsed| parsed.messages().first().cloned()),
            signals: Vec::new(),
        });
    }

    fn add_details(&mut self, parsed: &Dbc) {
        for comment in parsed.comments() {
            if let Comment::Signal { message_id, name, comment } = comment {
                let comment = unescaped(comment);
                let words: Vec<_> = comment.split_whitespace().collect();
                self.details_mut(*message_id, name).comment = words.join(" ");
            }
        }
        for it in parsed.signal_extended_value_type_list() {
            self.details_mut(*it.message_id(), it.signal_name()).is_float = *it
                .signal_extended_value_type()
                != SignalExtendedValueType::SignedOrUnsignedInteger;
        }
        for it in parsed.extended_multiplex() {
            self.details_mut(*it.message_id(), it.signal_name()).multiplexing.push(it.clone());
        }
        for it in parsed.attribute_defaults() {
            self.attributes.entry((None, it.name().clone())).or_insert(it.value().clone());
        }
        for it in parsed.attribute_values() {
            let (frame, value) = match it.value() {
                Owner::Raw(value) => (None, value),
                Owner::MessageDefinition(id, Some(value)) => (Some(id.raw()), value),
                Owner::Signal(id, name, AttributeValue::String(long)) => {
                    self.details_mut(*id, name).long_name = Some(long.clone());
                    continue;
                }
                _ => continue,
            };
            self.attributes.insert((frame, it.name().clone()), value.clone());
        }
    }

    fn details_mut(&mut self, id: MessageId, signal: &str) -> &mut Details {
        self.details.entry((id.raw(), signal.into())).or_default()
    }

    pub fn details(&self, message: &Message, signal: &Signal) -> Option<&Details> {
        self.details.get(&(message.id().raw(), signal.name().clone()))
    }

    fn attribute(&self, message: &Message, name: &str) -> Option<&AttributeValue> {
        let of = |frame| self.attributes.get(&(frame, name.into()));
        of(Some(message.id().raw())).or_else(|| of(None))
    }

    /// In milliseconds, if it is sent in cycles.
    pub fn cycle(&self, message: &Message) -> Option<u64> {
        match self.attribute(message, "GenMsgCycleTime")? {
            AttributeValue::Double(time @ 1.0..) => Some(*time as u64),
            _ => None,
        }
    }

    fn format(&self, message: &Message) -> Option<&str> {
        match self.attribute(message, "VFrameFormat")? {
            AttributeValue::String(name) => Some(name),
            // Vector's numbers, for a file that does not list them.
            AttributeValue::Double(3.0) if self.formats.is_empty() => Some("J1939PG"),
            AttributeValue::Double(14.0 | 15.0) if self.formats.is_empty() => Some("CAN_FD"),
            AttributeValue::Double(index) => self.formats.get(*index as usize).map(String::as_str),
            _ => None,
        }
    }

    pub fn is_fd(&self, message: &Message) -> bool {
        self.format(message).is_some_and(|format| format.ends_with("CAN_FD"))
    }

    pub fn is_j1939(&self, message: &Message) -> bool {
        let protocol = self.attribute(message, "ProtocolType");
        let by_protocol = matches!(protocol, Some(AttributeValue::String(it)) if it == "J1939");
        self.format(message).map_or(by_protocol, |format| format == "J1939PG")
    }
}
