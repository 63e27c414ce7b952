//! The command line of adjtimex 1.29, which is glibc's `getopt_long_only`, rewritten for clap.
//!
//! clap would read `-tick` as `-t ick`. So each option becomes `--name` or `--name=value` first.

use crate::classic::NEWER;
use crate::cli::Cli;
use adjtimex::escaped;
use clap::error::ErrorKind;
use clap::{Arg, Command, CommandFactory, FromArgMatches};
use std::ffi::{OsStr, OsString};
use std::iter::Peekable;
use std::os::unix::ffi::OsStrExt;

const UNIT_WORDS: [&str; 22] = [
    "ppm", "ppb", "%", "ns", "us", "ms", "s", "sec", "second", "seconds", "min", "minute",
    "minutes", "h", "hour", "day", "week", "s/day", "per", "too", "fast", "slow",
];

/// `words` come without the program's name.
pub fn parse(words: Vec<OsString>) -> Result<Cli, clap::Error> {
    let mut command = Cli::command();
    if !words
        .iter()
        .any(|word| word == "--help-all" || word == "-help-all")
    {
        command = command.override_help(include_str!("help.txt"));
    }
    let words = command_first(&command, words);
    let words = match words
        .first()
        .and_then(|first| command.find_subcommand(first))
    {
        // Only at the top is -h taken, by --host.
        Some(_) if words.get(1).is_some_and(|second| second == "-h") => {
            vec![words[0].clone(), "--help".into()]
        }
        Some(subcommand) if subcommand.get_name() == "rtc" => with_units_joined(words),
        Some(_) => words,
        None => resolve(&command, words)
            .map_err(|message| command.error(ErrorKind::UnknownArgument, message))?,
    };
    let mut matches =
        command.try_get_matches_from_mut(["adjtimex".into()].into_iter().chain(words))?;
    Cli::from_arg_matches_mut(&mut matches)
}

/// `help run` is `run --help`, `--check` is `status --check`, and `--json status` is
/// `status --json`.
fn command_first(command: &Command, mut words: Vec<OsString>) -> Vec<OsString> {
    if words.first().is_some_and(|first| first == "help") {
        words[0] = "--help".into();
    }
    if words.first().is_some_and(|first| {
        ["--check", "--wait", "--follow", "--prometheus"]
            .iter()
            .any(|it| first == it)
    }) {
        words.insert(0, "status".into());
    }
    let switches = words
        .iter()
        .take_while(|word| {
            ["--json", "--dry-run", "--help"]
                .iter()
                .any(|switch| word == switch)
        })
        .count();
    if words
        .get(switches)
        .is_some_and(|word| command.find_subcommand(word).is_some())
    {
        words[..=switches].rotate_right(1);
    }
    words
}

