//! `schedbox grade`.

use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use clap::Args;

use super::Status;
use super::console::{self, Progress};
use super::options::{SandboxOptions, ThreadOptions};
use crate::author::is_older_than_its_source;
use crate::error::{Error, Result};
use crate::grade::report::{exports, pages, terminal};
use crate::grade::{self, Assignment, Submission};
use crate::output::{check_writable, create_folder, write_file};
use crate::parallel;
use crate::text::{counted, listed};

#[derive(Args)]
pub(super) struct Grade {
    /// The assignment file
    assignment: PathBuf,
    /// .py or .wasm files, folders of them, or built-in plug-ins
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
        self.point_out_what_is_not_graded(&submissions);
        if self.gradescope.is_some() && submissions.len() != 1 {
            return Err(Error::input(format!("it takes one submission, not {}", submissions.len())).at("--gradescope"));
        }
        let exports = [&self.csv, &self.junit, &self.gradescope];
        let folder = self.output.clone().or((!self.json).then(|| "feedback".into()));
        if let Some(folder) = &folder {
            // The folder is made first, because an export may be meant to go into it.
            create_folder(folder)?;
        }
        check_writable(&exports)?;
        if let Some(folder) = &folder {
            pages::check_folder(folder, &assignment, &submissions, &exports)?;
        }

        let progress = Progress::new("grading", submissions.len() as u64);
        let done = AtomicU64::new(0);
        let graded = parallel::try_map(self.threads.count(), &submissions, |submission| {
            let graded = assignment.grade(submission, &sandbox).map_err(|error| error.at(submission.path.display()));
            progress.set(done.fetch_add(1, Relaxed) + 1);
            graded
        })?;
        drop(progress);
        let (grades, recalled): (Vec<_>, Vec<bool>) = graded.into_iter().unzip();
        let recalled = recalled.into_iter().filter(|&recalled| recalled).count();
        if recalled > 0 && grades.len() > 1 {
            console::notice(&format!("{} had been graded before", counted(recalled, "submission")));
        }

        self.write_exports(&assignment, &submissions, &grades)?;
        if let Some(folder) = &folder {
            pages::write(folder, &assignment, &submissions, &grades)?;
            let left_over = pages::left_over(folder, &submissions);
            if !left_over.is_empty() {
                console::notice(&format!("feedback of an earlier run is left as it was: {}", listed(&left_over)));
            }
        }
        match folder.filter(|_| !self.json) {
            Some(folder) => console::print(terminal::overview(&submissions, &grades, &folder))?,
            None => console::print_json(&exports::json(&assignment, &grades))?,
        }
        Ok(Status::Finished)
    }

    fn point_out_what_is_not_graded(&self, submissions: &[Submission]) {
        let passed_over = Submission::passed_over(&self.submissions, submissions);
        if !passed_over.is_empty() {
            console::notice(&format!(
                "not graded, for lack of a .wasm file or a Python scheduler outside build folders and links to folders: {}",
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
    }

    fn write_exports(
        &self,
        assignment: &Assignment,
        submissions: &[Submission],
        grades: &[grade::Grade],
    ) -> Result<()> {
        if let Some(path) = &self.csv {
            write_file(path, exports::gradebook(grades))?;
        }
        if let Some(path) = &self.junit {
            write_file(path, exports::junit(assignment, submissions, grades))?;
        }
        if let Some(path) = &self.gradescope {
            write_file(path, exports::gradescope(&submissions[0], &grades[0]).to_string())?;
        }
        Ok(())
    }
}
