//! One instance of a plug-in of any world: its budgets, its output, and the faults that end it.

use std::sync::Arc;

use wasmtime::component::types::ComponentItem;
use wasmtime::component::{Component, ComponentNamedList, HasSelf, InstancePre, Lift, Linker, Lower};
use wasmtime::{Engine, Store, Trap, WasmBacktrace};

use super::meter::{Cause, Meter, Space};
use super::wit::schedbox::plugin::{common, diagnostics};
use super::{Description, Limits, Plugin, wasi};
use crate::error::Error;
use crate::kernel::{Fault, FaultKind, Note, StartFailure, Violation};
use crate::scenario::Random;
use crate::text::shortened;
use crate::time::{Time, Unit};

const MAX_FIGURES: usize = 64;
const MAX_FIGURE_NAME_BYTES: usize = 64;
const MAX_HANDLES: usize = 10_000;
const BYTES_PER_CALL: usize = 64;
/// Longer lines are broken, and longer texts from a plug-in are cut, at this many columns.
pub(super) const MAX_LINE: usize = 1000;

/// What a world's plug-ins act on. It is lent to the instance for the length of each call.
pub(super) trait Subject: Send + 'static {
    fn now(&self) -> Time;
    fn node(&self) -> u32;
    fn note(&mut self, note: Note);
}

/// What host functions can reach.
pub(super) struct Host<S> {
    pub subject: Box<S>,
    limits: Limits,
    space: Space,
    calls: u64,
    pub random: Random,
    /// `None` once the notice about dropped output has been given.
    log_left: Option<u64>,
    unfinished_line: Vec<u8>,
    /// The last line of this call, which explains a trap that follows it.
    last_line: Option<String>,
    /// An SDK states the cause through `log`. What the language's runtime prints after that is noise.
    has_logged: bool,
    figures: Vec<String>,
}

impl<S: Subject> Host<S> {
    /// Counts a call to the host that passes `bytes`. Fuel does not cover the host's side.
    #[inline]
    pub fn count_call(&mut self, bytes: usize) -> Result<(), Violation> {
        self.calls += 1 + (bytes / BYTES_PER_CALL) as u64;
        if self.calls > self.limits.calls { Err(self.too_many_calls()) } else { Ok(()) }
    }

    #[cold]
    fn too_many_calls(&self) -> Violation {
        let cause = format!("it called the host more than {} times in one event (limit calls)", self.limits.calls);
        Violation::new(FaultKind::TooManyCalls, cause)
    }

    /// The subject, once the call has been counted.
    #[inline]
    pub fn state(&mut self) -> wasmtime::Result<&mut S> {
        self.count_call(0)?;
        Ok(&mut self.subject)
    }

    pub fn value_size(&self) -> u64 {
        self.limits.value_size
    }

    /// Takes bytes from standard output or error, and logs each line.
    pub fn write(&mut self, bytes: &[u8]) {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n').flat_map(|line| line.chunks(MAX_LINE)) {
            self.unfinished_line.extend_from_slice(piece);
            if piece.ends_with(b"\n") || self.unfinished_line.len() >= MAX_LINE {
                self.finish_line();
            }
        }
    }

    #[cold]
    fn finish_line(&mut self) {
        let line = String::from_utf8_lossy(&self.unfinished_line).trim_end_matches(['\n', '\r']).to_owned();
        let cost = line.len() as u64 + 16;
        self.unfinished_line.clear();
        match self.log_left {
            Some(left) if left >= cost => self.subject.note(Note::Log(line.clone())),
            Some(_) => {
                self.subject.note(Note::Log("(the log is full, and the rest is dropped: limit log-size)".into()))
            }
            None => {}
        }
        self.log_left = self.log_left.and_then(|left| left.checked_sub(cost));
        // A stack trace's frames are indented, and its message is not.
        if !self.has_logged && !line.is_empty() && !line.starts_with([' ', '\t']) {
            self.last_line = Some(line);
        }
    }
}

impl<S> common::Host for Host<S> {}

impl<S: Subject> diagnostics::Host for Host<S> {
    fn log(&mut self, message: String) -> wasmtime::Result<()> {
        self.count_call(message.len() * 4)?;
        self.has_logged = false;
        self.write(message.as_bytes());
        if !message.ends_with('\n') {
            self.finish_line();
        }
        self.has_logged = true;
        Ok(())
    }

