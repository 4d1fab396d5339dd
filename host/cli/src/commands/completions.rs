//! `dinrail completions`

use std::io::Write;

use anyhow::Result;

#[derive(clap::Args)]
pub struct Args {
    /// The shell to write them for
    shell: clap_complete::Shell,
}

pub fn run(args: &Args, cli: &clap::Command) -> Result<()> {
    // The generators would offer hidden subcommands too.
    let public = cli.get_subcommands().filter(|command| !command.is_hide_set()).cloned();
    let mut cli =
        clap::Command::new("dinrail").version(env!("CARGO_PKG_VERSION")).subcommands(public);
    // They panic if they cannot write.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut cli, "dinrail", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}
