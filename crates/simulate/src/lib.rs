//! `adjtimex simulate`: runs a command and its descendants on one machine in virtual time.
//!
//! This process is their scheduler. It is a part of the `adjtimex` program. Its items carry no promise,
//! and may change in any release.
#![allow(missing_docs)]

mod children;
mod history;
mod network;
mod options;
mod plan;
mod server;
mod summary;
mod world;

pub use options::Options;

use adjtimex::internal::simulation::{self, InheritedFd};
use adjtimex::{Error, Nanos, escaped};
use adjtimex_cli_support::console::{Failure, Outcome, ProgressLine, say};
use adjtimex_cli_support::overwrite_guard::{self, Kind};
use adjtimex_cli_support::{Bundled, signals};
use adjtimex_run::simulation::Launch;
use adjtimex_scheduler::Scheduler;
use adjtimex_scheduler::shared::{COMMON_MACHINE, Memory};
use children::Children;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::SignalFd;
use nix::unistd::{AccessFlags, access};
use options::Event;
use plan::Plan;
use server::Server;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::{Duration, Instant};
use summary::{End, Summary};
use world::{Shutdown, World};

/// We look for signals this often, and renew the progress line.
const LOOK_PERIOD: Duration = Duration::from_millis(50);
/// Time counts as stalled if it has passed no faster than real time for this long.
const STALL_TIME: Duration = Duration::from_secs(5);

pub fn run(options: &Options, bundled: Option<Bundled>) -> Outcome {
    let plan = Plan::new(options)?;
    check_outputs(options)?;
    let (handle, memory) = create_machine(options, &plan)?;
    let launch = Launch::new(&options.command, options.log.clone(), bundled)?;
    let server = start_server(options)?;
    let command = launch.enter(&handle.to_string(), memory)?;

    let mask = SigSet::thread_get_mask().unwrap_or(SigSet::empty());
    let endings = signals::catch_endings()?;
    let file = handle
        .duplicate()
        .map_err(|cause| Error::of_io("cannot share the machine", cause))?;
    let mut scheduler = Scheduler::for_descendants(memory, file);
    let program = &options.command[0];
    let began = Instant::now();
    let children = Children::start(command, mask)
        .map_err(|cause| adjtimex_run::failure_to_start(program, cause))?;
    scheduler.add_child(children.first);

    let store = &memory.machine(COMMON_MACHINE).store;
    let mut world = World::new(options, &plan, store, server, children);
    let end = serve(&mut scheduler, &mut world, &endings, options);
    world.sample();
    let summary = Summary {
        start: plan.start,
        simulated: world.now(),
        real: Nanos::from_secs_f64(began.elapsed().as_secs_f64()),
        status: world
            .children
            .status
            .filter(|_| !matches!(end, End::Interrupted(_))),
        end,
        latest: store.statistics()?,
        unsettled: world.unsettled,
        requests: world.server.as_ref().map(|server| server.requests),
    };
    end_the_command(scheduler, &mut world.children, summary.simulated);

    summary.tell(options);
    if let Some(path) = &options.summary {
        std::fs::write(path, format!("{}\n", summary.json(options)))
            .map_err(|cause| Error::on_file("write", path, cause))?;
    }
    if let Some((path, history)) = options.plot.as_ref().zip(world.history) {
        let name = Path::new(program).file_name().unwrap_or(program);
        let title = format!(
            "{} for {}, simulated",
            escaped(name.as_bytes()),
            summary.simulated.roughly()
        );
        history.chart(title, &plan, summary.simulated).save(path)?;
    }
    match summary.exit_status(options) {
        0 => Ok(()),
        status => Err(Failure::Exit(status)),
    }
}

/// A long run must not end with a result that has nowhere to go.
fn check_outputs(options: &Options) -> Result<(), Error> {
    let log = options.log.as_ref().map(Path::new);
    let (summary, plot) = (options.summary.as_deref(), options.plot.as_deref());
    if summary.is_some() && (summary == plot || summary == log) || plot.is_some() && plot == log {
        return Err(Error::invalid(
            "--summary, --plot and --log each need a file of their own",
        ));
    }
    for (path, kind) in [(summary, Kind::Summary), (plot, Kind::Plot)] {
        let Some(path) = path else { continue };
        overwrite_guard::check(path, kind, &[])?;
        let directory = path
            .parent()
            .filter(|it| *it != Path::new(""))
            .unwrap_or(Path::new("."));
        let allowed = match path.metadata() {
            Ok(file) if file.is_dir() => Err(nix::errno::Errno::EISDIR),
            Ok(_) => access(path, AccessFlags::W_OK),
            Err(_) => access(directory, AccessFlags::W_OK),
        };
        allowed.map_err(|errno| Error::on_file("write", path, errno))?;
    }
    Ok(())
}

