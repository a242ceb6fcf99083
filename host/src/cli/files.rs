//! `schedbox analyze`, `convert` and `generate`: the commands that run no plug-in.

use std::path::{Path, PathBuf};

use clap::Args;

use super::options::{self, ScenarioOptions, Setting};
use super::{Status, console};
use crate::error::{Error, Result};
use crate::input::Source;
use crate::input::toml::Document;
use crate::offline::analysis::analyse;
use crate::output::{create_folder, write_file};
use crate::report;
use crate::scenario::{PolicyChoice, Recipe};
use crate::text::{counted, printable};

#[derive(Args)]
pub(super) struct Analyze {
    #[command(flatten)]
    scenario: ScenarioOptions,
    /// Print the verdicts, the working and the response times as JSON
    #[arg(long)]
    json: bool,
}

impl Analyze {
    pub fn execute(self) -> Result<Status> {
        let scenario = self.scenario.load()?;
        let analysis = analyse(&scenario);
        if self.json {
            console::print_json(&analysis)
        } else {
            console::print(report::analysis::text(&scenario, &analysis))
        }?;
        Ok(Status::Finished)
    }
}

#[derive(Args)]
pub(super) struct Convert {
    #[command(flatten)]
    scenario: ScenarioOptions,
    /// The plug-in that the new file names, instead of the old file's
    #[arg(long, value_name = "NAME|FILE")]
    plugin: Option<String>,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Convert {
    pub fn execute(self) -> Result<Status> {
        let mut scenario = self.scenario.load()?;
        if let Some(path) = &self.output {
            scenario = scenario.relocated(path);
        }
        match (self.plugin, &scenario.policy) {
            (Some(plugin), _) => scenario.policy = PolicyChoice::named(&plugin),
            (None, PolicyChoice::Unavailable(advice)) => {
                console::notice(&format!("{advice}; the new file names no plug-in, so it runs under `edf`"))
            }
            (None, _) => {}
        }
        let notices: String =
            scenario.notices().iter().map(|notice| format!("# On conversion: {}\n", printable(notice))).collect();
        deliver(self.output.as_deref(), &(notices + &scenario.to_toml()))
    }
}

fn deliver(path: Option<&Path>, text: &str) -> Result<Status> {
    path.map_or_else(|| console::print(text), |path| write_file(path, text)).map(|()| Status::Finished)
}

#[derive(Args)]
pub(super) struct Generate {
    /// A file of settings, such as an experiment's [generate] table holds
    #[arg(conflicts_with_all = ["tasks", "utilisation", "method", "periods", "settings"])]
    recipe: Option<PathBuf>,
    /// The number of periodic tasks, or a range such as 3..8 [default: 5]
    #[arg(long, value_name = "N")]
    tasks: Option<String>,
    /// Their total utilisation, or a range [default: 0.7]
    #[arg(long, alias = "utilization", value_name = "U")]
    utilisation: Option<String>,
    /// How it is split among them: uunifast, uunifast-discard or randfixedsum [default: uunifast-discard]
    #[arg(long)]
    method: Option<String>,
    /// The range of periods [default: 10..100]
    #[arg(long, value_name = "FROM..TO")]
    periods: Option<String>,
    /// Any other setting, such as period_distribution=harmonic, aperiodic_load=0.2 or graph_load=0.4
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = options::setting)]
    settings: Vec<Setting>,
    /// The same seed gives the same scenario
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Write this many scenarios, with rising seeds, into the folder that -o names
    #[arg(long, value_name = "N", requires = "output", value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    count: Option<u64>,
    /// Write here instead of to standard output
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
}

/// A value from the command line as TOML: `1..5` and `1,2,3` are lists, and words need no quotes.
fn toml_value(text: &str) -> String {
    let items: Vec<&str> =
        text.trim_matches(['[', ']']).split("..").flat_map(|part| part.split(',')).map(str::trim).collect();
    let item = |item: &&str| {
        let is_bare = item.parse::<f64>().is_ok() && !item.starts_with('.') || ["true", "false"].contains(item);
        if is_bare { item.to_string() } else { serde_json::Value::from(item.trim_matches('"')).to_string() }
    };
    if let [only] = &items[..] {
        item(only)
    } else {
        format!("[{}]", items.iter().map(item).collect::<Vec<_>>().join(", "))
    }
}

impl Generate {
    fn source(&self) -> Result<Source> {
        let flags = [
            ("tasks", &self.tasks),
            ("utilisation", &self.utilisation),
            ("method", &self.method),
            ("periods", &self.periods),
        ];
        let flags = flags.into_iter().filter_map(|(key, value)| Some((key, value.as_ref()?)));
        let settings = flags.chain(self.settings.iter().map(|(key, value)| (key.as_str(), value)));
        let line = |(key, value): (&str, &String)| {
            if value.contains(',') && !value.starts_with('[') && key != "period_choices" {
                return Err(
                    Error::input("write decimals with a point, and a range as LOW..HIGH").at(format!("{key}={value}"))
                );
            }
            Ok(format!("{key} = {}\n", toml_value(value)))
        };
        let text: String = settings.map(line).collect::<Result<_>>()?;
        self.recipe
            .as_deref()
            .map_or_else(|| Source::from_bytes(Path::new("the options"), text.as_bytes()), Source::read)
    }

    pub fn execute(self) -> Result<Status> {
        let source = self.source()?;
        let recipe = Recipe::read(&Document::parse(&source)?.root()?)?;
        let generate = |seed| {
            recipe.generate(seed).map(|scenario| scenario.to_toml()).map_err(|error| error.at(source.path.display()))
        };
        recipe.rounding_notice(self.seed).iter().for_each(|notice| console::notice(notice));
        let (Some(count), Some(folder)) = (self.count, &self.output) else {
            return deliver(self.output.as_deref(), &generate(self.seed)?);
        };
        create_folder(folder)?;
        let last = self.seed.saturating_add(count - 1);
        let digits = last.to_string().len();
        (self.seed..=last)
            .try_for_each(|seed| write_file(&folder.join(format!("seed-{seed:0digits$}.toml")), generate(seed)?))?;
        console::remark(format_args!(
            "wrote {} into {}",
            counted(count, "scenario"),
            printable(&folder.to_string_lossy())
        ));
        Ok(Status::Finished)
    }
}
