//! From a `.wasm` file to native code, in this process or in a child under limits.

use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use wasi_preview1_component_adapter_provider::{
    WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER,
};
use wasmtime::component::Component;
use wasmtime::{Config, Engine, Module, WasmBacktraceDetails};
use wit_component::ComponentEncoder;

use super::cache::{Cache, pack, unpack};
use super::{Limits, libraries, relay};
use crate::text::shortened;

/// The hidden command under which the binary is the compiling child.
pub(crate) const COMPILE_COMMAND: &str = "__compile";

/// Every thread that calls plug-ins needs more stack than this. Rust gives 2 MiB, Windows 1 MiB.
const WASM_STACK_BYTES: usize = 512 << 10;

/// A file this large holds an interpreter, whose code is worth keeping for its next edit.
const INTERPRETER_BYTES: usize = 4 << 20;

/// The child's exit code for a file that does not compile.
const INVALID: i32 = 2;

pub(super) fn configuration() -> Config {
    let mut config = Config::new();
    config
        .consume_fuel(true)
        .max_wasm_stack(WASM_STACK_BYTES)
        .cranelift_nan_canonicalization(true)
        .wasm_relaxed_simd(false)
        .wasm_memory64(false)
        .concurrency_support(false)
        .wasm_backtrace_details(WasmBacktraceDetails::Disable)
        .generate_address_map(false);
    // Unwind tables serve native debuggers only, and registering them slows every load.
    config.native_unwind_info(cfg!(windows));
    config
}

pub(super) fn check_header(wasm: &[u8], limits: &Limits) -> Result<(), String> {
    if wasm.len() as u64 > limits.file_size {
        return Err(format!("it has more than {} bytes (limit file-size)", limits.file_size));
    }
    match wasm {
        [] => Err("it is empty, so it is not a plug-in".into()),
        [0, b'a', b's', b'm', ..] => Ok(()),
        _ => Err("it is not a plug-in, since it is not WebAssembly; `schedbox build` makes one from source".into()),
    }
}

/// Wraps a core module in a component, by the WIT that it carries.
pub(crate) fn componentize(module: &[u8]) -> Result<Vec<u8>, String> {
    let encode = || {
        let mut encoder = ComponentEncoder::default();
        encoder.validate(true).module(module)?;
        encoder.adapter(WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER)?.encode()
    };
    encode().map_err(|cause| format!("this core module does not fit the WIT that it carries, if any: {cause:#}"))
}

/// Compiles with no bound on time or memory.
pub(super) fn here(wasm: &[u8], cache: Option<&Cache>) -> Result<Vec<u8>, String> {
    let invalid = |cause: String| shortened(&format!("it is damaged or cut short: {cause}"), 500);
    for part in wasmparser::Parser::new(0).parse_all(wasm) {
        part.map_err(|cause| invalid(cause.to_string()))?;
    }
    let wrapped = wasmparser::Parser::is_core_wasm(wasm).then(|| componentize(wasm)).transpose();
    let wrapped = wrapped.map_err(|cause| shortened(&cause, 500))?;

    let component = wrapped.as_deref().unwrap_or(wasm);
    let relayed = relay::with_relay(component);
    precompile(relayed.as_deref().unwrap_or(component), cache)
        .map_err(|cause| shortened(&format!("it cannot be compiled: {cause:#}"), 500))
}

/// The native code of the component and of each of its libraries, packed.
fn precompile(wasm: &[u8], cache: Option<&Cache>) -> wasmtime::Result<Vec<u8>> {
    let has_interpreter = wasm.len() >= INTERPRETER_BYTES;
    let split = has_interpreter.then(|| libraries::take_out(wasm)).flatten();
    let (component, libraries) = split.as_ref().map_or((wasm, &[][..]), |(rest, libraries)| (rest, libraries));

    // JavaScript's interpreter shares a module with the script, so it is kept function by function.
    let functions = cache.filter(|_| has_interpreter && libraries.is_empty());
    let functions = functions.map(|cache| Arc::new(cache.functions(wasm)));
    let mut config = configuration();
    if let Some(functions) = &functions {
        config.enable_incremental_compilation(functions.clone())?;
    }
    let engine = Engine::new(&config)?;
    let mut parts = vec![engine.precompile_component(component)?];
    functions.inspect(|functions| functions.save());

    for library in libraries {
        let entry = cache.map(|cache| cache.entry(b"libs", library));
        let known = entry.as_ref().and_then(|entry| entry.read(|native| Some(native.to_vec())));
        let compile =
            || engine.precompile_module(library).inspect(|native| entry.iter().for_each(|entry| entry.write(native)));
        parts.push(known.map_or_else(compile, Ok)?);
    }
    Ok(pack(&parts))
}

