//! The command line: parse, resolve, run, and turn the outcome into an exit code.

mod args;
mod config;
mod generated;
mod pipelines;
mod resolve;
mod slurm;
mod statistics;
mod tools;

use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use clap::FromArgMatches;
use log::LevelFilter;
use restmap_core::journal::count;

use self::args::{Cli, Command, Level, Modes, Options, Running, Study};
use self::resolve::Call;
use self::statistics::Statistics;
use crate::console;
use crate::run::{self, Outcome};

const NOTHING_DONE: u8 = 1;
const WRONG_USAGE: u8 = 2;
const PARTLY_DONE: u8 = 3;

/// A command whose arguments have been accepted.
type Work = Box<dyn FnOnce() -> Result<Outcome>>;

/// Runs restmap with the arguments of this process.
pub fn run() -> ExitCode {
    let cli = Cli::from_arg_matches(&args::command().get_matches()).unwrap_or_else(|error| error.exit());
    console::init(LevelFilter::Info);
    let outcome = prepare(cli)
        .map_err(|error| (WRONG_USAGE, error))
        .and_then(|work| work().map_err(|error| (NOTHING_DONE, error)));
    match outcome {
        Err((code, error)) => {
            log::error!("{error:#}");
            code.into()
        }
        Ok(Outcome { failures, .. }) if failures.is_empty() => ExitCode::SUCCESS,
        Ok(Outcome { done, failures }) => {
            let lines: Vec<String> = failures.iter().map(|failure| format!("- {failure}")).collect();
            log::error!("{}:\n{}", count(failures.len(), "failure"), lines.join("\n"));
            if done == 0 { NOTHING_DONE } else { PARTLY_DONE }.into()
        }
    }
}

impl Running {
    /// Sets up the log and the threads.
    fn start(&self) {
        console::init(match (self.quiet, self.verbose) {
            (true, _) => LevelFilter::Warn,
            (_, 0) => LevelFilter::Info,
            _ => LevelFilter::Debug,
        });
        self.resources().start_threads();
    }
}

/// Resolves the arguments. An error from here is one of usage.
fn prepare(cli: Cli) -> Result<Work> {
    let Some(command) = cli.command else {
        let (Some(bids_dir), Some(output_dir), Some(level)) = (&cli.bids_dir, &cli.output_dir, cli.analysis_level)
        else {
            anyhow::bail!("BIDS_DIR, OUTPUT_DIR and the analysis level are required");
        };
        cli.running.start();
        let call = Call::new(bids_dir, output_dir, (&cli.options, &cli.statistics), &cli.modes, &cli.running)?;
        return Ok(match level {
            Level::Participant => {
                let settings = call.participant()?;
                Box::new(move || run::participant::run(&settings, &crate::console::monitor()))
            }
            Level::Group => {
                let settings = call.group()?;
                Box::new(move || run::group::run(&settings, &crate::console::monitor()))
            }
        });
    };
    Ok(match command {
        Command::Demo { dir, study, running } => demo(&dir, &study, &running)?,
        Command::Simulate { dir, study, running } => {
            running.start();
            let plan = study.plan()?;
            Box::new(move || run::simulate::run(&dir, &plan, &crate::console::monitor()).map(|()| Outcome::complete()))
        }
        Command::Nbs { arguments, running } => {
            running.start();
            let settings = arguments.settings()?;
            Box::new(move || run::group::nbs::run(&settings, &crate::console::monitor()))
        }
        Command::Slurm(arguments) => {
            arguments.running.start();
            let settings = arguments.settings()?;
            Box::new(move || run::slurm::run(&settings))
        }
        Command::Completions { shell } => printing(generated::completions(shell)),
        Command::Describe { document } => printing(generated::document(document)),
        Command::Pipelines { name, species } => printing(pipelines::show(name.as_deref(), species)?),
        Command::View(arguments) => arguments.work()?,
        Command::Lnm(arguments) => {
            arguments.running.start();
            arguments.work()?
        }
        Command::TrainIca { folders, output, random_seed, running } => {
            running.start();
            Box::new(move || run::train::run(&folders, &output, random_seed))
        }
    })
}

fn printing(text: String) -> Work {
    Box::new(move || {
        console::print(&text);
        Ok(Outcome::complete())
    })
}

fn demo(dir: &Path, study: &Study, running: &Running) -> Result<Work> {
    running.start();
    let (plan, bids_dir, output_dir, modes) = (study.plan()?, dir.join("bids"), dir.join("restmap"), Modes::default());
    anyhow::ensure!(
        plan.species == Default::default(),
        "the demo is of people; for rodents, see `restmap simulate` and docs/rodents.md"
    );
    let mut statistics = Statistics::default();
    if plan.subjects >= 4 {
        statistics.groups = vec!["patient".into(), "control".into()];
    }
    statistics.paired = (plan.sessions > 1).then(|| "ses=2,1".into());
    let call = Call::new(&bids_dir, &output_dir, (&Options::default(), &statistics), &modes, running)?;
    let (participant, group) = (call.participant()?, call.group()?);
    Ok(Box::new(move || {
        run::simulate::run(&bids_dir, &plan, &crate::console::monitor())?;
        let outcome = run::participant::run(&participant, &crate::console::monitor())?;
        run::group::run(&group, &crate::console::monitor())?;
        console::print(&format!("{}\n", output_dir.join("group.html").display()));
        Ok(outcome)
    }))
}
