//! The commands that are cargo features. One that is left out says which feature has it.

#[cfg(feature = "report")]
pub use adjtimex_report as report;
#[cfg(feature = "run")]
pub use adjtimex_run as run;
#[cfg(feature = "simulate")]
pub use adjtimex_simulate as simulate;
#[cfg(feature = "trace")]
pub use adjtimex_trace as trace;

/// Stands in for the crate of `command`, with a `function` of that crate's signature.
macro_rules! unless_built {
    ($feature:literal, $command:ident::$function:ident($($argument:ty),*)) => {
        #[cfg(not(feature = $feature))]
        pub mod $command {
            #[derive(clap::Args, Debug)]
            #[command(hide = true, after_help = concat!("This build lacks the command. The cargo feature `", $feature, "` has it."))]
            pub struct Options {
                #[arg(hide = true, allow_hyphen_values = true)]
                words: Vec<std::ffi::OsString>,
            }

            pub fn $function($(_: $argument),*) -> adjtimex_cli_support::console::Outcome {
                let message = concat!(
                    "this build lacks the command `", $feature, "`. The cargo feature `", $feature,
                    "` has it, and `cli` has all commands"
                );
                Err(adjtimex::Error::invalid(message).into())
            }
        }
    };
}

unless_built!("report", report::show(&Options));
unless_built!(
    "run",
    run::exec(Options, Option<adjtimex_cli_support::Bundled>)
);
unless_built!(
    "simulate",
    simulate::run(&Options, Option<adjtimex_cli_support::Bundled>)
);
unless_built!("trace", trace::watch(&Options));
