//! A child process over pipes. It has its device to itself, so its hostcalls cost it nothing.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use anyhow::{Context, Result};

use super::{Contender, DEVICE};
use crate::board::Image;

/// The argument that makes this program the child.
pub const SERVE: &str = "--serve-pipes";
const READ: u8 = 0;
const WRITE: u8 = 1;

pub struct Pipes {
    child: Child,
    requests: ChildStdin,
    replies: ChildStdout,
    echoed: [u8; 1],
}

pub fn serve() -> Result<()> {
    let mut requests = File::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    let mut replies = File::from(std::io::stdout().as_fd().try_clone_to_owned()?);
    let mut request = [0; 1 + Image::BYTES];
    while requests.read_exact(&mut request).is_ok() {
        if request[0] == READ {
            replies.write_all(&Image::of_word(DEVICE.read()).to_bytes())?;
        } else {
            DEVICE.write(Image::from_bytes(&request[1..]).word());
            replies.write_all(&[DEVICE.echoes().into()])?;
        }
    }
    Ok(())
}

impl Pipes {
    pub fn new() -> Result<Self> {
        let mut child = Command::new(std::env::current_exe()?)
            .arg(SERVE)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let (requests, replies) =
            child.stdin.take().zip(child.stdout.take()).context("no pipes")?;
        Ok(Self { child, requests, replies, echoed: [0] })
    }
}

impl Contender for Pipes {
    fn cycle(&mut self) -> Result<()> {
        let mut message = [READ; 1 + Image::BYTES];
        self.requests.write_all(&message)?;
        self.replies.read_exact(&mut message[1..])?;
        message[0] = WRITE;
        self.requests.write_all(&message)?;
        Ok(self.replies.read_exact(&mut self.echoed)?)
    }

    fn did_its_work(&mut self) -> bool {
        self.echoed == [1]
    }
}

impl Drop for Pipes {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
