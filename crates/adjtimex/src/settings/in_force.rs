//! The one set of settings that is in force.
//!
//! Nobody ever waits for it. A call that comes while the environment is being read, on another
//! thread or in a child that was forked just then, reads the environment for itself.

use super::name::Name;
use super::values::Settings;
use crate::audit::{self, Destination, warn};
use crate::error::Error;
use crate::escape::escaped;
use crate::simulation::choice;
use crate::supervisor;
use crate::sync::Snapshot;
use crate::sync::encode::Encode;
use crate::sys::{self, Callback, process};
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

static IN_FORCE: Snapshot<Option<Settings>, { <Option<Settings>>::WORDS }> = Snapshot::new();
static PHASE: AtomicU8 = AtomicU8::new(Phase::Unread as u8);

enum Phase {
    /// Nobody has looked at the environment yet.
    Unread,
    NothingSet,
    SomethingSet,
}

/// Returns whether this call was the one that left `Phase::Unread`.
fn leave_unread(next: Phase) -> bool {
    PHASE
        .compare_exchange(Phase::Unread as u8, next as u8, SeqCst, SeqCst)
        .is_ok()
}

/// Whether a call is sure to be the bare system call. One load: this is all that it costs.
#[inline]
pub(crate) fn nothing_is_set() -> bool {
    PHASE.load(SeqCst) == Phase::NothingSet as u8
}

/// The settings, unless all are off.
pub(crate) fn active() -> Option<Settings> {
    let settings = current();
    settings.is_active().then_some(settings)
}

pub(crate) fn current() -> Settings {
    if nothing_is_set() {
        return Settings::default();
    }
    IN_FORCE.get().unwrap_or_else(load)
}

/// Whether this process is in a dry run: by its settings, or by a supervisor that has outlived
/// them.
pub fn is_dry_run() -> bool {
    current().dry_run || choice::ask_supervisor().is_some()
}

/// Touches as little as it can where none of our variables is set, since each page costs every
/// start time.
#[inline]
pub(crate) fn load_early() {
    let mut any = false;
    process::visit_our_variables(|_, _| any = true);
    if any {
        current();
    } else {
        leave_unread(Phase::NothingSet);
    }
}

/// Reads the settings from the environment. The first caller also warns of bad ones, and opens the
/// log.
#[cold]
#[inline(never)]
fn load() -> Settings {
    let is_first = leave_unread(Phase::SomethingSet);
    let mut settings = Settings::default();
    process::visit_our_variables(|variable, value| {
        if is_first {
            prepare(variable, value);
        }
        let Some(name) = Name::of(variable) else {
            return;
        };
        if settings.parse(name, value).is_err() && !name.is_about_the_log() {
            settings.mark_bad(name);
        }
    });
    if is_first {
        let _ = edit(settings, |_| Ok(()));
    }
    settings
}

/// What is done once for each variable.
fn prepare(variable: &[u8], value: &[u8]) {
    if variable == choice::VARIABLE.as_bytes() {
        if !choice::find_shared() {
            warn(format_args!(
                "the dry run's clock is out of this process's reach, so it sees real time"
            ));
        }
        return;
    }
    if variable == supervisor::PTRACER.as_bytes() {
        if let Some(pid) = std::str::from_utf8(value)
            .ok()
            .and_then(|pid| pid.parse().ok())
        {
            supervisor::let_supervisor_read(pid);
        }
        return;
    }
    let Some(name) = Name::of(variable) else {
        if let Some(meant) =
            Name::meant_by(variable).filter(|_| variable != audit::INHERITED_LOG.as_bytes())
        {
            let typed = escaped(variable.get(..70).unwrap_or(variable));
            warn(format_args!(
                "{typed} is no setting, and is ignored; did you mean {}?",
                meant.variable()
            ));
        }
        return;
    };
    let variable = name.variable();
    let shown = escaped(value.get(..70).unwrap_or(value));
    if let Err(expected) = Settings::default().parse(name, value) {
        let effect = if name.is_about_the_log() {
            "it is ignored"
        } else {
            "every clock write will be refused"
        };
        warn(format_args!("{variable}=\"{shown}\": {expected}; {effect}"));
    } else if name == Name::Log {
        if let Err(why) = audit::direct_to(Destination::parse(value), true) {
            audit::warn_here_and_in_syslog(format_args!(
                "{variable}=\"{shown}\": cannot open it ({why}); calls go on"
            ));
        }
    }
}

/// Changes the settings for every thread. They are `initial` unless some are in force already.
fn edit(
    initial: Settings,
    change: impl Fn(&mut Settings) -> Result<(), Error>,
) -> Result<(), Error> {
    // Asked now, while no filter forbids it.
    sys::clock::hz();
    sys::clock::kernel_version();
    process::is_in_user_namespace();
    IN_FORCE.update(|stored| change(stored.get_or_insert(initial)))?;
    PHASE.store(Phase::SomethingSet as u8, SeqCst);
    Ok(())
}

/// Sets what the environment variable `name` sets, for every thread. An empty value means the
/// default.
///
/// After an error the old value stays.
pub fn configure(name: &str, value: impl AsRef<[u8]>) -> Result<(), Error> {
    let value = value.as_ref();
    // First, so that the environment's log cannot arrive later and replace this one.
    let initial = current();
    Settings::default().set(name, value)?;
    if name == Name::Log.variable() {
        audit::direct_to(Destination::parse(value), false).map_err(|why| {
            Error::new(
                why.0,
                format_args!("{name}=\"{}\": cannot open it ({why})", escaped(value)),
            )
        })?;
    }
    edit(initial, |settings| settings.set(name, value))?;
    if name == Name::DryRun.variable() && !current().dry_run {
        choice::private().end_test();
        choice::note_change(choice::in_use());
    }
    Ok(())
}

/// Gives each audit record to `callback` too, on the thread that made the call. `None` ends that.
pub fn set_log_callback(callback: Option<fn(&str)>) {
    set_callback(callback.map(Callback::from_rust));
}

pub(crate) fn set_callback(callback: Option<Callback>) {
    audit::learn_origin();
    let _ = edit(current(), |settings| {
        settings.callback = callback;
        Ok(())
    });
}
