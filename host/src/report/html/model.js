// The run's data, unpacked and indexed. run.rs says how it is packed. Times are nanoseconds.

/**
 * @typedef {object} Packed
 * @property {string} unit
 * @property {number} unitNs
 * @property {number} end
 * @property {number[]} cpus
 * @property {[string, string][]} tasks The name of the first job, and of the task.
 * @property {[number, number, number, number, number | null, number, number[], Lock[]][]} jobs
 * @property {[number, string][]} swaps
 * @property {[number, number, number, number][]} steals
 * @property {{ name: string, node: number, points: [number, number][] }[]} figures
 * @property {string[]} sentences
 * @property {number[]} steps
 */
/** @typedef {[resource: string, request: number, lock: number | null, end: number]} Lock */
/** @typedef {{ task: number, index: number, outcome: string, release: number, deadline?: number, end: number }} Job */
/** @typedef {{ start: number, end: number, job: Job, place?: string }} Span */
/** @typedef {"release" | "deadline" | "miss" | "rejection" | "steal"} MarkKind */
/** @typedef {{ label: string, runs: Span[], lives: Span[], holds: Span[], waits: Span[], marks: Record<MarkKind, Span[]> }} Row */

/** @type {Packed} */
export const data = JSON.parse(document.getElementById("data")?.textContent ?? "");

const OUTCOMES = ["completed", "late", "missed", "rejected", "unfinished"];
const [REMOVE, CLEAR, STEP_SIZE] = [-2, -3, 5];
const STEPS_PER_CHECKPOINT = 20000;

/** @type {Job[]} Indexed by id. */
export const jobs = data.jobs.map(([task, index, outcome, release, deadline, life]) => ({
  task,
  index,
  outcome: OUTCOMES[outcome],
  release,
  deadline: deadline === null ? undefined : release + deadline,
  end: release + life,
}));

/** @type {(time: number) => string} */
export const number = (time) => String(Number((time / data.unitNs).toPrecision(13)));

/** @type {(job: Job) => string} */
export const nameOf = (job) => data.tasks[job.task][0].replace(/#0$/, `#${job.index}`);

/**
 * How many of the first `length` items `isBefore` holds for. It must hold for a prefix.
 * @param {number} length
 * @param {(index: number) => boolean} isBefore
 */
export function countBefore(length, isBefore) {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (isBefore(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** @type {(node: number, cpu: number) => string} */
function placeName(node, cpu) {
  if (data.cpus.length === 1) return `CPU ${cpu}`;
  return data.cpus[node] === 1 ? `node ${node}` : `node ${node}, CPU ${cpu}`;
}

/** @type {(label: string) => Row} */
const emptyRow = (label) => ({
  label,
  runs: [],
  lives: [],
  holds: [],
  waits: [],
  marks: { release: [], deadline: [], miss: [], rejection: [], steal: [] },
});

/** Both ways to arrange the chart. Every list is sorted by start. */
export function buildRows() {
  const task = data.tasks.map(([, name]) => emptyRow(name));
  const nodes = data.cpus.map((count, node) => Array.from({ length: count }, (_, cpu) => emptyRow(placeName(node, cpu))));
  /** @type {(row: Row, kind: MarkKind, time: number, job: Job, place?: string) => void} */
  const mark = (row, kind, time, job, place) => void row.marks[kind].push({ start: time, end: time, job, place });
  jobs.forEach((job, id) => {
    const [row, packed] = [task[job.task], data.jobs[id][6]];
    let lastCpu = nodes[0][0];
    for (let at = 0; at < packed.length; at += 4) {
      lastCpu = nodes[packed[at]][packed[at + 1]];
      const start = job.release + packed[at + 2];
      const run = { start, end: start + packed[at + 3], job, place: lastCpu.label };
      row.runs.push(run);
      lastCpu.runs.push(run);
    }
    for (const [place, request, lock, end] of data.jobs[id][7]) {
      if ((lock ?? end) > request) row.waits.push({ start: request, end: lock ?? end, job, place });
      if (lock !== null) row.holds.push({ start: lock, end, job, place });
    }
    row.lives.push({ start: job.release, end: job.end, job });
    mark(row, "release", job.release, job);
    if (job.deadline !== undefined) mark(row, "deadline", job.deadline, job);
    if (job.outcome === "rejected") mark(row, "rejection", job.end, job);
    if (job.outcome === "late" || job.outcome === "missed") {
      for (const where of packed.length > 0 ? [row, lastCpu] : [row]) mark(where, "miss", missTime(job), job);
    }
  });
  for (const [time, id, from, to] of data.steals) {
    const story = `stolen from node ${from} by node ${to}`;
    for (const row of [task[jobs[id].task], nodes[to][0]]) mark(row, "steal", time, jobs[id], story);
  }
  const cpu = nodes.flat();
  for (const row of [...task, ...cpu]) {
    for (const spans of [row.runs, row.holds, row.waits, ...Object.values(row.marks)]) spans.sort((a, b) => a.start - b.start);
  }
  return { task, cpu };
}

/** @type {(job: Job) => number} */
export const missTime = (job) => Math.min(job.deadline ?? job.end, job.end);

/** The time of each step. */
export const stepTimes = new Float64Array(data.steps.length / STEP_SIZE);
stepTimes.forEach((_, step) => (stepTimes[step] = (stepTimes[step - 1] ?? 0) + data.steps[step * STEP_SIZE]));

/** @param {number} step */
export function sentence(step) {
  const [, node, text, id] = data.steps.slice(step * STEP_SIZE, (step + 1) * STEP_SIZE);
  const line = data.sentences[text].replace("\u0001", () => (jobs[id] ? nameOf(jobs[id]) : `job ${id}`));
  return data.cpus.length > 1 ? `node ${node}  ${line}` : line;
}

/** Whether a step is a call from the host to the plug-in. @type {(step: number) => boolean} */
export const isCall = (step) => data.sentences[data.steps[step * STEP_SIZE + 2]].startsWith("→");

/** @type {number[][][]} Each node's table before every STEPS_PER_CHECKPOINT-th step, as far as it was needed. */
const checkpoints = [data.cpus.map(() => [])];

/**
 * The job ids in each node's table after the first `count` steps.
 * @param {number} count
 */
export function tablesAfter(count) {
  const known = Math.min(Math.floor(count / STEPS_PER_CHECKPOINT), checkpoints.length - 1);
  const tables = checkpoints[known].map((table) => table.slice());
  for (let step = known * STEPS_PER_CHECKPOINT; step < count; step++) {
    if (step === checkpoints.length * STEPS_PER_CHECKPOINT) checkpoints.push(tables.map((table) => table.slice()));
    const at = step * STEP_SIZE;
    const [table, id, change] = [tables[data.steps[at + 1]], data.steps[at + 3], data.steps[at + 4]];
    if (change === CLEAR) table.length = 0;
    if ((change === REMOVE || change >= 0) && table.includes(id)) table.splice(table.indexOf(id), 1);
    if (change >= 0) table.splice(change, 0, id);
  }
  return tables;
}
