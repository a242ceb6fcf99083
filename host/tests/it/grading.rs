//! The grader, on the shipped assignments and the submissions in `tests/submissions/`.

use std::path::PathBuf;
use std::sync::LazyLock;

use serde_json::Value;

use crate::containment::desk_with;
use crate::reports::{MARKUP, browse};
use crate::support::{Desk, Done, root};

/// Every submission, built into a folder for its assignment.
static CLASS: LazyLock<Desk> = LazyLock::new(|| {
    let (desk, sources) = (Desk::new(), root().join("tests/submissions"));
    desk.shell(&format!(
        "schedbox new project --lang c && cp '{}'/*.h project && mkdir edf rm admission overload",
        sources.display()
    ))
    .exits(0);
    for file in std::fs::read_dir(&sources).unwrap().map(|entry| entry.unwrap().path()) {
        if let Some((assignment, name)) =
            file.file_name().unwrap().to_str().unwrap().strip_suffix(".c").and_then(|stem| stem.split_once('-'))
        {
            desk.write("project/plugin.c", std::fs::read(&file).unwrap())
                .run(&format!("build project -o {assignment}/{name}.wasm"))
                .exits(0);
        }
    }
    desk
});

fn submission(path: &str) -> PathBuf {
    CLASS.path(path)
}

/// Grades with a cache of the desk's own, so that nothing is recalled from another test.
fn grade(desk: &Desk, arguments: &str) -> Done {
    Done::of(desk.command(&format!("grade {arguments}")).env("SCHEDBOX_CACHE", desk.path("cache"))).exits(0)
}

fn items(value: &Value) -> &Vec<Value> {
    value.as_array().unwrap()
}

#[test]
fn right_schedulers_get_full_marks_and_wrong_ones_a_small_counterexample() {
    let (desk, mut wrong) = (Desk::new(), 0);
    for (assignment, built_in) in
        [("edf", "edf"), ("rm", "rm"), ("admission", "slot-shift-b"), ("overload", "overload")]
    {
        let grades = grade(
            &desk,
            &format!("examples/assignments/{assignment}.toml '{}' {built_in} --json", submission(assignment).display()),
        )
        .json();
        for grade in items(&grades["submissions"]) {
            let name = grade["name"].as_str().unwrap();
            assert_eq!(
                grade["score"] == grade["max_score"],
                name.starts_with("right") || name == built_in,
                "{assignment} {grade}"
            );
            let examples: Vec<&Value> = items(&grade["tests"])
                .iter()
                .map(|test| &test["counterexample"])
                .filter(|example| example.is_object())
                .collect();
            assert!(
                items(&grade["tests"])
                    .iter()
                    .all(|test| test["counterexample"].is_object()
                        == (test["passed"] == false && test["hidden"] == false))
            );
            let mut of_order = examples.iter().filter(|example| example["check"] == "most-urgent").peekable();
            assert!(
                !name.starts_with("order")
                    || of_order.peek().is_some() && of_order.all(|example| example["task_count"].as_u64() <= Some(3)),
                "{grade}"
            );
            wrong += u32::from(grade["score"] != grade["max_score"]);
        }
    }
    assert!(wrong >= 24);
}

#[test]
fn the_printed_command_replays_the_mistake() {
    let desk = Desk::new();
    desk.write("my plug-in's.wasm", std::fs::read(submission("edf/order-no-dispatch-after-end.wasm")).unwrap());
    let printed = grade(&desk, "examples/assignments/edf.toml \"my plug-in's.wasm\"")
        .prints("you left the CPU idle while")
        .prints("yours")
        .stdout;
    let replay = printed.lines().find(|line| line.trim_start().starts_with("schedbox run")).unwrap();
    desk.shell(replay).exits(0).prints("→ task-end(").prints("First miss:");
    assert!(
        browse(&desk, "text", "feedback/my_plug-in_s/index.html")["text"]
            .as_str()
            .unwrap()
            .contains("you left the CPU idle while")
    );
}