    fn report(&mut self, name: String, value: f64) -> wasmtime::Result<()> {
        self.count_call(name.len())?;
        if !self.figures.contains(&name) {
            if name.len() > MAX_FIGURE_NAME_BYTES {
                let cause = format!("report: a name has at most {MAX_FIGURE_NAME_BYTES} bytes");
                return Err(Violation::new(FaultKind::OversizedValue, cause).into());
            }
            if self.figures.len() == MAX_FIGURES {
                let cause = format!("report: a plug-in has at most {MAX_FIGURES} figures");
                return Err(Violation::new(FaultKind::TooManyFigures, cause).into());
            }
            self.figures.push(name.clone());
        }
        // Each report is kept until the instant ends, so it costs as much as a long argument.
        self.count_call(100 * BYTES_PER_CALL)?;
        if value.is_finite() {
            self.subject.note(Note::Figure(name, value));
        }
        Ok(())
    }
}

/// Links a component to the closed WASI, the diagnostics, and what `add_world` defines.
pub(super) fn link<S: Subject>(
    component: &Component,
    add_world: impl FnOnce(&mut Linker<Host<S>>) -> wasmtime::Result<()>,
) -> wasmtime::Result<InstancePre<Host<S>>> {
    let mut linker = Linker::new(component.engine());
    wasi::add_to_linker(&mut linker, component)?;
    common::add_to_linker::<_, HasSelf<Host<S>>>(&mut linker, |host| host)?;
    diagnostics::add_to_linker::<_, HasSelf<Host<S>>>(&mut linker, |host| host)?;
    add_world(&mut linker)?;
    linker.instantiate_pre(component)
}

/// Checks an export's types when the file is loaded. wasmtime would only do so after instantiating it.
pub(super) fn check_export<S, P, R>(linked: &InstancePre<Host<S>>, interface: &str, name: &str) -> wasmtime::Result<()>
where
    S: 'static,
    P: ComponentNamedList + Lower,
    R: ComponentNamedList + Lift,
{
    let component = linked.component();
    let events = component.get_export_index(None, format!("schedbox:plugin/{interface}@1.0.0"));
    match component.get_export(events.as_ref(), name) {
        Some((ComponentItem::ComponentFunc(function), _)) => function.typecheck::<P, R>(&linked.instance_type()),
        _ => Ok(()),
    }
    .map_err(|cause| cause.context(format!("`{name}` has other types")))
}

/// An instantiated plug-in with its `exports`, between `describe` and `start` and after.
pub(super) struct Instance<S: Subject, E> {
    pub guest: Guest<S>,
    pub exports: E,
    pub description: Description,
    pub parameters: Vec<(String, common::Value)>,
}

impl<S: Subject, E> Instance<S, E> {
    pub fn new(
        mut guest: Guest<S>,
        instantiate: impl FnOnce(&mut Store<Host<S>>) -> wasmtime::Result<E>,
        describe: impl FnOnce(&E, &mut Store<Host<S>>) -> wasmtime::Result<Description>,
    ) -> Result<Self, Fault> {
        let exports = guest.call_alone("instantiation", Cause::Setup, instantiate)?;
        let description = guest.call_alone("describe", Cause::Setup, |store| describe(&exports, store))?;
        Ok(Instance { guest, exports, description, parameters: Vec::new() })
    }

    /// Checks the user's settings against the description. A wrong one is an error, not the plug-in's fault.
    pub fn configure(made: Result<Self, Fault>, plugin: &Plugin, unit: Unit) -> Result<Result<Self, Fault>, Error> {
        let Ok(instance) = made else { return Ok(made) };
        let parameters = instance.description.resolve(&plugin.settings, unit);
        let parameters = parameters.map_err(|cause| Error::input(cause).at(format!("plug-in {}", plugin.name)))?;
        Ok(Ok(Instance { parameters, ..instance }))
    }
}

/// A store with its budgets. After a fault it must not be called again.
pub(super) struct Guest<S: Subject> {
    store: Store<Host<S>>,
    meter: Meter,
    pub name: Arc<str>,
}

impl<S: Subject> Guest<S> {
    /// `stand_in` fills the subject's place between calls. Budgets are earned per `slot` of time.
    pub fn new(engine: &Engine, plugin: &Plugin, stand_in: Box<S>, slot: Time, seed: u64) -> Self {
        let limits = *plugin.limits();
        let host = Host {
            random: Random::new(seed, &format!("\0plug-in on node {}", stand_in.node())),
            subject: stand_in,
            limits,
            space: Space::new(limits),
            calls: 0,
            log_left: Some(limits.log_size),
            unfinished_line: Vec::new(),
            last_line: None,
            has_logged: false,
            figures: Vec::new(),
        };
        let mut store = Store::new(engine, host);
        store.limiter(|host| &mut host.space);
        store.set_hostcall_fuel(limits.value_size.try_into().unwrap_or(usize::MAX));
        store.set_max_component_handles(MAX_HANDLES);
        Guest { store, meter: Meter::new(limits, slot), name: plugin.name.clone() }
    }

