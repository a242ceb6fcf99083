//! `schedbox grade`.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use clap::Args;

use super::Status;
use super::console::{self, Progress};
use super::options::SandboxOptions;
use super::threads::ThreadOptions;
use crate::author::is_older_than_its_source;
use crate::error::{Error, Result};
use crate::grade::report::{exports, pages, terminal};
use crate::grade::{Assignment, Submission};
use crate::output::{check_writable, create_folder, write_file};
use crate::text::{counted, listed, printable};

#[derive(Args)]
pub(super) struct Grade {
    /// The assignment file
    assignment: PathBuf,
    /// .wasm files, folders of them, or built-in plug-ins
    #[arg(value_name = "SUBMISSION", required = true)]
    submissions: Vec<PathBuf>,
    /// The folder for the feedback pages and counterexamples [default: feedback, or none with --json]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Print the grades as JSON
    #[arg(long)]
    json: bool,
    /// Write a row of scores for each submission
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write Gradescope's results.json, for a single submission
    #[arg(long, value_name = "FILE")]
    gradescope: Option<PathBuf>,
    /// Treat hidden tests as visible. The output is then not for students
    #[arg(long)]
    reveal: bool,
    #[command(flatten)]
    threads: ThreadOptions,
    #[command(flatten)]
    sandbox: SandboxOptions,
}

impl Grade {
    pub fn execute(self) -> Result<Status> {
        let (assignment, sandbox) =
            Assignment::load(&self.assignment, self.reveal, |limits| self.sandbox.sandbox_from(limits))?;
        let submissions = Submission::find(&self.submissions)?;
        let passed_over = Submission::passed_over(&self.submissions, &submissions);
        if !passed_over.is_empty() {
            console::notice(&format!(
                "not graded, for lack of a .wasm file outside build folders and links to folders: {}",
                listed(&passed_over)
            ));
        }
        let outdated = submissions.iter().filter(|one| is_older_than_its_source(&one.path));
        let outdated: Vec<String> = outdated.map(|one| one.path.display().to_string()).collect();
        if !outdated.is_empty() {
            console::notice(&format!(
                "graded as built, although the source beside it is newer; `grade` never builds: {}",
                listed(&outdated)
            ));
        }
        if self.gradescope.is_some() && submissions.len() != 1 {
            return Err(Error::input(format!("it takes one submission, not {}", submissions.len())).at("--gradescope"));
        }
        let exports = [&self.csv, &self.junit, &self.gradescope];
        let folder = self.output.clone().or((!self.json).then(|| "feedback".into()));
        // An export may be meant for it.
        folder.iter().try_for_each(|folder| create_folder(folder))?;
        check_writable(&exports)?;
        folder.iter().try_for_each(|folder| pages::check_folder(folder, &assignment, &submissions, &exports))?;

        let progress = Progress::new("grading", submissions.len() as u64);
        let done = AtomicU64::new(0);
        let graded = self.threads.map(&submissions, |submission| {
            let graded = assignment.grade(submission, &sandbox);
            progress.set(done.fetch_add(1, Relaxed) + 1);
            graded
        })?;
        drop(progress);
        let (grades, recalled): (Vec<_>, Vec<bool>) = graded.into_iter().unzip();
        let recalled = recalled.into_iter().filter(|&recalled| recalled).count();
        if recalled > 0 && grades.len() > 1 {
            console::notice(&format!("{} had been graded before", counted(recalled, "submission")));
        }

        self.csv.iter().try_for_each(|path| write_file(path, exports::gradebook(&grades)))?;
        self.junit.iter().try_for_each(|path| write_file(path, exports::junit(&assignment, &submissions, &grades)))?;
        self.gradescope
            .iter()
            .try_for_each(|path| write_file(path, exports::gradescope(&submissions[0], &grades[0]).to_string()))?;
        folder.iter().try_for_each(|folder| pages::write(folder, &assignment, &submissions, &grades))?;
        let left_over = folder.as_ref().map_or(Vec::new(), |folder| pages::left_over(folder, &submissions));
        if !left_over.is_empty() {
            console::notice(&format!("feedback of an earlier run is left as it was: {}", listed(&left_over)));
        }
        match (folder.filter(|_| !self.json), &submissions[..]) {
            (None, _) => console::print_json(&exports::json(&assignment, &grades))?,
            (Some(folder), [only]) => {
                let folder = folder.join(&only.slug);
                let text = terminal::student(&grades[0], &only.path, &folder);
                let page = folder.join("index.html");
                console::print(format_args!("{text}\nAll feedback: {}\n", printable(&page.to_string_lossy())))?;
            }
            (Some(folder), _) => {
                let page = folder.join("index.html");
                console::print(format_args!(
                    "{}\nOverview and feedback: {}\n",
                    terminal::class(&grades),
                    printable(&page.to_string_lossy())
                ))?;
            }
        }
        Ok(Status::Finished)
    }
}