fn create_machine(options: &Options, plan: &Plan) -> Result<(InheritedFd, Memory), Error> {
    /// So many of the command's processes can each start a test's clock of their own.
    const PRIVATE_MACHINES: usize = 16;
    let named = |option: &'static str| {
        move |error: Error| Error::new(error.errno(), format_args!("{option}: {error}"))
    };
    let (handle, mapping) =
        simulation::create_virtual(Memory::size_for(PRIVATE_MACHINES), plan.start)?;
    let store = mapping.head;
    store.set_oscillator(options.oscillator)?;
    store
        .set_wander(options.wander, options.seed)
        .map_err(named("--wander"))?;
    if options.offset != Nanos::ZERO {
        store.shift(options.offset).map_err(named("--offset"))?;
    }
    store.reset_statistics()?;
    for (at, event) in &plan.events {
        if let Event::Step(span) = event {
            let trial = adjtimex::test_clock::TestClock::new(plan.date_at(*at), 0.0);
            trial
                .and_then(|trial| trial.shift(*span))
                .map_err(named("--at"))?;
        }
    }
    let memory =
        Memory::of(&mapping).ok_or_else(|| Error::invalid("the shared memory is too small"))?;
    Ok((handle, memory))
}

fn start_server(options: &Options) -> Result<Option<Server>, Error> {
    let Some(address) = options.ntp else {
        return Ok(None);
    };
    let entered = network::enter_private(address.ip())
        .map_err(|cause| Error::of_io("cannot set up the private network", cause))?;
    if let Err(errno) = entered {
        if !address.ip().is_loopback() {
            let context =
                format!("{address} is no address of loopback's, and so needs a private network");
            return Err(Error::of_io(context, errno));
        }
        say(format_args!(
            "warning: {}. The command can reach the real network, so give it no server but {address}: days of polls would reach one within seconds",
            Error::of_io("cannot make a private network", errno)
        ));
    }
    Server::new(address, options).map(Some)
}

/// Keeps the time until the run ends.
fn serve(
    scheduler: &mut Scheduler,
    world: &mut World<'_>,
    endings: &SignalFd,
    options: &Options,
) -> End {
    let progress = ProgressLine::default();
    let mut looked_at = Instant::now();
    // The real and the true time at which the speed was last judged. It is `None` after the warning.
    let mut judged = Some((looked_at, Nanos::ZERO));
    let end = loop {
        scheduler.serve_with(world, LOOK_PERIOD);
        let is_over = world.end.is_some() || world.children.are_gone;
        if !is_over && looked_at.elapsed() < LOOK_PERIOD {
            continue;
        }
        looked_at = Instant::now();
        // Ctrl-C reaches the command too, and may have ended it already.
        let signal = endings.read_signal().ok().flatten();
        if let Some(signal) = signal.and_then(|it| Signal::try_from(it.ssi_signo as i32).ok()) {
            break End::Interrupted(signal);
        }
        match world.end.take() {
            Some(Ok(())) => break End::Duration,
            Some(Err(error)) => break End::EventFailed(error),
            None if is_over => break End::Command,
            None => {}
        }
        let now = world.now();
        let of_all = options.duration.map(|it| format!(" of {}", it.roughly()));
        progress.show(format_args!(
            "simulated {}{}",
            now.roughly(),
            of_all.unwrap_or_default()
        ));
        if let Some((real, then)) = judged.filter(|(real, _)| real.elapsed() >= STALL_TIME) {
            let is_slow = (now - then).as_secs_f64() <= real.elapsed().as_secs_f64();
            judged = Some((looked_at, now));
            if let Some(pid) = scheduler.busy_process().filter(|_| is_slow) {
                progress.clear();
                warn_of_stall(pid);
                judged = None;
            }
        }
    };
    progress.clear();
    end
}

fn warn_of_stall(pid: i32) {
    let name = std::fs::read(format!("/proc/{pid}/comm")).unwrap_or_default();
    say(format_args!(
        "warning: {} (pid {pid}) stalls the simulated time: it keeps running, and time jumps only while every process waits. Until it does, time passes no faster than real time",
        escaped(name.trim_ascii_end())
    ));
}

/// Asks every process to end, and kills those that take too long in simulated or in real time.
fn end_the_command(mut scheduler: Scheduler, children: &mut Children, now: Nanos) {
    const SIMULATED_GRACE: Nanos = Nanos::from_secs(90);
    const REAL_GRACE: Duration = Duration::from_secs(3);
    let mut shutdown = Shutdown {
        children,
        deadline: now + SIMULATED_GRACE,
        is_overdue: false,
    };
    let began = Instant::now();
    scheduler.signal_descendants(Signal::SIGTERM);
    // A process that we may not signal, or cannot see, must not keep us for ever.
    while !shutdown.children.are_gone && began.elapsed() < REAL_GRACE * 3 {
        scheduler.serve_with(&mut shutdown, LOOK_PERIOD);
        if shutdown.is_overdue || began.elapsed() > REAL_GRACE {
            scheduler.signal_descendants(Signal::SIGKILL);
        }
    }
    if !shutdown.children.are_gone {
        say("warning: some of the command's processes could not be ended");
    }
    scheduler.finish();
}