    pub fn fuel_used(&self) -> u64 {
        self.meter.fuel_used
    }

    pub fn renew_log(&mut self) {
        let host = self.store.data_mut();
        host.log_left = Some(host.limits.log_size);
    }

    /// Calls the plug-in's `start`.
    pub fn start(
        &mut self,
        subject: &mut Box<S>,
        call: impl FnOnce(&mut Store<Host<S>>) -> wasmtime::Result<Result<(), String>>,
    ) -> Result<(), StartFailure> {
        let answer = self.call(subject, "start", Cause::Setup, call).map_err(StartFailure::Fault)?;
        answer.map_err(|reason| StartFailure::Refused(shortened(&reason, MAX_LINE)))
    }

    /// Makes one call with `subject` lent to the host functions.
    #[inline]
    pub fn call<R>(
        &mut self,
        subject: &mut Box<S>,
        event: &'static str,
        cause: Cause,
        call: impl FnOnce(&mut Store<Host<S>>) -> wasmtime::Result<R>,
    ) -> Result<R, Fault> {
        std::mem::swap(subject, &mut self.store.data_mut().subject);
        let result = self.call_alone(event, cause, call);
        std::mem::swap(subject, &mut self.store.data_mut().subject);
        result
    }

    /// Makes one call with whatever subject the store holds.
    #[inline]
    pub fn call_alone<R>(
        &mut self,
        event: &'static str,
        cause: Cause,
        call: impl FnOnce(&mut Store<Host<S>>) -> wasmtime::Result<R>,
    ) -> Result<R, Fault> {
        let granted = match self.meter.grant(cause, self.store.data().subject.now()) {
            Ok(granted) => granted,
            Err(violation) => return Err(self.fault(event, violation.into(), 0)),
        };
        let result = self.store.set_fuel(granted).and_then(|()| call(&mut self.store));
        let burnt = granted - self.store.get_fuel().unwrap_or(0).min(granted);
        let host = self.store.data_mut();
        self.meter.charge(cause, burnt, std::mem::take(&mut host.calls));
        if !host.unfinished_line.is_empty() {
            host.finish_line();
        }
        match result {
            Ok(value) => {
                (host.last_line, host.has_logged) = (None, false);
                Ok(value)
            }
            Err(error) => Err(self.fault(event, error, granted)),
        }
    }

    #[cold]
    fn fault(&mut self, event: &str, error: wasmtime::Error, granted: u64) -> Fault {
        let host = self.store.data_mut();
        let root = error.root_cause().to_string();
        let violation = match (error.downcast_ref::<Violation>(), error.downcast_ref::<Trap>()) {
            (Some(violation), _) => violation.clone(),
            (_, Some(Trap::OutOfFuel)) => self.meter.exhausted(granted),
            (_, Some(Trap::StackOverflow)) => Violation::new(FaultKind::StackOverflow, "it recursed too deeply"),
            // wasmtime has no types for the next two.
            _ if root.contains("fuel allocated for hostcalls") => {
                let limit = host.limits.value_size;
                let cause = format!("it passed a string or list of more than {limit} bytes (limit value-size)");
                Violation::new(FaultKind::OversizedValue, cause)
            }
            _ if root.contains("limit") || root.contains("too many") => Violation::new(FaultKind::OutOfMemory, root),
            _ => {
                let root = root.trim_start_matches("wasm trap: ");
                let cause = host.last_line.take().map_or(root.into(), |line| format!("{line} ({root})"));
                Violation::new(FaultKind::Trap, shortened(&cause, MAX_LINE))
            }
        };
        let frames = error.downcast_ref::<WasmBacktrace>().map(frame_names).unwrap_or_default();
        violation.by(&self.name, event, host.subject.now(), host.subject.node()).with_backtrace(frames)
    }
}

fn frame_names(backtrace: &WasmBacktrace) -> Vec<String> {
    let name = |frame: &wasmtime::FrameInfo| match frame.func_name() {
        Some(name) => shortened(&format!("{:#}", rustc_demangle::demangle(name)), 200),
        None => format!("function {}", frame.func_index()),
    };
    backtrace.frames().iter().map(name).collect()
}
