//! Turns the outcome of a command into a message and an exit status.

use std::process::ExitCode;

use dinrail_host::site::SiteError;

use crate::output;

/// The call or the site file is wrong, so trying again will not help.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct WrongCall(pub String);

pub fn wrong_call(message: impl ToString) -> anyhow::Error {
    WrongCall(message.to_string()).into()
}

pub fn is_wrong_call(error: &anyhow::Error) -> bool {
    use dinrail_control::Error::{Invalid, NotFound, Site, Unsupported};
    error.is::<WrongCall>()
        || error.is::<SiteError>()
        || matches!(error.downcast_ref(), Some(dinrail_host::Error::Site(_)))
        || matches!(error.downcast_ref(), Some(Site(_) | Invalid(_) | NotFound(_) | Unsupported(_)))
}

pub fn finish(outcome: anyhow::Result<()>) -> ExitCode {
    let status = match &outcome {
        Ok(()) => 0,
        // The reader has all that it wanted, as with `| head`.
        Err(error)
            if error
                .downcast_ref::<std::io::Error>()
                .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) =>
        {
            0
        }
        Err(error) => {
            output::STDERR.send(format!("error: {error:#}\n").into());
            if is_wrong_call(error) { 2 } else { 1 }
        }
    };
    output::flush();
    status.into()
}