/// A component with the libraries that were taken out of it.
pub(super) struct Compiled {
    pub component: Component,
    pub libraries: Vec<Module>,
}

impl Compiled {
    /// # Safety
    /// `native` is run as native code, so it must come from [`here`] or [`in_child`].
    pub unsafe fn load(engine: &Engine, native: &[u8]) -> wasmtime::Result<Compiled> {
        let mut parts = unpack(native);
        // SAFETY: the caller's promise covers every part.
        unsafe {
            let component = Component::deserialize(engine, parts.next().unwrap_or_default())?;
            let libraries = parts.map(|part| Module::deserialize(engine, part)).collect::<wasmtime::Result<_>>()?;
            Ok(Compiled { component, libraries })
        }
    }
}

/// Compiles in a child that limits its own CPU time and memory.
pub(super) fn in_child(program: &Path, wasm: &[u8], limits: &Limits) -> Result<Vec<u8>, String> {
    let mut child = Command::new(program)
        .args([COMPILE_COMMAND, &limits.compile_seconds.to_string(), &limits.compile_memory.to_string()])
        .env("RUST_BACKTRACE", "0")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .map_err(|cause| format!("cannot start {} to compile it: {cause}", program.display()))?;
    let (mut input, mut output) = child.stdin.take().zip(child.stdout.take()).ok_or("the compiler has no pipes")?;

    // The limit on CPU time is the real one. This covers systems without it, however busy they are.
    let patience = Duration::from_secs(limits.compile_seconds.saturating_mul(4).clamp(10, 1 << 32));
    let (sender, receiver) = mpsc::channel();
    let answer = std::thread::scope(|scope| {
        scope.spawn(move || {
            let _ = input.write_all(wasm);
            drop(input);
            let mut answer = Vec::new();
            let _ = sender.send(output.read_to_end(&mut answer).map(|_| answer));
        });
        receiver.recv_timeout(patience).inspect_err(|_| drop(child.kill()))
    });
    match (child.wait().ok().and_then(|status| status.code()), answer) {
        (Some(0), Ok(Ok(native))) => Ok(native),
        (Some(INVALID), Ok(Ok(complaint))) => Err(String::from_utf8_lossy(&complaint).into_owned()),
        _ => Err(format!(
            "compiling it took more than {} s or {} MiB (limits compile-seconds and compile-memory)",
            limits.compile_seconds,
            limits.compile_memory >> 20
        )),
    }
}

/// The child's side of [`in_child`]: WebAssembly in, native code or a complaint out. Returns the exit code.
pub(crate) fn serve_compile_request(seconds: u64, memory: u64) -> i32 {
    #[cfg(unix)]
    {
        use nix::sys::resource::{Resource, getrlimit, setrlimit};
        for (resource, limit) in
            [(Resource::RLIMIT_CPU, seconds), (Resource::RLIMIT_DATA, memory), (Resource::RLIMIT_CORE, 0)]
        {
            let limit = getrlimit(resource).map_or(limit, |(_, hard)| limit.min(hard));
            // Not every system enforces every limit; the parent's timeout holds everywhere.
            let _ = setrlimit(resource, limit, limit);
        }
    }
    #[cfg(not(unix))]
    let _ = (seconds, memory);
    let mut wasm = Vec::new();
    if std::io::stdin().read_to_end(&mut wasm).is_err() {
        return 1;
    }
    let cache = Engine::new(&configuration()).ok().and_then(|engine| Cache::in_user_folder(&engine));
    let (code, answer) =
        here(&wasm, cache.as_ref()).map_or_else(|cause| (INVALID, cause.into_bytes()), |native| (0, native));
    let mut output = std::io::stdout().lock();
    output.write_all(&answer).and_then(|()| output.flush()).map_or(1, |()| code)
}
