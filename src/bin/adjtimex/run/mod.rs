//! `adjtimex run`: becomes a command, with the library preloaded.

mod inspect;
mod library;

pub use inspect::why_preload_may_fail;

use super::{escaped, failure};
use crate::Error;
use crate::audit::Destination;
use crate::clock::seed::{self, Seed};
use crate::shim::settings::{self, Name, Settings};
use crate::sys::{self, sandbox};
use crate::timex::ClockId;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::{env, path::Path, process::Command};

/// A command that is ready to start. A dry run's sandbox is already in force.
pub struct Launch(Command);

impl Launch {
    /// `flags` pairs variables with the values given on the command line, which beat inherited ones.
    pub fn prepare(
        program: &OsStr,
        arguments: &[OsString],
        flags: &[(&str, Option<OsString>)],
        carried: &[u8],
    ) -> Result<Self, Error> {
        let (mut command, mut chosen) = (Command::new(program), Settings::default());
        command.args(arguments);
        for name in Name::ALL {
            let flag = flags
                .iter()
                .find(|(variable, _)| *variable == name.variable())
                .and_then(|(_, value)| value.clone());
            let inherited = || env::var_os(name.variable()).filter(|value| !value.is_empty());
            let default = || (name == Name::Log).then(|| "stderr".into());
            let Some(mut value) = flag.or_else(inherited).or_else(default) else { continue };
            chosen.set(name, value.as_bytes()).map_err(|expected| {
                failure(format_args!("{}=\"{}\": {expected}", name.variable(), escaped(value.as_bytes())))
            })?;
            if name == Name::Log
                && matches!(settings::destination(value.as_bytes()), Some(Destination::File(_)))
            {
                // Its children may start in another folder.
                value = std::path::absolute(&value)
                    .map_err(|cause| Error::on_file("find", Path::new(&value), cause))?
                    .into();
            }
            command.env(name.variable(), value);
        }

        let mut preload = library::find(carried)?.into_os_string();
        if let Some(others) = env::var_os("LD_PRELOAD").filter(|others| !others.is_empty()) {
            // The others stay first: a sanitizer's runtime insists on that.
            let is_listed =
                others.as_bytes().split(|byte| b": ".contains(byte)).any(|entry| entry == preload.as_bytes());
            preload = if is_listed { others } else { [others, preload].join(OsStr::new(":")) };
        }
        command.env("LD_PRELOAD", preload);

        if chosen.dry_run {
            // Inside another dry run this fails, and that one's seed is inherited.
            if let Ok(state) = Settings::default().backend().read_all(ClockId::REALTIME) {
                command.env(seed::VARIABLE, Seed { state, raw_time: sys::clock::raw_now() }.encode());
            }
            sandbox::forbid_clock_writes()
                .map_err(|errno| Error::of_io("cannot install the dry run's seccomp filter", errno))?;
        }
        Ok(Self(command))
    }

    /// Returns only if the command could not be started.
    pub fn exec(mut self) -> Error {
        let cause = sandbox::exec(&mut self.0);
        Error::on_file("run", Path::new(self.0.get_program()), cause)
    }
}