pub fn resolve(command: &Command, words: Vec<OsString>) -> Result<Vec<OsString>, String> {
    let mut words = words.into_iter().peekable();
    let mut resolved = Vec::new();
    // Help and version end the program on the spot.
    let has_ended = |resolved: &[OsString]| {
        resolved
            .last()
            .is_some_and(|last| last == "--help" || last == "--help-all" || last == "--version")
    };
    while let Some(word) = words.next().filter(|_| !has_ended(&resolved)) {
        let shown = escaped(word.as_bytes());
        let (body, one_dash) = match word.as_bytes() {
            b"--" if words.peek().is_none() => break,
            [b'-', b'-', body @ ..] if !body.is_empty() => (body, false),
            [b'-', body @ ..] if !body.is_empty() && body != b"-" => (body, true),
            _ => {
                let is_option = command
                    .get_arguments()
                    .any(|option| option.get_long().is_some_and(|long| word == long));
                let hint = if is_option {
                    format!("write --{shown}")
                } else {
                    "the commands are status, rtc, trace, run, simulate and report".to_owned()
                };
                return Err(format!("unexpected argument '{shown}'; {hint}"));
            }
        };
        let mut parts = body.splitn(2, |byte| *byte == b'=');
        let name = parts.next().unwrap_or_default();
        let value = parts.next();
        let is_one_letter =
            one_dash && matches!(body, [letter] if by_letter(command, *letter).is_some());
        match if is_one_letter {
            Vec::new()
        } else {
            by_name(command, name)
        }
        .as_slice()
        {
            [option] => resolved.push(spell(option, value, &mut words)),
            [] if one_dash => {
                let mut rest = body;
                while let Some((letter, tail)) =
                    rest.split_first().filter(|_| !has_ended(&resolved))
                {
                    let option = by_letter(command, *letter)
                        .ok_or_else(|| format!("unknown option '{shown}'"))?;
                    let takes_value = option.get_action().takes_values();
                    resolved.push(spell(
                        option,
                        Some(tail).filter(|tail| takes_value && !tail.is_empty()),
                        &mut words,
                    ));
                    rest = if takes_value { &[] } else { tail };
                }
            }
            [] => return Err(format!("unknown option '{shown}'")),
            several => {
                let names: Vec<_> = several
                    .iter()
                    .filter_map(|option| option.get_long())
                    .collect();
                return Err(format!("'{shown}' is ambiguous: --{}", names.join(", --")));
            }
        }
    }
    Ok(resolved)
}

fn is_unit(word: &OsStr) -> bool {
    UNIT_WORDS
        .iter()
        .any(|unit| word.eq_ignore_ascii_case(unit))
}

/// A rate may be typed with spaces and without quotes: `--rate 18 ppm fast`.
fn with_units_joined(words: Vec<OsString>) -> Vec<OsString> {
    let mut joined: Vec<OsString> = Vec::new();
    let mut follows_rate = false;
    for word in words {
        follows_rate |= word.as_bytes().starts_with(b"--rate");
        match joined.last_mut().filter(|_| follows_rate && is_unit(&word)) {
            Some(value) => value.extend([OsStr::new(" "), &word]),
            None => joined.push(word),
        }
    }
    joined
}

fn by_letter(command: &Command, letter: u8) -> Option<&Arg> {
    command
        .get_arguments()
        .find(|option| option.get_short() == Some(letter.into()))
}

/// The option with exactly this name, or else the old ones that begin with it.
fn by_name<'a>(command: &'a Command, name: &[u8]) -> Vec<&'a Arg> {
    let is_named = |option: &&Arg| {
        let mut names = option
            .get_all_aliases()
            .into_iter()
            .flatten()
            .chain(option.get_long());
        names.any(|known| known.as_bytes() == name)
    };
    let begins_so = |option: &&Arg| {
        option.get_help_heading() != Some(NEWER)
            && option
                .get_long()
                .is_some_and(|long| long.as_bytes().starts_with(name))
    };
    command.get_arguments().find(is_named).map_or_else(
        || command.get_arguments().filter(begins_so).collect(),
        |exact| vec![exact],
    )
}

fn spell(
    option: &Arg,
    attached: Option<&[u8]>,
    words: &mut Peekable<impl Iterator<Item = OsString>>,
) -> OsString {
    let is_optional = option
        .get_num_args()
        .is_some_and(|range| range.min_values() == 0);
    let value = match attached {
        Some(value) => Some(OsStr::from_bytes(value).to_owned()),
        None if !option.get_action().takes_values() => None,
        // 1.29 ignored the 3 of `-c 3`, though its manual did not.
        None => {
            words.next_if(|next| !is_optional || !next.as_bytes().starts_with(b"-") || next == "-")
        }
    };
    let long = option.get_long().unwrap_or_default();
    match value {
        Some(mut value) => {
            // A value may be typed with spaces and without quotes: `--rate 18 ppm fast`.
            while let Some(unit) = words.next_if(|next| is_unit(next)) {
                value.extend([OsStr::new(" "), &unit]);
            }
            [format!("--{long}").into(), value].join(OsStr::new("="))
        }
        None if long == "host" => "--help".into(),
        None => format!("--{long}").into(),
    }
}
