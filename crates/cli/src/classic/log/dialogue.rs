//! Questions to the user, on standard error. Nobody may be there, so none of them can hang a cron
//! job.

use super::logbook::ReferenceReading;
use adjtimex::{Error, Nanos};
use std::io::{self, BufRead, IsTerminal, Write};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

/// How long a pipe that is open but silent gets to answer a question that has a default.
const PATIENCE: Duration = Duration::from_secs(3);

pub struct Dialogue {
    /// Each line, stamped when it came.
    lines: Receiver<(String, ReferenceReading)>,
    is_over: bool,
}

impl Dialogue {
    pub fn new() -> Self {
        let (sender, lines) = mpsc::sync_channel(0);
        std::thread::spawn(move || {
            let mut lines = io::stdin().lock().split(b'\n').map_while(Result::ok);
            lines.try_for_each(|line| {
                sender.send((
                    String::from_utf8_lossy(&line).trim().to_lowercase(),
                    ReferenceReading::now(),
                ))
            })
        });
        Self {
            lines,
            is_over: false,
        }
    }

    fn ask(&mut self, question: &str, has_default: bool) -> Option<(String, ReferenceReading)> {
        let is_attended = io::stdin().is_terminal();
        let prompt = |ending| drop(write!(io::stderr(), "{question}{ending}"));
        if is_attended {
            prompt("");
        }
        let answer = match () {
            () if self.is_over => None,
            () if is_attended || !has_default => self.lines.recv().ok(),
            () => self.lines.recv_timeout(PATIENCE).ok(),
        };
        // Under cron, every line of output is a mail.
        if !is_attended && answer.is_some() {
            prompt("\n");
        }
        self.is_over = answer.is_none();
        answer
    }

    /// The end of input, or silence, means the default.
    pub fn confirm(&mut self, question: &str, default: bool) -> bool {
        let question = format!("{question} (y/n) [{}] ", if default { 'y' } else { 'n' });
        for _ in 0..10 {
            match self
                .ask(&question, true)
                .and_then(|(answer, _)| answer.chars().next())
            {
                Some('y') => return true,
                Some('n') => return false,
                Some(_) => {}
                None => break,
            }
        }
        default
    }

    /// Takes the time from the user's watch; `None` if the user quits.
    pub fn read_watch(&mut self) -> Result<Option<ReferenceReading>, Error> {
        'attempt: loop {
            let ended =
                || Error::invalid("the input ended before a time was given; nothing is logged");
            let (_, mut referenced) = self
                .ask(
                    "Press <enter> at a moment when you know the time of day: ",
                    false,
                )
                .ok_or_else(ended)?;
            type Reader = fn(ReferenceReading, &str) -> Option<ReferenceReading>;
            let questions: [(&str, Reader); 2] = [
                (
                    "What time was it? (hh:mm:ss, or r to retry, or q to quit): ",
                    ReferenceReading::at_time_of_day,
                ),
                (
                    "How far off could that be, in seconds? (or r to retry, or q to quit) [.5]: ",
                    with_accuracy,
                ),
            ];
            for (question, read) in questions {
                referenced = loop {
                    match self.ask(question, false).ok_or_else(ended)?.0.as_str() {
                        "q" | "quit" => return Ok(None),
                        "r" | "retry" => continue 'attempt,
                        answer => match read(referenced, answer) {
                            Some(better) => break better,
                            None => adjtimex_cli_support::console::say(format_args!(
                                "cannot use \"{}\"; try again",
                                adjtimex::escaped(answer)
                            )),
                        },
                    }
                };
            }
            return Ok(Some(referenced));
        }
    }
}

fn with_accuracy(mut referenced: ReferenceReading, answer: &str) -> Option<ReferenceReading> {
    let given = if answer.is_empty() { ".5" } else { answer };
    let sigma = given
        .parse::<Nanos>()
        .or_else(|_| format!("{given}s").parse())
        .ok();
    // Nobody presses a key more exactly.
    referenced.reference.sigma = sigma
        .filter(|sigma| (Nanos::ZERO..=Nanos::from_secs(86_400)).contains(sigma))?
        .max(Nanos::from_millis(20));
    Some(referenced)
}
