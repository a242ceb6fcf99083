// Schedulers: extend `Scheduler`, and keep the jobs in a `SortedTable` or use kernel.js.

import { Plugin, Refuse } from "./common.js";
import * as kernel from "./kernel.js";
import { unhandled } from "./runtime.js";

/** @typedef {"periodic" | "sporadic" | "planned" | "aperiodic"} JobKind */
/** @typedef {"guaranteed" | "best-effort" | "rejected"} Admission */
/** @typedef {"completed" | "aborted" | "stolen"} EndReason */

/**
 * One release of a task, or a one-off job.
 * @typedef {object} Job
 * @property {number} id Ids rise in arrival order.
 * @property {number} task An index into `Setup.tasks`, unless the job is aperiodic.
 * @property {JobKind} kind
 * @property {number} release
 * @property {number} [deadline] Absolute.
 * @property {number} [wcet]
 * @property {number} [period]
 * @property {number} [priority] Larger is more urgent.
 * @property {number} value
 */

/**
 * A task that the scenario declares.
 * @typedef {object} Task
 * @property {string} name
 * @property {JobKind} kind
 * @property {number} wcet
 * @property {number} [period]
 * @property {number} [deadline] Relative.
 * @property {number} offset
 * @property {number} jitter
 * @property {number} [priority]
 * @property {number} [cpu]
 */

/** @typedef {{ job: Job, executed: number, guaranteed: boolean }} LiveJob */

/**
 * @typedef {object} OfflineTable
 * @property {number} cycle
 * @property {{ task: number, release: number, deadline: number }[]} windows
 * @property {{ window: number, start: number, end: number }[]} runs
 */

/**
 * Everything that a scheduler knows when it starts.
 * @typedef {object} Setup
 * @property {Record<string, any>} parameters
 * @property {number} cpus
 * @property {number} slot
 * @property {Task[]} tasks
 * @property {OfflineTable} [table]
 * @property {LiveJob[]} jobs
 */

export class Scheduler extends Plugin {
  /** Called once, before anything else. Throw `Refuse` to decline. @type {(now: number, setup: Setup) => void} */
  start() {}

  /**
   * Takes over the jobs that are alive at a swap. By default each is treated as an arrival.
   * @type {(now: number, jobs: LiveJob[]) => void}
   */
  adopt(now, jobs) {
    for (const { job } of jobs) {
      const answer = this.taskArrival(now, job);
      if (answer === "guaranteed") kernel.guarantee(job.id);
      if (answer === "rejected") throw new Refuse(`it would reject job ${job.id}, which is alive`);
    }
  }

  /**
   * A job has arrived. Put it into the table, or reject it. Returning nothing means best effort.
   * @type {(now: number, job: Job) => Admission | void}
   */
  taskArrival() {
    throw new Error("a scheduler needs taskArrival(now, job)");
  }

  /**
   * A job is gone. The host has already taken it out of its table.
   * @type {(now: number, jobId: number, reason: EndReason) => void}
   */
  taskEnd() {
    throw new Error("a scheduler needs taskEnd(now, jobId, reason)");
  }

  /** A wake-up point has come. @type {(now: number, point: number) => void} */
  wakeUp() {
    unhandled("wakeUp");
  }

  /** A job has missed its deadline and lives on. @type {(now: number, jobId: number) => void} */
  deadlineMiss() {}
}

/**
 * A number, or an array of numbers in which the first difference decides. Undefined comes after every number.
 * @typedef {number | undefined | (number | undefined)[]} Key
 */

/** @param {number | undefined} part */
function sortable(part) {
  const value = part ?? Infinity;
  if (typeof value === "number" && !Number.isNaN(value)) return value;
  throw new TypeError(`a key must be a number or an array of numbers, not ${String(part)}`);
}

/**
 * Negative if `first` goes before `second`, and 0 if they are equal.
 * @param {number[]} first
 * @param {number[]} second
 */
function compare(first, second) {
  for (let index = 0; index < first.length || index < second.length; index++) {
    const own = first[index] ?? Infinity;
    const other = second[index] ?? Infinity;
    if (own !== other) return own < other ? -1 : 1;
  }
  return 0;
}

/**
 * Keeps the host's table sorted by a key, smallest first, and dispatches after each change.
 *
 * Equal keys go by job id, so an equal never preempts. Jobs whose key is undefined run in the
 * background, oldest first. Do not mix it with the raw `insert` and `remove`.
 */
export class SortedTable {
  /** @type {{ rank: number[], id: number }[]} */
  #entries = [];

  /**
   * Puts a job where its key belongs.
   * @param {number} id
   * @param {Key} key
   */
  insert(id, key) {
    const rank = Array.isArray(key) ? key.map(sortable) : [sortable(key)];
    let [low, high] = [0, this.#entries.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      const other = this.#entries[middle];
      if ((compare(other.rank, rank) || other.id - id) < 0) low = middle + 1;
      else high = middle;
    }
    this.#entries.splice(low, 0, { rank, id });
    kernel.insert(id, low);
    kernel.dispatch();
  }

  /**
   * Takes a job out, if it is there. Call this for every job that ends.
   * @param {number} id
   */
  remove(id) {
    const position = this.#entries.findIndex((entry) => entry.id === id);
    if (position >= 0) this.#entries.splice(position, 1);
    kernel.remove(id);
    kernel.dispatch();
  }

  /**
   * Drops a job for good. No `taskEnd` follows, so the table forgets it now.
   * @param {number} id
   */
  reject(id) {
    this.remove(id);
    kernel.reject(id);
  }

  /**
   * Moves a job to where its new key belongs.
   * @param {number} id
   * @param {Key} key
   */
  update(id, key) {
    this.remove(id);
    this.insert(id, key);
  }

  /** The job ids, front first. */
  [Symbol.iterator]() {
    return this.#entries.map((entry) => entry.id).values();
  }

  /** How many jobs the table holds. */
  get size() {
    return this.#entries.length;
  }
}