#[test]
fn hidden_tests_reveal_nothing() {
    let desk = Desk::new();
    desk.write("a.toml", "reference = 'edf'\n[[test]]\nname = 'SECRET test'\nhidden = true\nchecks = 'never-idle'\nscenarios = 'SECRET.toml'");
    desk.write("SECRET.toml", "task = [{ name = 'SECRET task', wcet = 1, period = 2 }]");
    let spy = |ending: &str| {
        format!(
        "#include <stdio.h>\n#include \"schedbox/scheduler.h\"
         const char *start(sb_time now, const sb_setup *setup) {{ const char *name = setup->tasks[0].name; puts(name); sb_report(name, 1); {ending} }}
         sb_admission task_arrival(sb_time now, const sb_job *job) {{ return SB_BEST_EFFORT; }}
         void task_end(sb_time now, sb_job_id job, sb_end_reason reason) {{}}"
    )
    };
    for ending in ["return name;", "__builtin_trap();", "return NULL;"] {
        desk.build("spy.c", &spy(ending));
        for (flags, revealed) in [("--reveal", true), ("", false), ("--json", false)] {
            let done = grade(
                &desk,
                &format!("a.toml spy.wasm -o out --csv out.csv --junit out.xml --gradescope out.json {flags}"),
            );
            let written = desk.shell("find out* -type f -exec cat {} +").stdout;
            assert_eq!((done.stdout + &done.stderr + &written).contains("SECRET"), revealed, "{ending} {flags}");
        }
    }
    grade(&desk, "a.toml edf -o out").complains("earlier run is left as it was: out/spy\n");
}

#[test]
fn hostile_and_broken_files_cost_only_their_own_marks_and_scores_never_vary() {
    let desk = Desk::new();
    desk.write("class/empty.wasm", "")
        .write("class/sub/good.wasm", std::fs::read(submission("edf/right-newest-first.wasm")).unwrap());
    desk.shell("mkfifo class/pipe.wasm && ln -s /dev/zero class/zeros.wasm && ln -s . class/loop").exits(0);
    for guest in [
        "loop-in-event.c",
        "loop-in-start.c",
        "memory-growth.c",
        "wakes-every-nanosecond.c",
        "flood-of-logs.c",
        "deep-recursion.wat",
    ] {
        std::fs::copy(desk_with(guest).path("guest.wasm"), desk.path(&format!("class/{guest}.wasm"))).unwrap();
    }
    let first = grade(&desk, "examples/assignments/edf.toml class --json");
    for grade in items(&first.json()["submissions"]) {
        assert_eq!(grade["score"], if grade["name"] == "sub/good" { 10 } else { 0 }, "{grade}");
    }
    assert_eq!(items(&first.json()["submissions"]).len(), 10);
    desk.shell("rm -r cache").exits(0);
    assert_eq!(grade(&desk, "examples/assignments/edf.toml class --json --threads 1").stdout, first.stdout);
}

