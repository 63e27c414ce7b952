//! The manual page and shell completions, from the table of options.

use adjtimex_cli_support::console::Outcome;
use clap::ValueEnum;
use clap_complete::Shell;
use clap_mangen::Man;
use std::io::{self, Write};

#[derive(ValueEnum, Clone, Copy, Debug)]
pub enum Generated {
    Man,
    Bash,
    Zsh,
    Fish,
}

pub fn print(what: Generated, mut command: clap::Command) -> Outcome {
    let mut text = Vec::new();
    match what {
        Generated::Man => manual(&mut command, &mut text)?,
        Generated::Bash => {
            clap_complete::generate(Shell::Bash, &mut command, "adjtimex", &mut text)
        }
        Generated::Zsh => clap_complete::generate(Shell::Zsh, &mut command, "adjtimex", &mut text),
        Generated::Fish => {
            clap_complete::generate(Shell::Fish, &mut command, "adjtimex", &mut text)
        }
    }
    Ok(io::stdout().write_all(&text)?)
}

/// One page for the program and its commands.
fn manual(command: &mut clap::Command, page: &mut Vec<u8>) -> io::Result<()> {
    command.build();
    let man = Man::new(command.clone())
        .section("8")
        .date("2026-12-24")
        .source(format!("libadjtimex {}", adjtimex::VERSION));
    man.render_title(page)?;
    man.render_name_section(page)?;
    page.extend(include_bytes!("synopsis.roff"));
    man.render_description_section(page)?;
    man.render_options_section(page)?;
    for subcommand in command.get_subcommands().filter(|it| !it.is_hide_set()) {
        let mut options = Vec::new();
        Man::new(subcommand.clone()).render_options_section(&mut options)?;
        let heading = format!(
            ".SH \"ADJTIMEX {}\"\n{}.",
            subcommand.get_name().to_uppercase(),
            subcommand.get_about().unwrap_or_default()
        );
        page.extend(
            String::from_utf8_lossy(&options)
                .replace(".SH OPTIONS", &heading)
                .as_bytes(),
        );
    }
    page.write_all(include_bytes!("closing.roff"))
}
