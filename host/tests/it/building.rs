//! A build gives the plug-in of the sources that it was asked for, whatever else was built before or beside it.

use std::time::SystemTime;

use crate::support::{Desk, Done, lasting, root};

/// A Rust starter that prints `word` at each arrival.
fn rust_that_says(word: &str) -> String {
    let starter = std::fs::read_to_string(root().join("sdk/rust/starter/scheduler.rs")).unwrap();
    starter.replace("Admission::BestEffort", &format!("println!(\"I am {word}\"); Admission::BestEffort"))
}

#[track_caller]
fn assert_says(desk: &Desk, plugin: &str, word: &str) {
    desk.run(&format!("run examples/three-tasks.toml --plugin {plugin}")).exits(0).complains(&format!("I am {word}"));
}

/// The tests' own `CARGO_TARGET_DIR` is the shared folder.
#[test]
fn rust_projects_of_one_name_are_kept_apart_in_a_shared_target_folder() {
    let desk = Desk::new();
    for owner in ["first", "second"] {
        desk.run(&format!("new {owner}/twin --lang rust")).exits(0);
        desk.write(&format!("{owner}/twin/src/lib.rs"), rust_that_says(owner));
    }
    // Each project also has its own copy of the SDK.
    let sdk = "second/twin/sdk/src/lib.rs";
    desk.write(sdk, desk.read(sdk) + "/// Only in this copy.\npub fn extra() {}\n");
    desk.write(
        "second/twin/src/lib.rs",
        rust_that_says("second").replace("println!", "schedbox_sdk::extra(); println!"),
    );
    assert_says(&desk, "first/twin", "first");
    assert_says(&desk, "second/twin", "second");

    // Cargo's setting for sharing only what it builds on the way.
    Done::of(desk.command("build first/twin").env("CARGO_BUILD_BUILD_DIR", lasting("shared-build"))).exits(0);
    Done::of(desk.command("build second/twin").env("CARGO_BUILD_BUILD_DIR", lasting("shared-build"))).exits(0);
    assert_says(&desk, "second/twin/twin.wasm", "second");
}

#[test]
fn rust_files_built_at_the_same_time_are_kept_apart() {
    let desk = Desk::new();
    let words = ["one", "two", "three"];
    for word in words {
        desk.write(&format!("{word}.rs"), rust_that_says(word));
    }
    std::thread::scope(|scope| {
        for word in words {
            let desk = &desk;
            scope.spawn(move || desk.run(&format!("build {word}.rs")).exits(0));
        }
    });
    for word in words {
        assert_says(&desk, &format!("{word}.wasm"), word);
    }
}

#[test]
fn an_older_file_moved_into_a_rust_project_is_built() {
    let desk = Desk::new();
    desk.run("new moved --lang rust").exits(0);
    assert_says(desk.write("moved/src/lib.rs", rust_that_says("new")), "moved", "new");
    desk.write("moved/src/lib.rs", rust_that_says("old"));
    let source = std::fs::File::options().write(true).open(desk.path("moved/src/lib.rs")).unwrap();
    source.set_modified(SystemTime::UNIX_EPOCH).unwrap();
    assert_says(&desk, "moved", "old");
}

/// A C project, and a wasi-sdk in `sdk/` whose compiler runs the shell commands `after` when it has built the project.
#[cfg(unix)]
fn c_project_with_own_compiler(after: &str) -> Desk {
    let desk = Desk::new();
    desk.run("new mine --lang c").exits(0);
    let script = format!("#!/bin/sh\nclang-16 \"$@\" || exit\ncase \"$*\" in *plugin.c*) {after} ;; esac\n");
    desk.write("script", script).shell("install -D script sdk/bin/clang").exits(0);
    desk
}

#[test]
#[cfg(unix)]
fn builds_of_one_project_take_turns() {
    let desk = c_project_with_own_compiler("mkdir build/busy && sleep 1 && rmdir build/busy");
    let both = "export WASI_SDK_PATH=$PWD/sdk; schedbox build mine & schedbox build mine -o copy.wasm && wait $!";
    desk.shell(both).exits(0);
}

#[test]
#[cfg(unix)]
fn an_edit_saved_during_a_build_is_built_by_the_next_run() {
    let desk = c_project_with_own_compiler("sed -i 's/job->deadline/job->period/' plugin.c");
    desk.shell("WASI_SDK_PATH=$PWD/sdk schedbox build mine").exits(0);
    desk.run("run mine/scenario.toml --plugin mine").exits(0).prints("First miss: control#0");
}