#[test]
fn a_killed_batch_resumes_and_a_changed_assignment_does_not() {
    let (desk, arguments) =
        (Desk::new(), format!("examples/assignments/edf.toml '{}' --json --threads 1", submission("edf").display()));
    let mut batch = desk.command(&format!("grade {arguments}"));
    let mut batch =
        batch.env("SCHEDBOX_CACHE", desk.path("cache")).stdout(std::process::Stdio::null()).spawn().unwrap();
    while batch.try_wait().unwrap().is_none()
        && std::fs::read_dir(desk.path("cache/code")).map_or(0, Iterator::count) < 9
    {
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    batch.kill().and_then(|()| batch.wait()).unwrap();
    let resumed = grade(&desk, &arguments).complains("had been graded before");
    desk.write("examples/assignments/edf.toml", desk.read("examples/assignments/edf.toml") + "# changed");
    let afresh = grade(&desk, &arguments);
    assert_eq!((afresh.stdout, afresh.stderr.contains("graded before")), (resumed.stdout, false));
}

#[test]
fn names_and_logs_stay_text_in_every_output() {
    let desk = Desk::new();
    let name = "=1+1<img id=injected src=x>\"&,\x1b[2J";
    let source = std::fs::read_to_string(root().join("sdk/c/starter/scheduler.c")).unwrap();
    desk.build(
        "one.c",
        &source.replace(
            "return NULL;",
            &format!("int puts(const char *); puts({MARKUP:?} \"\\033]]>\"); return {MARKUP:?};"),
        ),
    );
    desk.write(&format!("class/{name}.wasm"), std::fs::read(desk.path("one.wasm")).unwrap());
    let alone = grade(&desk, "examples/assignments/rm.toml class --gradescope results.json");
    let together = grade(&desk, "examples/assignments/rm.toml class rm --csv marks.csv --junit marks.xml");
    assert!(!(alone.prints(MARKUP).stdout + &together.stdout + &desk.read("marks.csv")).contains('\x1b'));
    assert!(
        desk.read("marks.csv")
            .contains("\n\"'=1+1<img id=injected src=x>\"\"&,\\u{1b}[2J\",0,10,0,0,0,0\nrm,10,10,2,1,4,3\n")
    );
    let xml = desk.read("marks.xml");
    let xml = roxmltree::Document::parse(&xml).unwrap();
    let failures: Vec<_> = xml.descendants().filter(|node| node.has_tag_name("failure")).collect();
    assert!(failures.len() == 4 && failures[0].text().unwrap().contains(MARKUP));
    assert!(browse(&desk, "text", "feedback/index.html")["text"].as_str().unwrap().contains(&name[..28]));
    let page = desk.shell("ls feedback/_*/index.html").stdout;
    assert!(browse(&desk, "text", page.trim())["text"].as_str().unwrap().contains(MARKUP));
    let results: Value = serde_json::from_str(&desk.read("results.json")).unwrap();
    assert!(items(&results["tests"]).iter().all(|test| test["output_format"] == "text"));
}

#[test]
fn the_gradescope_bundle_writes_its_results() {
    let desk = Desk::new();
    let prepare =
        "mkdir results submission && cp -r examples/gradescope source && cp -r examples/assignments/* source &&
        mv source/edf.toml source/assignment.toml && cp \"$(which schedbox)\" source && bash source/setup.sh";
    desk.shell(prepare).exits(0);
    let results = || desk.shell("AUTOGRADER=$PWD source/run_autograder && cat results/results.json").exits(0).json();
    assert_eq!(results()["output"], "Submit exactly one .wasm file, not 0.");
    std::fs::copy(submission("edf/order-32-bit-times.wasm"), desk.path("submission/my edf.WASM")).unwrap();
    desk.write("submission/target/debug/other.wasm", "");
    let results = results();
    assert_eq!((&results["score"], &results["tests"][2]["status"]), (&7.0.into(), &"failed".into()));
    assert_eq!(
        (&results["tests"][6]["visibility"], &results["leaderboard"][0]["value"]),
        (&"after_published".into(), &5.0.into())
    );
}

#[test]
fn response_time_and_fuel_checks_can_fail_and_mistakes_in_an_assignment_are_named() {
    let desk = Desk::new();
    let test = "[[test]]\nname = 't'\ngenerate = { horizon = 200, step = 1, period_choices = [10, 20], utilisation = 0.5, tasks = 2, aperiodic_load = 0.2 }\n";
    let assignment =
        |reference: &str, keys: &str| desk.write("a.toml", format!("reference = {reference}\n{test}{keys}"));
    let verdicts = |desk: &Desk, plugins: &str| {
        let grades = grade(desk, &format!("a.toml {plugins} --json")).json();
        items(&grades["submissions"])
            .iter()
            .map(|grade| grade["tests"][0]["counterexample"]["check"].as_str().unwrap_or("ok").to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        verdicts(assignment("'slot-shift-a'", "checks = 'response-time'\nshare = 0.9"), "slot-shift-b background"),
        ["ok", "response-time"]
    );
    assert_eq!(verdicts(assignment("'fifo'", "checks = 'fuel'\nfuel_per_job = 1000"), "fifo llf"), ["ok", "fuel"]);
    for (reference, keys, complaint) in [
        (
            "'edf'",
            "checks = 'never-idel'",
            "a.toml:5:10: `checks` cannot be \"never-idel\"; did you mean `never-idle`?",
        ),
        ("'edf'", "checks = 'most-urgent'", "`rule` is missing"),
        ("'edf'", "checks = 'never-idle'\nrule = 'edf'", "`rule` does nothing without the check `most-urgent`"),
        ("'edf'", "checks = 'never-idle'\nshare = 0.5", "`share` does nothing without"),
        ("'edf'", "checks = 'never-idle'\nfuel_per_job = 9", "`fuel_per_job` does nothing without"),
        ("'fifo'", "checks = 'most-urgent'\nrule = 'edf'", "the reference itself fails `most-urgent`"),
        ("{ plugin = 'tbs', parameters = { bandwidth = 0.9 } }", "checks = 'never-idle'", "bandwidth 0.9 is more than"),
    ] {
        assignment(reference, keys).run("grade a.toml edf").exits(2).complains(complaint);
    }
}

#[test]
fn a_teacher_hears_of_students_without_a_file_and_of_checks_that_cannot_fail() {
    let desk = Desk::new();
    let other_world = grade(&desk, "examples/assignments/rm.toml adaptive --json").json();
    assert_eq!(other_world["submissions"][0]["error"], "it is a rate-policy, and a scheduler is needed here");
    desk.write("class/a/s.wasm", "").write("class/b/s.c", "");
    grade(&desk, "examples/assignments/rm.toml class --json")
        .complains("for lack of a .wasm file outside build folders and links to folders: class/b");
    desk.write(
        "a.toml",
        "reference = 'rm'\ntest = [{ name = 't', checks = 'no-misses', scenarios = 'examples/three-tasks.toml' }]",
    );
    desk.run("grade a.toml fifo").exits(2).complains("nobody could fail");
    desk.write("a.toml", desk.read("a.toml").replace(" }]", ", count = 50 }]"));
    desk.run("grade a.toml fifo").exits(2).complains("`count` does nothing without `generate`");
}
